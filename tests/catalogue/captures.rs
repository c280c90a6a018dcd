//! The properties that need only arrivals, over real captures, beside what tshark shows of them.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use varanus::catalogue::{self as ready, DnsAnswerUnsolicited, VlanTagChanged};
use varanus::offline::Replay;
use varanus::{Query, Time};

const FIELDS: &str = "frame.number frame.time_epoch frame.protocols tcp.stream tcp.srcport \
    tcp.flags.syn tcp.flags.ack udp.stream dns.id dns.flags.response dhcp.id dhcp.option.dhcp \
    dhcp.hw.mac_addr dhcp.ip.your ipv6.src icmpv6.type icmpv6.nd.ns.target_address \
    icmpv6.nd.na.target_address arp.src.proto_ipv4 arp.duplicate-address-detected vlan.id \
    ieee8021ad.id";

/// The defaults forgive every real delay, so the shorter waits are what test the timing.
const WAITS: [Duration; 3] =
    [Duration::from_secs(5), Duration::from_millis(10), Duration::from_micros(1)];

struct Frame {
    number: u64,
    time: Time,
    columns: Vec<String>,
}

impl Frame {
    fn get(&self, field: &str) -> &str {
        &self.columns[FIELDS.split_whitespace().position(|name| name == field).unwrap()]
    }

    fn is_set(&self, flag: &str) -> bool {
        ["1", "True"].contains(&self.get(flag))
    }

    /// tshark also reads what tunnels, MPLS and ICMP errors carry, which a query does not.
    fn carries(&self, protocol: &str) -> bool {
        let mut layers = self.get("frame.protocols").split(':');
        let found =
            layers.find(|layer| [protocol, "gtp", "gre", "mpls", "icmp", "icmpv6"].contains(layer));
        found == Some(protocol)
    }

    fn shares(&self, other: &Frame, fields: &[&str]) -> bool {
        fields.iter().all(|field| self.get(field) == other.get(field))
    }
}

struct Capture {
    path: PathBuf,
    frames: Vec<Frame>,
}

impl Capture {
    fn read(path: PathBuf) -> Capture {
        let mut tshark = Command::new("tshark");
        tshark.args([
            "-n",
            "-Tfields",
            "-Eoccurrence=f",
            "-oip.defragment:FALSE",
            "-oipv6.defragment:FALSE",
        ]);
        let fields = FIELDS.split_whitespace().map(|field| format!("-e{field}"));
        let output =
            tshark.args(fields).arg("-r").arg(&path).output().expect("tshark is installed");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let mut time = Time::ZERO;
        let frame = |line: &str| {
            let columns: Vec<String> = line.split('\t').map(String::from).collect();
            time = time.max(columns[1].parse().unwrap_or(time));
            Frame { number: columns[0].parse().unwrap(), time, columns }
        };
        Capture {
            path,
            frames: String::from_utf8(output.stdout).unwrap().lines().map(frame).collect(),
        }
    }

    /// Checks the frames that a query matches once every deadline has passed, and counts them.
    fn assert_matches<M>(&self, query: Query<M>, expected: impl Fn(&Frame) -> bool) -> usize {
        let query = query.untyped();
        let mut replay = Replay::new(&query).unwrap();
        replay.file(&self.path).unwrap();
        replay.advance_to(self.frames.last().unwrap().time.since(Time::ZERO) + 2 * WAITS[0]);
        let found: Vec<_> = replay.finish().0.iter().filter_map(|found| found.packet()).collect();
        let expected: Vec<_> =
            self.frames.iter().filter(|it| expected(it)).map(|it| it.number).collect();
        assert_eq!(found, expected, "{} in {}", query.name(), self.path.display());
        found.len()
    }

    fn after(&self, frame: &Frame, wait: Duration) -> impl Iterator<Item = &Frame> {
        self.frames[frame.number as usize..]
            .iter()
            .take_while(move |later| later.time <= frame.time + wait)
    }

    fn before(&self, frame: &Frame, wait: Duration) -> impl Iterator<Item = &Frame> {
        self.frames[..frame.number as usize - 1]
            .iter()
            .filter(move |earlier| frame.time <= earlier.time + wait)
    }

