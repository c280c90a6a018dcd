fn main() {
    let _ = varanus::varanus! {
        see p: arrival | p.tpDst in 1..1024
    };
}
