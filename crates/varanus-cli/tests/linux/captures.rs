//! Traffic through a real bridge and router, captured in each of the ways that people do it. The
//! passages that pairing makes of the files are held to those of the kernel source.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream, UdpSocket};
use std::path::PathBuf;
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::Duration;

use fastrand::Rng;
use ofpp_wire::{Field, Fields, Passage};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;
use varanus_lab::{Site, Tap, tell};
use varanus_sandbox::{Packet, tcp_flags, wait_until};

use crate::router::{MASQUERADE, six};
use crate::{VARANUS, needs_root};

const HOSTS: u8 = 3;
const PACKETS: usize = 1500;
/// The Ethernet type of the frames that mark the ends of a capture, and of a burst's filler.
const MARK: u16 = 0x88b5;
/// What tells one packet from another, and what is compared of each copy.
const ARRIVAL: [Field; 5] =
    [Field::Fingerprint, Field::NwSrc, Field::NwDst, Field::TpSrc, Field::TpDst];
const COPY: [Field; 3] = [Field::NwSrc, Field::NwDst, Field::NwTtl];

/// Puts ports 1 and 3 of a router into a bridge, which takes over their addresses.
const BRIDGE: &str = "ip address flush p1; ip address flush p3
    ip link add br0 index 10 address 02:00:0a:00:01:01 up type bridge mcast_snooping 0
    ip link set p1 master br0; ip link set p3 master br0
    sysctl -qw net.ipv4.conf.{all,br0,p2}.send_redirects=0
    for n in 1 3; do
        ip address add 10.0.$n.1/24 dev br0; ip neighbour add 10.0.$n.2 lladdr 02:00:0a:00:0$n:02 dev br0
        ip address add fd00:$n::1/64 dev br0; ip neighbour add fd00:$n::2 lladdr 02:00:0a:00:0$n:02 dev br0
    done";

/// A way to capture, and to replay what it saves.
#[derive(Clone, Copy, Debug, PartialEq)]
enum View {
    /// `tcpdump -i any`.
    Any,
    /// The same from before 2020, which does not record the interface.
    OldAny,
    /// A tcpdump on each port.
    Files,
    /// One dumpcap on them all.
    Dumpcap,
}

const VIEWS: [View; 4] = [View::Any, View::OldAny, View::Files, View::Dumpcap];

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Story {
    packet: String,
    port: String,
    /// Each port that it left by, with the copy's fields.
    copies: BTreeSet<(String, String)>,
}

impl Story {
    fn of(Passage { arrival, egress, .. }: &Passage) -> Story {
        let words = |event: &Fields, fields: &[Field]| {
            let value = |field: &Field| event.get(*field).map_or(Value::Null, |it| it.to_json());
            fields.iter().map(|field| word(&value(field))).collect::<Vec<_>>().join(" ")
        };
        let copy = |copy| (words(copy, &[Field::OutPt]), words(copy, &COPY));
        Story {
            packet: words(arrival, &ARRIVAL),
            port: words(arrival, &[Field::InPt]),
            copies: egress.iter().map(copy).collect(),
        }
    }

    /// Without what a capture cannot know: that a bridge also kept a broadcast, and maybe the ports.
    fn seen_in(mut self, view: View) -> Story {
        if self.copies.len() > 1 {
            self.copies.retain(|(port, _)| port != "local");
        }
        let blur = |port: String| match port.parse::<u32>() {
            Ok(_) if view == View::OldAny => "1".into(),
            Ok(number @ ..10) => (number + 10).to_string(),
            _ => port,
        };
        let copies = self.copies.into_iter().map(|(port, fields)| (blur(port), fields)).collect();
        Story { port: blur(self.port), copies, ..self }
    }

    fn fingerprint(&self) -> &str {
        self.packet.split(' ').next().unwrap()
    }

    fn is_drop(&self) -> bool {
        self.copies.iter().any(|(port, _)| port == "drop")
    }
}

fn word(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

/// The programs that capture a site's traffic.
struct Recorders<'a> {
    site: &'a Site,
    folder: TempDir,
    programs: Vec<(Child, BufReader<ChildStderr>, PathBuf)>,
}

