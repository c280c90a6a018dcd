fn main() {
    let _ = varanus::varanus! {
        see p: arrival;
        see p: egress | p.outPt = 1
    };
}
