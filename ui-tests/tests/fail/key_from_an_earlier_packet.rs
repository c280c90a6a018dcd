fn main() {
    let _ = varanus::varanus! {
        see a: arrival;
        see b: arrival within 1s
        report once per a.nwSrc for 1min
    };
}
