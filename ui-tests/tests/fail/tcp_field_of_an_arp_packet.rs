fn main() {
    let _ = varanus::varanus! {
        see p: arrival arp | p.tpDst = 80
    };
}
