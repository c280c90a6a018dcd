fn main() {
    let _ = varanus::varanus! {};
}
