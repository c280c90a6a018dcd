fn main() {
    let _ = varanus::varanus! {
        see p: arrival
        count {1.5} over {10}
    };
}
