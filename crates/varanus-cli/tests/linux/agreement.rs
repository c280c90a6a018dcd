//! Random traffic with serial numbers. What the hosts sent and received says what each passage was,
//! and the reference semantics then says what each query should have found.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use fastrand::Rng;
use ofpp_engine::{Frame, decode};
use ofpp_wire::{Field, Fields, FromValue, Match, Passage, Port, Query, RawMatch, Time};
use varanus::runtime::{Event, Monitor, Options};
use varanus_input::trace::Line;
use varanus_lab::{Site, Tap, Wire};
use varanus_linux::Target;
use varanus_oracle::reference;
use varanus_sandbox::{Packet, tcp_flags};

use crate::needs_root;
use crate::ovs::Ovs;
use crate::router::{MASQUERADE, six};

const HOSTS: u8 = 3;
/// The reference tries every choice of events, so it gets fewer.
const PACKETS: u16 = 3000;
const PACKETS_FOR_QUERIES: u16 = 150;

/// The first gives the order and times of the packets. All ignore those without a serial number.
const QUERIES: &str = "
query order { see p: arrival ip | has p.tcpSeq or has p.dnsId or has p.icmpSeq }
query dropped { see p: arrival dns; see q: egress same | q.outPt = drop }
query copied { see p: egress tcp | p.outPt != drop; see q: egress tcp | q.tcpSeq = p.tcpSeq, q.outPt != p.outPt }
query rewritten { see p: arrival dns; see q: egress same | q.nwSrc != p.nwSrc or q.dlSrc != p.dlSrc }
query not_sent_on { see p: arrival tcp | p.inPt = 11; not see q: egress same | q.outPt = 12 }
query answer_astray {
    see p: arrival dns; see a: arrival tcp within 20ms | a.nwSrc = p.nwDst, a.nwDst = p.nwSrc
    see q: egress same | q.outPt != p.inPt
}
query unasked {
    not see b: arrival dns for 5ms | b.nwDst = p.nwSrc until see p: egress tcp | p.outPt = 11, has p.nwSrc
}
query unanswered { see p: arrival dns; not see a: egress tcp within 100us | a.outPt = p.inPt }
";

fn serial(fields: &Fields) -> Option<u16> {
    let tcp = fields.get(Field::TcpSeq).and_then(u32::from_value).map(|number| number as u16);
    tcp.or([Field::DnsId, Field::IcmpSeq]
        .into_iter()
        .find_map(|it| fields.get(it).and_then(u16::from_value)))
}

fn port(host: u8) -> Port {
    Port::new(10 + u32::from(host))
}

fn random_frame(rng: &mut Rng, host: u8, serial: u16, is_routed: bool) -> Vec<u8> {
    // The last network is nowhere, and host 7 has to be asked for.
    let (network, target) = (rng.u8(1..=HOSTS + 1), if rng.u8(..4) == 0 { 7 } else { 2 });
    let (from, to): (IpAddr, IpAddr) = match rng.u8(..4) {
        0 => (six(host.into(), 2).into(), six(network.into(), 2).into()),
        _ => ([10, 0, host, 2].into(), [10, 0, network, target].into()),
    };
    let source = (from, rng.u16(4000..4004));
    let padding = vec![0; rng.usize(..400)];
    let (packet, is_tcp) = match rng.u8(..3) {
        0 => (Packet::ping(from, to, 1, serial).payload(padding), false),
        1 => (
            Packet::udp(source, (to, 53))
                .payload([&serial.to_be_bytes()[..], &[0; 10], &padding].concat()),
            false,
        ),
        _ => (Packet::tcp(source, (to, rng.u16(8..11)), tcp_flags::SYN), true),
    };
    let next_hop = if is_routed { Site::port_mac(host) } else { Site::host_mac(network) };
    let mut frame = packet.macs(Site::host_mac(host), next_hop).ttl(rng.u8(1..16)).bytes();
    if is_tcp {
        // The sequence number is 16 bytes from the end. Taking as much from the window keeps the checksum.
        let tcp = frame.len() - 20;
        let window = u16::from_be_bytes([frame[tcp + 14], frame[tcp + 15]]);
        frame[tcp + 4..tcp + 8].copy_from_slice(&u32::from(serial).to_be_bytes());
        frame[tcp + 14..tcp + 16].copy_from_slice(&(window - serial).to_be_bytes());
    }
    frame
}

struct Network<'a> {
    site: &'a Site,
    is_routed: bool,
    listeners: Vec<Wire>,
}

