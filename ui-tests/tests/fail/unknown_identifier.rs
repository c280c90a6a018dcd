fn main() {
    let _ = varanus::varanus! {
        see reply: arrival | replay.inPt = 1
    };
}
