fn main() {
    let _ = varanus::varanus! {
        see a: arival | a.inPt = 1;
        see b: arrival | b.nwScr = a.nwDst, b.tpDst = 70000;
        not see c: egress | c.outPt = a.inPt
    };
}
