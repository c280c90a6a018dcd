fn main() {
    let _ = varanus::varanus! {
        see p | p.inPt = 1
    };
}