impl Network<'_> {
    fn new(site: &Site, is_routed: bool) -> Network<'_> {
        Network {
            site,
            is_routed,
            listeners: (1..=HOSTS).map(|host| site.host(host).net.wire("eth0", true)).collect(),
        }
    }

    /// All the hosts send at once, the first in bursts. Gives each packet as it was sent.
    fn play(&self, seed: u64, count: u16) -> BTreeMap<u16, Fields> {
        let mut rng = Rng::with_seed(seed);
        let frames: Vec<(u16, u8, Vec<u8>)> = (1..=count)
            .map(|serial| (serial, rng.u8(1..=HOSTS)))
            .collect::<Vec<_>>()
            .into_iter()
            .map(|(serial, host)| {
                (serial, host, random_frame(&mut rng, host, serial, self.is_routed))
            })
            .collect();
        for round in frames.chunks(frames.len() / 5) {
            let send = |host| {
                for (_, _, frame) in round.iter().filter(|(_, sender, _)| *sender == host) {
                    self.site.host(host).wire.send(frame);
                }
            };
            if self.is_routed {
                self.site.net.sh("ip neighbour flush all");
            }
            std::thread::scope(|scope| {
                self.site.in_a_burst(1, || {
                    send(1);
                    scope.spawn(|| send(2));
                });
                send(3);
            });
        }
        frames
            .iter()
            .map(|(serial, host, frame)| (*serial, decode(Frame::ethernet(frame), port(*host))))
            .collect()
    }

    /// The passage of each packet, from what the hosts have received.
    fn passages(&self, sent: BTreeMap<u16, Fields>) -> BTreeMap<u16, Passage> {
        let begin =
            |(serial, arrival)| (serial, Passage { time: Time::ZERO, arrival, egress: Vec::new() });
        let mut passages: BTreeMap<u16, Passage> = sent.into_iter().map(begin).collect();
        for (host, listener) in (1..).zip(&self.listeners) {
            let mut frames = listener.received();
            // A listener also hears what its host sends.
            frames.retain(|frame| frame[6..12] != Site::host_mac(host));
            for frame in frames {
                let copy = decode(Frame::ethernet(&frame), Port::DROP);
                let Some(passage) = serial(&copy).and_then(|serial| passages.get_mut(&serial))
                else {
                    continue;
                };
                passage.egress.push(
                    copy.with(Field::InPt, passage.arrival.get(Field::InPt).unwrap())
                        .egress(port(host)),
                );
            }
        }
        for passage in passages.values_mut().filter(|passage| passage.egress.is_empty()) {
            passage.egress.push(passage.arrival.egress(Port::DROP));
        }
        passages
    }

    fn check_passages(&self, target: &Target) {
        let mut tap = Tap::of(target);
        let sent = self.play(1, PACKETS);
        let numbered = |passage: &&Passage| serial(&passage.arrival).is_some();
        let mut seen =
            tap.until(|seen| seen.passages.iter().filter(numbered).count() >= sent.len());
        assert!(seen.gaps.is_empty(), "{:?}", seen.gaps);
        let mut truth = self.passages(sent);
        seen.passages.retain(|passage| numbered(&passage));
        for mut passage in seen.passages {
            passage.time = Time::ZERO;
            passage.egress.sort_by_key(|copy| copy.get(Field::OutPt));
            passage.egress.iter_mut().for_each(|copy| copy.set(Field::DropReason, None));
            assert_eq!(truth.remove(&serial(&passage.arrival).unwrap()), Some(passage));
        }
        assert!(truth.is_empty(), "{} packets were missed", truth.len());
    }

    fn check_matches(&self, target: &str) {
        let queries = varanus_lang::check_text(QUERIES, "queries", &[]).unwrap().queries;
        let mut found = BTreeMap::<String, Vec<Match>>::new();
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let sent = runtime.block_on(async {
            let monitor = Monitor::new(Options::default().keep_alive(Duration::from_secs(60)));
            let switch = monitor.connect(target).await.unwrap();
            let mut notices =
                monitor.install(queries.iter().map(|query| Query::from(query.compile()))).unwrap();
            switch.statistics().await.unwrap();
            let (sent, mut is_stopped) = (self.play(2, PACKETS_FOR_QUERIES), false);
            while let Some(notice) =
                tokio::time::timeout(Duration::from_secs(60), notices.next()).await.unwrap()
            {
                match notice.into_event() {
                    Event::Match(it) => found.entry(it.query().into()).or_default().push(it),
                    Event::Installed | Event::Stopped(_) => {}
                    other => panic!("{other}"),
                }
                if found.get("order").is_some_and(|all| all.len() == sent.len())
                    && !std::mem::replace(&mut is_stopped, true)
                {
                    notices.stop();
                }
            }
            sent
        });

        let (mut truth, order) = (self.passages(sent), &found["order"]);
        let line = |arrival: &Match| {
            let fields = arrival.bindings().filter_map(|(_, field, value)| Some((field, value?)));
            let fields = fields
                .fold(Fields::arrival(Port::DROP), |all, (field, value)| all.with(field, value));
            let mut passage = truth.remove(&serial(&fields).unwrap()).unwrap();
            // The hosts cannot say in which order copies left. Both bridges begin with the last port.
            passage.egress.reverse();
            Line::Passage(Passage { time: arrival.time(), ..passage })
        };
        let trace: Vec<Line> = order.iter().map(line).collect();
        let end = order.last().unwrap().time();
        let renumber = |it: &Match| {
            let place = order.iter().position(|arrival| arrival.packet() == it.packet());
            RawMatch { packet: place.map(|place| place as u64 + 1), ..it.raw().clone() }
        };
        for query in &queries {
            let matches =
                found.get(&query.name).into_iter().flatten().filter(|it| it.time() <= end);
            let matches: Vec<RawMatch> = matches.map(renumber).collect();
            reference::run(query, &trace)
                .check(&matches)
                .unwrap_or_else(|why| panic!("{} {why}", query.name));
        }
        assert!(found.len() >= queries.len() - 2, "only {:?} match", found.keys());
    }
}

