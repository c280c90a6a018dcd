fn main() {
    let _ = varanus::varanus! {
        see p: arrival | p.outPt = 2
    };
}
