fn main() {
    let _ = varanus::varanus! {
        see a: arrival | a.nwSrc = b.nwSrc;
        see b: arrival
    };
}
