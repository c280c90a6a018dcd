fn main() {
    let _ = varanus::varanus! {
        see p: arrival | p.dlSrc = aa:bb:cc:00:00:01
    };
}
