fn main() {
    let _ = varanus::varanus! {
        see p: arrival | p.inPt = 1 p.tpDst = 80
    };
}
