fn main() {
    let _ = varanus::varanus! {
        see a: egress;
        see b: egress same
    };
}
