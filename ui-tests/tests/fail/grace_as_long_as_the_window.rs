fn main() {
    let _ = varanus::varanus! {
        see a: arrival after 5 within 5s
    };
}