impl Recorders<'_> {
    fn start(site: &Site) -> Recorders<'_> {
        let mut all =
            Recorders { site, folder: tempfile::tempdir().unwrap(), programs: Vec::new() };
        let tcpdump = "tcpdump -U -Z root -s 160 -B 32768 -p -i";
        all.run(&format!("{tcpdump} any -y LINUX_SLL2"), "any");
        all.run(&format!("{tcpdump} any -y LINUX_SLL"), "old");
        (1..=HOSTS).for_each(|host| all.run(&format!("{tcpdump} p{host}"), &format!("p{host}")));
        all.run("dumpcap -q -p -s 160 -B 32 -C 64000000 -N 100000 -i p1 -i p2 -i p3", "all");
        all.mark("the start");
        std::thread::sleep(Duration::from_millis(250));
        all
    }

    fn run(&mut self, line: &str, file: &str) {
        let (mut words, path) = (line.split(' '), self.folder.path().join(file));
        let mut command = self.site.net.command(words.next().unwrap());
        command.args(words).args(["-w", "-"]).stdout(std::fs::File::create(&path).unwrap());
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let said = BufReader::new(child.stderr.take().unwrap());
        self.programs.push((child, said, path));
    }

    /// Sends a frame by each port until every file has it.
    fn mark(&self, text: &str) {
        let frame = |host| {
            let never_forwarded = [1, 0x80, 0xc2, 0, 0, 1];
            let text = [text.as_bytes(), &[host]].concat();
            [&never_forwarded[..], &[2, 0, 0, 0, 0, host], &MARK.to_be_bytes(), &text].concat()
        };
        let has_all = |(_, _, path): &(_, _, PathBuf)| {
            let bytes = std::fs::read(path).unwrap();
            let has =
                |host| bytes.windows(text.len() + 1).rev().any(|it| frame(host).ends_with(it));
            (1..=HOSTS).all(|host| has(host) || path.file_name().unwrap().len() == 2)
                && (1..=HOSTS).any(has)
        };
        let try_once = || {
            (1..=HOSTS).for_each(|host| self.site.host(host).wire.send(&frame(host)));
            std::thread::sleep(Duration::from_millis(100));
            Ok(self.programs.iter().all(has_all).then_some(()))
        };
        wait_until("every capture has the mark", try_once).unwrap();
    }

    fn stop(&mut self) {
        std::thread::sleep(Duration::from_millis(250));
        self.mark("the end");
        for (mut child, said, _) in self.programs.drain(..) {
            kill_process(Pid::from_child(&child), Signal::INT).unwrap();
            let said: Vec<String> = said.lines().map_while(Result::ok).collect();
            assert!(child.wait().unwrap().success(), "{said:?}");
            let lost = |line: &String| line.ends_with("by kernel") && !line.starts_with("0 ");
            assert!(!said.iter().any(lost), "{said:?}");
        }
    }

    /// Each passage that the command makes of a view, and whether it is uncertain.
    fn replay(&self, view: View) -> Vec<(Story, bool)> {
        // A match has the values that its query names.
        let names = |id: &str, fields: &[Field]| -> String {
            fields.iter().map(|field| format!(", (has {id}.{field} or has {id}.length)")).collect()
        };
        let query = |port: &str| {
            format!(
                "query to_{port} {{ see p: arrival | has p.inPt, p.dlTyp != {MARK}, p.nwProto != 2, \
                 p.icmpType not in [130, 131, 143]{}; see e: egress same | e.outPt = {port}{} }}\n",
                names("p", &ARRIVAL),
                names("e", &COPY)
            )
        };
        let queries = ["1", "2", "3", "10", "11", "12", "13", "local", "drop"].map(query).concat();
        std::fs::write(self.folder.path().join("all.sq"), queries).unwrap();
        let inputs = match view {
            View::Any => "any",
            View::OldAny => "old",
            View::Files => "p1 p2 p3",
            View::Dumpcap => "all --pair",
        };
        let mut command = Command::new(VARANUS);
        command
            .current_dir(&self.folder)
            .args(["replay", "--json", "all.sq"])
            .args(inputs.split(' '));
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{}", String::from_utf8_lossy(&output.stderr));
        let mut stories = BTreeMap::<String, (Story, bool)>::new();
        for line in output.stdout.lines() {
            let found: Value = serde_json::from_str(&line.unwrap()).unwrap();
            let words = |id: &str, fields: &[Field]| {
                let value = |field: &Field| word(&found["bindings"][id][field.name()]);
                fields.iter().map(value).collect::<Vec<_>>().join(" ")
            };
            let place = format!("{} {}", found["input"], found["packet"]);
            let (story, is_uncertain) = stories.entry(place).or_default();
            (story.packet, story.port) = (words("p", &ARRIVAL), words("p", &[Field::InPt]));
            story.copies.insert((words("e", &[Field::OutPt]), words("e", &COPY)));
            *is_uncertain |= found["uncertain"] == true;
        }
        stories.into_values().collect()
    }
}

impl Drop for Recorders<'_> {
    fn drop(&mut self) {
        for (child, ..) in &mut self.programs {
            let _ = child.kill().and_then(|()| child.wait());
        }
        if std::thread::panicking() {
            self.folder.disable_cleanup(true);
            eprintln!("the captures are in {}", self.folder.path().display());
        }
    }
}

