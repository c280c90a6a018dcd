fn main() {
    let _ = varanus::varanus! {
        see p: arrival
        count 20 per p.nwSrc within 1s
    };
}
