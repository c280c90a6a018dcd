fn main() {
    let _ = varanus::varanus! {
        see a: arrival | a.inPt = {1.5}, a.nwSrc = {7};
        see b: arrival within {10} | b.tpDst = {[80, 443]}, b.nwDst in {vec!["10.0.0.0/8"]}
    };
}
