fn main() {
    let _ = varanus::varanus! {
        see p: arrival | p.tcpSeq before p.tpSrc
    };
}
