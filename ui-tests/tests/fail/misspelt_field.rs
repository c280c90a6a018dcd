fn main() {
    let _ = varanus::varanus! {
        see p: arrival | p.nwScr = 10.0.0.1
    };
}
