fn main() {
    let _ = varanus::varanus! {
        not see a: arrival after 1 within 5
    };
}
