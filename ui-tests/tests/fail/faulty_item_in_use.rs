varanus::varanus! {
    query Faulty { see p: arrival | p.nwScr = 10.0.0.1 }
    query Sound(port: u16) { see p: arrival | p.inPt = {port} }
}

fn source(found: &Faulty) -> std::net::IpAddr {
    found.p.nw_src
}

fn main() {
    let _ = (Faulty::query().name(), Sound::query(1), source);
}
