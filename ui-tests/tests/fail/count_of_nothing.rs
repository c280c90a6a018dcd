fn main() {
    let _ = varanus::varanus! {
        see p: arrival
        count 0 over 1s
    };
}
