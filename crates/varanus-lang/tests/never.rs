//! A predicate that plainly cannot hold is refused, and one that can hold is not.

use varanus_lang::check_text;

fn is_refused(source: &str) -> bool {
    match check_text(source, "q", &[]) {
        Ok(_) => false,
        Err(errors) => {
            assert!(errors.iter().all(|error| error.message.contains("never")), "{errors}");
            true
        }
    }
}

fn after_another(rest: &str) -> String {
    format!("see a: arrival | a.inPt = 1; see p: {rest}")
}

#[test]
fn plain_contradictions_are_refused() {
    for rest in [
        "arrival | p.inPt = 1, p.locPt = 2",
        "arrival | p.inPt = drop",
        "arrival | p.inPt = a.inPt, p.inPt = 2",
        "arrival | p.inPt != a.inPt, p.inPt = 1",
        "arrival | p.inPt != p.inPt",
        "arrival | a.inPt = 2",
        "arrival | not has p.vlanId",
        "arrival | p.tpSrc = p.tpDst, p.tpSrc = 1, p.tpDst = 2",
        "arrival | p.nwSrc = a.nwSrc, p.nwDst = a.nwSrc, p.nwDst != p.nwSrc",
        "arrival | p.tcpAck = a.tcpSeq + 1, a.tcpSeq = 4294967295, p.tcpAck = 1",
        "arrival | p.nwTtl = p.nwTtl - 1",
        "arrival | p.nwTtl < 0",
        "arrival | p.nwTtl > 255",
        "arrival | p.nwTtl > 5, p.nwTtl < 6",
        "arrival | p.nwTtl < a.nwTtl, a.nwTtl <= p.nwTtl",
        "arrival | p.nwTtl < a.nwTtl, not p.nwTtl <= a.nwTtl",
        "arrival | p.tpDst in []",
        "arrival | p.tpDst in [1, 2], p.tpDst not in 1..=2",
        "arrival | (p.tpDst = 1 or p.tpDst = 2), p.tpDst > 2",
        "arrival | p.nwSrc in 10.0.0.0/8, p.nwSrc in 11.0.0.0/8",
        "arrival | p.nwSrc = 10.0.0.1, p.nwDst = ::1",
        "arrival | p.nwSrc = 10.0.0.1, not has p.nwSrc",
        "arrival | p.arpSpa = ::1",
        "arrival | p.syn, not p.syn",
        "arrival | p.syn, p.tcpFlags = 16",
        "arrival | p.syn, p.dnsId = 1",
        "arrival | p.arpOp = 1, has p.nwSrc",
        "arrival | p.dlDst = ff:ff:ff:ff:ff:ff, not p.multicast",
        "arrival | 1 = 2",
        "arrival udp | p.syn",
        "arrival tcp | p.nwProto = 17",
        "arrival tcp | p.icmpType = 8",
        "arrival arp | p.nwSrc = a.nwSrc",
        "arrival ipv4 | p.nwSrc in 2001:db8::/32",
        "arrival icmp | has p.ndTarget",
        "arrival dns | p.nwProto = 6",
        "egress | p.outPt = flood, not p.flooded",
        "egress same | p.inPt = 2",
        "arrival; not see n: arrival within 1 | n.inPt = 1, n.inPt = 2",
        "arrival; not see b | b.syn until see t: arrival udp",
    ] {
        assert!(is_refused(&after_another(rest)), "{rest}");
    }
}

#[test]
fn odd_predicates_that_can_hold_are_accepted() {
    for rest in [
        "arrival | p.nwSrc != p.nwSrc",
        "arrival | not p.nwTtl < 5, not p.nwTtl >= 5",
        "arrival | p.nwTtl + 1 < p.nwTtl",
        "arrival | p.nwTtl < a.nwTtl, a.nwTtl + 1 < p.nwTtl",
        "arrival | p.nwSrc not in [0.0.0.0/0, ::/0]",
        "arrival | p.nwSrc = ::ffff:10.0.0.1, p.nwSrc != 10.0.0.1",
        "arrival | p.inPt = controller",
        "arrival arp | p.tpDst != 80, not p.syn",
        "arrival arp | p.tpDst = 80 or p.arpOp = 1",
        "arrival arp | p.arpSpa = a.nwSrc",
        "arrival tcp | not has p.tpDst",
        "arrival dns | p.tpDst = 5000",
        "egress | p.outPt = flood, p.outPt = 2",
        "egress same | p.nwSrc != a.nwSrc, p.dlTyp != a.dlTyp",
        "arrival; not see n: arrival within 1 | a.inPt = 2",
    ] {
        assert!(!is_refused(&after_another(rest)), "{rest}");
    }
}

