fn main() {
    let _ = varanus::varanus! {
        not see b until see p: arrival | p.nwSrc = b.nwSrc
    };
}
