fn main() {
    let _ = varanus::varanus! {
        see p: arrival | p.nwSrc = 2001:db8::1
    };
}
