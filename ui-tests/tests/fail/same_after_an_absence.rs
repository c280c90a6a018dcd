fn main() {
    let _ = varanus::varanus! {
        not see a: arrival within 2 | a.inPt = 2;
        see b: egress same
    };
}