/// Plays some traffic, checks that every view has the kernel's passages, and gives those.
fn check(site: &Site, play: impl FnOnce()) -> Vec<Passage> {
    let (mut tap, mut recorders) = (Tap::on(&site.net), Recorders::start(site));
    play();
    recorders.stop();
    let mut seen = tap.until(|_| true);
    assert!(seen.gaps.is_empty(), "{:?}", seen.gaps);
    seen.passages.retain(|passage| tell(passage).is_some());
    let mut faults = String::new();
    for view in VIEWS {
        let mut surplus = BTreeMap::<Story, i32>::new();
        for passage in &seen.passages {
            *surplus.entry(Story::of(passage).seen_in(view)).or_default() -= 1;
        }
        let (mut drops, mut doubted) = (0, Vec::new());
        for (story, is_uncertain) in recorders.replay(view) {
            drops += usize::from(story.is_drop());
            doubted
                .extend((story.is_drop() && is_uncertain).then(|| story.fingerprint().to_owned()));
            *surplus.entry(story.seen_in(view)).or_default() += 1;
        }
        surplus.retain(|_, count| *count != 0);
        let (all, differing) = (seen.passages.len(), surplus.len());
        // Which of two look-alikes was dropped may be a guess, if it is said to be.
        surplus.retain(|story, _| !doubted.iter().any(|it| it == story.fingerprint()));
        // With no ports, the second copy of a flood passes for that of a twin, and hides its drop.
        surplus.retain(|story, count| view != View::OldAny || (story.is_drop() && *count > 0));
        let figures = format!(
            "{view:?}: of {all} passages {differing} differ, {} with no doubt; {} of {drops} drops are uncertain\n",
            surplus.len(),
            doubted.len()
        );
        eprint!("{figures}");
        if !surplus.is_empty() || 25 * differing > all || doubted.len() > 5 + drops / 10 {
            faults += &figures;
            faults.extend(surplus.iter().take(10).map(|(it, count)| format!("{count:+} {it:?}\n")));
        }
    }
    assert!(faults.is_empty(), "{faults}");
    seen.passages
}

/// How many passages [`tell`] has these words for.
fn count(passages: &[Passage], words: &str) -> usize {
    passages.iter().filter_map(tell).filter(|story| story.contains(words)).count()
}

/// With no `serial` there are so few kinds that different hosts' packets share fingerprints.
fn random_packet(rng: &mut Rng, host: u8, serial: Option<usize>) -> (Packet, u8) {
    // The last network is nowhere.
    let network = rng.u8(1..=HOSTS + 1);
    let (from, to): (IpAddr, IpAddr) = match rng.u8(..4) {
        0 => (six(host.into(), 2).into(), six(network.into(), 2).into()),
        _ => ([10, 0, host, 2].into(), [10, 0, network, 2].into()),
    };
    let source = (from, rng.u16(4000..4004));
    let packet = match rng.u8(..3) {
        0 => Packet::ping(from, to, 1, rng.u16(..3)),
        1 => Packet::udp(source, (to, rng.u16(8..11))),
        _ => Packet::tcp(source, (to, rng.u16(8..11)), tcp_flags::SYN),
    };
    let mut payload = serial.map_or(Vec::new(), |serial| serial.to_be_bytes().into());
    payload.resize(payload.len() + 100 * rng.usize(..4), 0);
    (packet.payload(payload).ttl(if rng.u8(..10) == 0 { 1 } else { 64 }), network)
}

/// Packets one by one, some of them several times, and then a burst.
fn random_traffic(site: &Site, seed: u64, next_hop: impl Fn(&mut Rng, u8, u8) -> [u8; 6]) {
    let mut rng = Rng::with_seed(seed);
    let mut send = |host: Option<u8>, serial| {
        let host = host.unwrap_or(rng.u8(1..=HOSTS));
        let (packet, network) = random_packet(&mut rng, host, serial);
        let packet = packet.macs(Site::host_mac(host), next_hop(&mut rng, host, network));
        let times = if serial.is_none() && rng.u8(..5) == 0 { 3 } else { 1 };
        (0..times).for_each(|_| site.send(host, &packet));
        if rng.u8(..8) == 0 {
            std::thread::sleep(Duration::from_millis(3));
        }
    };
    (0..PACKETS / 2).for_each(|serial| send(None, Some(serial)));
    (0..PACKETS / 4).for_each(|_| send(None, None));
    site.in_a_burst(1, || {
        (0..PACKETS / 4).for_each(|serial| send(Some(1), Some(PACKETS + serial)))
    });
}

/// Drops all that is for port 9, and a third of what is for port 10, twins or not. A capture cannot
/// tell whether the host took a broadcast, so those pass.
fn lose_some(site: &Site, family: &str, hook: &str) {
    site.net.sh(&format!(
        "nft 'add table {family} t; add chain {family} t c {{ type filter hook {hook} priority 0; }}
              add rule {family} t c meta pkttype != broadcast meta l4proto {{ tcp, udp }} th dport 9 drop
              add rule {family} t c meta pkttype != broadcast meta l4proto {{ tcp, udp }} th dport 10 numgen inc mod 3 0 drop'"
    ));
}

