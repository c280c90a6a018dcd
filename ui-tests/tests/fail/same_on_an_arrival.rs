fn main() {
    let _ = varanus::varanus! {
        see a: arrival;
        see b: arrival same
    };
}
