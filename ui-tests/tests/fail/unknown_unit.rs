fn main() {
    let _ = varanus::varanus! {
        see p: arrival within 10sec
    };
}
