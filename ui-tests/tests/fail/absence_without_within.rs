fn main() {
    let _ = varanus::varanus! {
        see a: arrival;
        not see b: arrival | b.inPt = 1
    };
}
