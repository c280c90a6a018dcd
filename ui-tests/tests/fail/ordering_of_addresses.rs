fn main() {
    let _ = varanus::varanus! {
        see p: arrival | p.nwSrc < 10.0.0.1
    };
}
