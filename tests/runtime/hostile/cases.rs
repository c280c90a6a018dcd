//! Queries and traffic that are hard on a switch. The benchmarks time the same ones.

use std::net::Ipv4Addr;

use varanus::catalogue::{self, VlanTooManyTags};
use varanus::{Query, varanus};
use varanus_sandbox::{Packet, tcp_flags};

pub fn compile(name: &str, text: &str) -> Query {
    Query::from(varanus_lang::check_text(text, name, &[]).unwrap().queries[0].compile())
}

pub fn property(name: &str) -> Query {
    compile(name, catalogue::find(name).unwrap().source())
}

/// A few packets that make very many combinations of runs.
pub struct Explosion {
    pub query: Query,
    pub frames: Vec<Vec<u8>>,
    /// The right answer.
    pub matches: u64,
}

/// So many arrivals, each of which differs in one field from all before it.
pub fn distinct(name: &str, field: &str, count: usize, more: &str) -> Query {
    let observation = |last| {
        let unequal = (0..last).map(|earlier| format!(", p{last}.{field} != p{earlier}.{field}"));
        let more = more.replace("p.", &format!("p{last}."));
        format!("see p{last}: arrival within 60 | {more}{}\n", unequal.collect::<String>())
    };
    let later: String = (1..count).map(observation).collect();
    compile(name, &format!("see p0: arrival\n{later}"))
}

pub fn explosions() -> [Explosion; 3] {
    let syn = |port| Packet::tcp(([10, 0, 0, 1], 1000), ([10, 0, 0, 2], port), tcp_flags::SYN);
    let tagged = || (1..=32).map(|tag| syn(80).vlan(tag).bytes()).collect();
    let eight_tags = VlanTooManyTags::builder().k(8).query().unwrap().tree().clone();
    [
        Explosion { query: eight_tags.into(), frames: tagged(), matches: 32 - 8 },
        Explosion {
            query: distinct("nine_distinct_tags", "vlanId", 9, "p.inPt = p0.inPt"),
            frames: tagged(),
            matches: 32 - 8,
        },
        Explosion {
            query: distinct("twenty_distinct_ports", "tpDst", 20, "p.nwSrc = p0.nwSrc"),
            frames: (1..=25).map(|port| syn(port).bytes()).collect(),
            matches: 25 - 19,
        },
    ]
}

/// Those that keep a run for each MAC address that claims an IP address.
pub const CLAIM_WATCHERS: [&str; 2] = ["old_mac_after_address_moved", "ip_claimed_twice"];

/// ARP replies for one address, each from another MAC address.
pub fn claims(macs: std::ops::Range<u32>) -> impl Iterator<Item = Vec<u8>> {
    let reply = Packet::arp([10, 0, 0, 1], [10, 0, 0, 2]).reply();
    macs.map(move |mac| reply.clone().macs(Packet::mac_of(host(mac)), [2; 6]).bytes())
}

pub fn host(number: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x0b00_0000 + number)
}

/// A SYN from each of so many hosts, and last one over IPv6.
pub fn syn_flood(hosts: u32) -> impl Iterator<Item = Vec<u8>> {
    const SOURCE: std::ops::Range<usize> = 26..30;
    let first = Packet::tcp((host(0), 1000), ([10, 0, 0, 2], 80), tcp_flags::SYN).bytes();
    let from = move |number| {
        let mut frame = first.clone();
        frame[SOURCE].copy_from_slice(&host(number).octets());
        frame
    };
    let address = |last| [0x2001, 0xdb8, 0, 0, 0, 0, 0, last];
    let over_ipv6 = Packet::tcp((address(1), 1000), (address(2), 80), tcp_flags::SYN);
    (0..hosts).map(from).chain([over_ipv6.bytes()])
}

/// Keeps a run for each pair of addresses.
pub fn conversations() -> Query {
    let text = "see a: arrival; see b: arrival within 1h | b.nwSrc = a.nwDst, b.nwDst = a.nwSrc";
    compile("conversations", text)
}

/// Matches every other [`host`], up to so many. No two make a range.
pub fn blocklist(members: u32) -> Query {
    let listed: Vec<_> = (0..members).map(|number| host(2 * number)).collect();
    varanus! { see p: arrival | p.nwSrc in {listed} }.named("blocklist")
}
