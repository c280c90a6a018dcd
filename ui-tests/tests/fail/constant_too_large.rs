fn main() {
    let _ = varanus::varanus! {
        see p: arrival | p.tpDst = 70000
    };
}