#[test]
fn a_bridge_agrees_with_its_hosts_and_the_reference() {
    needs_root!();
    let site = Site::bridge(HOSTS);
    site.net.sh(
        "nft 'add table bridge t; add chain bridge t forward { type filter hook forward priority 0; }
              add rule bridge t forward tcp dport 9 drop; add rule bridge t forward tcp dport 10 oif p2 drop
              add rule bridge t forward udp sport 4001 oif p3 ether saddr set 02:00:00:00:00:99'",
    );
    let network = Network::new(&site, false);
    network.check_passages(&Target::parse(&site.net.target()).unwrap());
    network.check_matches(&site.net.target());
}

#[test]
fn a_nat_router_agrees_with_its_hosts_and_the_reference() {
    needs_root!();
    let site = Site::router(HOSTS);
    site.net.sh(&format!(
        "{MASQUERADE}; sysctl -qw net.ipv4.conf.all.send_redirects=0 net.ipv4.neigh.p{{1,2,3}}.unres_qlen_bytes=9999999
         nft 'add table inet t; add chain inet t through {{ type filter hook forward priority 0; }}
              add rule inet t through tcp dport 9 drop; add rule inet t through iif p1 oif p1 drop
              add rule inet t through iif p2 oif p2 drop; add rule inet t through iif p3 oif p3 drop'"
    ));
    for host in 1..=HOSTS {
        // It answers ARP for host 7, and nothing else.
        site.host(host).net.sh(&format!(
            "ip address add 10.0.{host}.7/24 dev eth0
             nft 'add table ip t; add chain ip t in {{ type filter hook input priority 0; policy drop; }}'"
        ));
    }
    let network = Network::new(&site, true);
    network.check_passages(&Target::parse(&site.net.target()).unwrap());
    network.check_matches(&site.net.target());
}

#[test]
#[ignore = "runs in the guest"]
fn kernel_open_vswitch_agrees_with_its_hosts_and_the_reference() {
    let site = Site::new(HOSTS);
    let ovs = Ovs::with_bridge(&site, HOSTS, 10);
    ovs.flows(
        "priority=9,tcp,tp_dst=9 actions=drop
         priority=8,udp,tp_src=4001 actions=13,mod_dl_src:02:00:00:00:00:99,12,11
         priority=7,ip,in_port=11,dl_dst=02:00:0a:00:02:02,ct_state=-trk actions=ct(commit,nat(src=10.0.0.9),table=1)
         priority=6,dl_dst=02:00:0a:00:01:02 actions=11
         priority=6,dl_dst=02:00:0a:00:02:02 actions=12
         priority=5,ip actions=13,12,11
         table=1,actions=12",
    );
    let network = Network::new(&site, false);
    network.check_passages(&ovs.target("br0"));
    ovs.sh("ovs-appctl revalidator/purge");
    network.check_matches(&ovs.socket("br0"));
}
