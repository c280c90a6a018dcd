varanus::varanus! {
    query Telnet { see p: arrival | p.tpDst = 23 }
}

fn main() {
    let _ = |found: Telnet| found.p.nw_src;
}
