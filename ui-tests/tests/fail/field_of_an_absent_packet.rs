fn main() {
    let _ = varanus::varanus! {
        not see gone: arrival within 1;
        see b: arrival | b.nwSrc = gone.nwSrc
    };
}
