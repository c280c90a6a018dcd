fn main() {
    let _ = varanus::varanus! {
        not see b: arrival within 5 until see p: arrival
    };
}