const FIELDS: [&str; 3] = ["a.nwDscp", "p.nwDscp", "p.dnsRcode"];
const LARGEST: [u64; 3] = [63, 63, 15];

/// A value for each of [`FIELDS`].
type World = [Option<u64>; 3];

/// Makes a condition that is true in the world, while working out its truth directly.
struct Author {
    random: fastrand::Rng,
    world: World,
}

impl Author {
    fn term(&mut self) -> (String, Option<u64>) {
        let index = self.random.usize(..3);
        let (field, value) = (FIELDS[index], self.world[index]);
        match self.random.u8(..4) {
            0 => (format!("{field} + 1"), value.map(|value| (value + 1) & LARGEST[index])),
            1 => {
                (format!("{field} - 2"), value.map(|value| value.wrapping_sub(2) & LARGEST[index]))
            }
            _ => (field.into(), value),
        }
    }

    fn condition(&mut self, depth: u8) -> (String, bool) {
        let ((left, a), constant) = (self.term(), self.random.u64(..4));
        let (right, b) =
            if self.random.bool() { self.term() } else { (constant.to_string(), Some(constant)) };
        let both = a.zip(b);
        match self.random.u8(..if depth == 0 { 6 } else { 8 }) {
            0 => (format!("{left} = {right}"), both.is_some_and(|(a, b)| a == b)),
            1 => (format!("{left} < {right}"), both.is_some_and(|(a, b)| a < b)),
            2 => (format!("{left} >= {right}"), both.is_some_and(|(a, b)| a >= b)),
            3 => (
                format!("{left} in [{constant}..=4, 15]"),
                a.is_some_and(|a| (constant..=4).contains(&a) || a == 15),
            ),
            4 => (
                format!("has {}", FIELDS[constant as usize % 3]),
                self.world[constant as usize % 3].is_some(),
            ),
            5 => {
                let same_width = !left.contains("Rcode") && !right.contains("Rcode");
                let ahead = both.map(|(a, b)| b.wrapping_sub(a) % 64);
                match same_width {
                    true => (
                        format!("{left} before {right}"),
                        ahead.is_some_and(|it| (1..32).contains(&it)),
                    ),
                    false => self.condition(depth),
                }
            }
            form => {
                let ((left, a), (right, b)) =
                    (self.condition(depth - 1), self.condition(depth - 1));
                if form == 6 {
                    (format!("({left}, {right})"), a && b)
                } else {
                    (format!("(not {left} or {right})"), !a || b)
                }
            }
        }
    }

    fn truth(&mut self) -> String {
        let (text, holds) = self.condition(2);
        if holds { text } else { format!("not {text}") }
    }
}

#[test]
fn a_predicate_that_some_packets_satisfy_is_never_refused() {
    let mut refuted = 0;
    for seed in 0..600 {
        let mut random = fastrand::Rng::with_seed(seed);
        let world = LARGEST
            .map(|largest| [None, Some(0), Some(1), Some(2), Some(largest)][random.usize(..5)]);
        let mut author = Author { random, world };
        let truths: Vec<_> = (0..6).map(|_| author.truth()).collect();
        let source = after_another(&format!("arrival | {}", truths.join(", ")));
        assert!(!is_refused(&source), "{source} holds for {world:?}");
        refuted += usize::from(is_refused(&format!("{source}, not {}", truths[0])));
    }
    assert!(refuted > 300, "only {refuted} predicates were refused beside their own negation");
}
