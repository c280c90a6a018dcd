fn main() {
    let _ = varanus::varanus! {
        see p: arrival | tpDst = 80
    };
}
