fn main() {
    let _ = varanus::varanus! {
        see p: arrival
        report once for 1min
        count 20 over 1s
    };
}
