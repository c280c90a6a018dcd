fn main() {
    let _ = varanus::varanus! {
        see p: arrival | p.nwSrc = p.dlSrc
    };
}