#[test]
fn a_bridge_is_paired_as_the_kernel_saw_it() {
    needs_root!();
    let site = Site::bridge(HOSTS);
    lose_some(&site, "bridge", "prerouting");
    let passages = check(&site, || {
        random_traffic(&site, 1, |rng, _, network| {
            if rng.u8(..8) == 0 { [0xff; 6] } else { Site::host_mac(network) }
        });
    });
    assert!(count(&passages, "11>12,13") > 50 && count(&passages, "drop") > 200);
}

#[test]
fn a_nat_router_is_paired_as_the_kernel_saw_it() {
    needs_root!();
    let site = Site::router(HOSTS);
    site.configure(2);
    site.net
        .sh(&format!("{MASQUERADE}; sysctl -qw net.ipv4.conf.{{all,p1,p2,p3}}.send_redirects=0"));
    lose_some(&site, "inet", "forward");
    let passages = check(&site, || {
        for host in 1..=HOSTS {
            site.route(host, &Packet::ping([10, 0, host, 2], [10, 0, host, 1], 9, 9));
        }
        random_traffic(&site, 2, |_, host, _| Site::port_mac(host));
    });
    for (words, least) in
        [("11>12'", 50), ("12>11", 50), ("drop", 200), ("local>", 3), (">local", 3)]
    {
        assert!(count(&passages, words) >= least, "{words}");
    }
}

#[test]
fn a_bridge_device_that_shows_packets_again_adds_no_passage() {
    needs_root!();
    let site = Site::router(HOSTS);
    site.net.sh(&format!("{MASQUERADE}; {BRIDGE}"));
    lose_some(&site, "inet", "forward");
    let passages = check(&site, || {
        random_traffic(&site, 3, |_, host, network| match (host, network) {
            (2, _) => Site::port_mac(2),
            (_, 1 | 3) => Site::host_mac(network),
            _ => Site::port_mac(1),
        });
    });
    for words in ["11>12'", "12>11", "12>13", "13>11", "drop"] {
        assert!(count(&passages, words) > 20, "{words}");
    }
}

/// Sends a stream each way through a NAT router, and checks that some packets were longer than a frame.
fn check_a_stream(router: &str, sender: &str) {
    const SENT: usize = 1 << 19;
    let site = Site::router(HOSTS);
    (1..=2).for_each(|host| site.configure(host));
    site.net.sh(&format!("{MASQUERADE}; {router}"));
    site.host(1).net.sh(sender);
    let passages = check(&site, || {
        let listener = site.host(2).net.enter(|| TcpListener::bind("10.0.2.2:80")).unwrap();
        let mut client = site.host(1).net.enter(|| TcpStream::connect("10.0.2.2:80")).unwrap();
        let mut server = listener.accept().unwrap().0;
        std::thread::scope(|scope| {
            scope.spawn(|| {
                client.write_all(&vec![0; SENT]).unwrap();
                client.read_exact(&mut vec![0; SENT]).unwrap();
            });
            server.read_exact(&mut vec![0; SENT]).unwrap();
            server.write_all(&vec![0; SENT]).unwrap();
        });
    });
    assert!(passages.iter().any(|it| it.arrival.get(Field::Length) > Some(2000u32.into())));
}

#[test]
fn a_long_segment_that_leaves_in_pieces_is_one_passage() {
    needs_root!();
    check_a_stream("ethtool -K p2 tso off", "true");
}

#[test]
fn segments_that_are_joined_and_cut_up_again_are_not_lost() {
    needs_root!();
    check_a_stream("ethtool -K p1 gro on; ethtool -K p2 tso off", "ethtool -K eth0 tso off");
}

#[test]
fn a_segment_that_is_cut_up_beneath_a_bridge_device_is_one_passage() {
    needs_root!();
    check_a_stream(&format!("{BRIDGE}; ethtool -K p1 tso off"), "true");
}

#[test]
fn datagrams_that_the_router_fragments_are_not_lost() {
    needs_root!();
    let site = Site::router(HOSTS);
    site.configure(1);
    site.net.sh("ip link set p3 mtu 1280");
    site.host(1).net.sh("sysctl -qw net.ipv4.ip_no_pmtu_disc=1");
    let socket = site.host(1).net.enter(|| UdpSocket::bind("0.0.0.0:0")).unwrap();
    let passages = check(&site, || {
        for length in [100, 1400, 4000].repeat(10) {
            socket.send_to(&vec![0; length], "10.0.2.2:7").unwrap();
            socket.send_to(&vec![0; length], "10.0.3.2:7").unwrap();
        }
    });
    assert!(count(&passages, "11>13,13") >= 10);
}