    /// How many matches each of the five properties of requests and answers has.
    fn check_conversations(&self, wait: Duration) -> [usize; 5] {
        let dns = |frame: &Frame, response| {
            frame.carries("dns") && frame.is_set("dns.flags.response") == response
        };
        let exchange = ["udp.stream", "dns.id"];
        [
            self.assert_matches(
                ready::SynUnanswered::builder().patience(wait).query().unwrap(),
                |syn| {
                    let answers = |it: &Frame| {
                        it.carries("tcp")
                            && it.shares(syn, &["tcp.stream"])
                            && !it.shares(syn, &["tcp.srcport"])
                    };
                    let opens = syn.carries("tcp")
                        && syn.is_set("tcp.flags.syn")
                        && !syn.is_set("tcp.flags.ack");
                    opens && !self.after(syn, wait).any(answers)
                },
            ),
            self.assert_matches(
                ready::DnsUnanswered::builder().patience(wait).query().unwrap(),
                |asked| {
                    dns(asked, false)
                        && !self
                            .after(asked, wait)
                            .any(|it| dns(it, true) && it.shares(asked, &exchange))
                },
            ),
            self.assert_matches(
                DnsAnswerUnsolicited::builder().window(wait).warm_up(WAITS[2]).query().unwrap(),
                |answer| {
                    dns(answer, true)
                        && answer.time > self.frames[0].time + WAITS[2]
                        && !self
                            .before(answer, wait)
                            .any(|it| dns(it, false) && it.shares(answer, &exchange))
                },
            ),
            self.assert_matches(
                ready::DhcpDiscoverUnanswered::builder().patience(wait).query().unwrap(),
                |asked| {
                    let offers = |it: &Frame| {
                        it.get("dhcp.option.dhcp") == "2" && it.shares(asked, &["dhcp.id"])
                    };
                    asked.get("dhcp.option.dhcp") == "1" && !self.after(asked, wait).any(offers)
                },
            ),
            self.assert_matches(
                ready::NeighbourSolicitationUnanswered::builder().patience(wait).query().unwrap(),
                |asked| {
                    let target = asked.get("icmpv6.nd.ns.target_address");
                    let solicits =
                        asked.get("icmpv6.type") == "135" && asked.get("ipv6.src") != "::";
                    solicits
                        && !self
                            .after(asked, wait)
                            .any(|it| it.get("icmpv6.nd.na.target_address") == target)
                },
            ),
        ]
    }

    /// None of the captures has a conflict, so these show that real traffic raises no alarm.
    fn check_conflicts(&self) {
        let hour = Duration::from_secs(3600);
        self.assert_matches(ready::IpClaimedTwice::query(), |it| {
            !it.get("arp.duplicate-address-detected").is_empty()
        });
        self.assert_matches(ready::DhcpAddressGivenTwice::query(), |ack| {
            let rival = |it: &Frame| {
                it.shares(ack, &["dhcp.option.dhcp", "dhcp.ip.your"])
                    && !it.shares(ack, &["dhcp.hw.mac_addr"])
            };
            ack.get("dhcp.option.dhcp") == "5" && self.before(ack, hour).any(rival)
        });
        let tags_up_to = |frame: &Frame| {
            let tagged =
                self.before(frame, hour).chain([frame]).filter(|it| !it.get("vlan.id").is_empty());
            tagged
                .map(|it| [it.get("ieee8021ad.id"), it.get("vlan.id")].concat())
                .collect::<BTreeSet<_>>()
                .len()
        };
        self.assert_matches(VlanTagChanged::query(), |frame| tags_up_to(frame) > 1);
        self.assert_matches(ready::VlanTooManyTags::query(), |frame| tags_up_to(frame) > 2);
    }
}

#[test]
fn properties_of_arrivals_agree_with_tshark() {
    let Ok(folder) = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/captures").read_dir()
    else {
        // libtest does not capture this, so the skip shows.
        return writeln!(std::io::stderr(), "SKIPPED: there is no ../shared/captures").unwrap();
    };
    let paths = folder.map(|entry| entry.unwrap().path());
    let mut totals = [0; 5];
    for capture in paths.filter(|path| path.to_string_lossy().contains(".pcap")).map(Capture::read)
    {
        for counts in WAITS.map(|wait| capture.check_conversations(wait)) {
            totals = std::array::from_fn(|property| totals[property] + counts[property]);
        }
        capture.check_conflicts();
    }
    assert!(totals.iter().all(|&total| total > 0), "a property never fired: {totals:?}");
}
