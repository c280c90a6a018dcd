//! Built against the release, by `scripts/released freezer`, and never against today's code.
//!
//! With no arguments it prints what `application` finds on the switch that `VARANUS_SWITCH` names.
//! With the release's sources, its command and a folder, it writes the files of `stored/` there.

#[path = "application.rs"]
mod application;

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use ofpp_agent::{Agent, ConnectionId};
use ofpp_engine::{Arrival, Batch, Frame};
use ofpp_wire::control::encode_tree;
use toml::{Table, Value};
use varanus::runtime::{Options, Session};
use varanus::{Limits, Port, RuleTree, Time, catalogue, varanus};
use varanus_oracle::notation::trace_line;
use varanus_oracle::random::{Language, World};
use varanus_sandbox::{Packet, tcp_flags, write_capture};

fn main() {
    let live = application::live(Default::default()).unwrap();
    let arguments: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [sources, command, folder] = &arguments[..] else { return print!("{live}") };
    let release = Release { sources, command };
    std::env::set_current_dir(folder).unwrap();
    save("conformance.toml", release.conformance());
    save("catalogue.toml", release.catalogue());
    save("random.toml", release.random());
    release.captures();
    fs::write("options.txt", release.options()).unwrap();
    fs::write("conversation.txt", conversation()).unwrap();
    fs::write("application-offline.txt", application::offline().unwrap()).unwrap();
    fs::write("application-live.txt", live).unwrap();
}

fn save(file: &str, cases: Vec<Table>) {
    fs::write(file, Table::from_iter([("case".into(), cases.into())]).to_string()).unwrap();
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

struct Release<'a> {
    sources: &'a Path,
    command: &'a Path,
}

impl Release<'_> {
    fn run(&self, arguments: &str) -> String {
        let output = Command::new(self.command).args(arguments.split(' ')).output().unwrap();
        assert!(matches!(output.status.code(), Some(0 | 1)), "{arguments}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    fn table(&self, file: &str) -> Table {
        fs::read_to_string(self.sources.join(file)).unwrap().parse().unwrap()
    }

    fn case(&self, name: &str, query: &str, trace: &str) -> Table {
        let file = format!("{name}.sq");
        fs::write(&file, query).unwrap();
        fs::write("trace", trace).unwrap();
        let saved = self.run(&format!("compile --json {file}"));
        let matches = self.run(&format!("replay --json {file} trace"));
        fs::remove_file(file).and(fs::remove_file("trace")).unwrap();
        let trees = saved.lines().filter(|line| line.starts_with('{'));
        let trees = trees.map(|line| RuleTree::from_json(line.trim_end_matches(',')).unwrap());
        let wire: String = trees.map(|tree| hex(&encode_tree(&tree).unwrap()) + "\n").collect();
        let texts = [name, query, &saved, &wire, trace, &matches];
        let keys = ["name", "query", "saved", "wire", "trace", "matches"];
        keys.into_iter().zip(texts).map(|(key, text)| (key.into(), text.into())).collect()
    }

    fn conformance(&self) -> Vec<Table> {
        let files = ["paper", "extended"].map(|it| self.table(&format!("tests/cases/{it}.toml")));
        let cases = files.iter().flat_map(|file| file["case"].as_array().unwrap());
        let freeze = |(case, number): (&Value, u32)| {
            let [query, trace] = ["query", "trace"].map(|key| case[key].as_str().unwrap());
            self.case(&format!("case_{number}"), query, trace)
        };
        cases.filter(|case| case.get("trace").is_some()).zip(1..).map(freeze).collect()
    }

    /// Each property over all its traces, an hour apart.
    fn catalogue(&self) -> Vec<Table> {
        let traces = self.table("tests/catalogue/traces.toml");
        let freeze = |entry: catalogue::Entry| {
            let (mut trace, mut start) = (String::new(), Duration::ZERO);
            for case in traces[entry.name()].as_table().unwrap().values() {
                for line in case["trace"].as_array().unwrap() {
                    let (time, rest) = line.as_str().unwrap().split_once(' ').unwrap();
                    let line = format!("{} {rest}", time.parse::<Time>().unwrap() + start);
                    writeln!(trace, "{}", trace_line(&line, &traces["words"])).unwrap();
                }
                start += Duration::from_secs(3600);
            }
            writeln!(trace, r#"{{"time": {}}}"#, start.as_secs()).unwrap();
            self.case(entry.name(), &self.run(&format!("catalogue {}", entry.name())), &trace)
        };
        catalogue::entries().map(freeze).collect()
    }

    /// Random files of several queries, and one for the field that those leave out.
    fn random(&self) -> Vec<Table> {
        let freeze = |seed| {
            let mut world = World::new(seed, 3);
            let query = |n| format!("query q{n} {{\n{}\n}}\n", world.query(Language::Whole, 3).0);
            let queries: String = (0..5).map(query).collect();
            let trace: String = world.trace(8).iter().map(|line| format!("{line}\n")).collect();
            self.case(&format!("random_{seed}"), &queries, &trace)
        };
        let rare = "see a: arrival icmp; see b: arrival | b.icmpSeq = a.icmpSeq + 1\n";
        let ping =
            |n| format!("{{\"time\": {n}, \"dlTyp\": 2048, \"nwProto\": 1, \"icmpSeq\": {n}}}\n");
        (0..24).map(freeze).chain([self.case("pings", rare, &(ping(1) + &ping(2)))]).collect()
    }

    /// A capture that the sandbox wrote, and one that `--write` did.
    fn captures(&self) {
        let syn = Packet::tcp(([10, 0, 0, 1], 1000), ([10, 0, 0, 2], 80), tcp_flags::SYN);
        let six = Packet::udp(
            ([0x2001, 0xdb8, 0, 0, 0, 0, 0, 1], 5),
            ([0xff02, 0, 0, 0, 0, 0, 0, 1], 53),
        );
        let packets = [syn.reply().vlan(7), syn, six, Packet::arp([10, 0, 0, 1], [10, 0, 0, 9])];
        write_capture("sandbox.pcap".as_ref(), packets.iter().map(Packet::bytes)).unwrap();
        let query =
            "see p: arrival | p.length > 0, (has p.nwSrc or has p.arpTpa or p.vlanId = 7)\n";
        fs::write("capture.sq", query).unwrap();
        let matches =
            self.run("replay --json --why --write written.pcapng capture.sq sandbox.pcap");
        assert_eq!(matches, self.run("replay --json --why capture.sq written.pcapng"));
        fs::write("capture.jsonl", matches).unwrap();
    }

    /// A line for each command, with its options after a colon.
    fn options(&self) -> String {
        let commands = "check,compile,explain,replay,watch,proxy,switch build,switch sandbox,\
                        catalogue,completions";
        let line = |command| {
            let help = self.run(&format!("{command} --help"));
            let listed = help.lines().map(str::trim).filter(|line| line.starts_with('-'));
            let words =
                listed.flat_map(|line| line.split(' ').take_while(|it| it.starts_with('-')));
            let options: Vec<_> = words.map(|word| word.trim_end_matches(',')).collect();
            format!("{command}: {}\n", options.join(" "))
        };
        commands.split(',').map(line).collect()
    }
}

/// A line for each message from the runtime (`>`), message from the switch (`<`), and packet.
fn conversation() -> String {
    let query = varanus! {
        see a: arrival | has a.nwSrc, has a.dlSrc, not a.injected, a.inPt = 1;
        see b: arrival within 9 | b.tpDst = a.tpSrc
    };
    let (mut agent, connection) = (Agent::new(1), ConnectionId(1));
    let (mut session, mut text) = (Session::new(Options::default().owner("me")), String::new());
    let query = session.install(&query.with_limits(Limits::default().with_runs(1))).unwrap();
    session.handle_connected(4);
    let request = |port| Packet::udp(([10, 0, 0, 1], port), ([10, 0, 0, 2], 53));
    for step in 0..7 {
        match step {
            1..=3 => {
                let frame = [request(1), request(2), request(1).reply()][step - 1].bytes();
                writeln!(text, "packet {}", hex(&frame)).unwrap();
                let mut batch = Batch::new();
                batch.arrival(Arrival::new(Time::ZERO, Port::new(1)), Frame::ethernet(&frame));
                agent.handle_batch(&batch);
            }
            4 => session.request_statistics(),
            5 => session.request_list(),
            6 => session.stop(query),
            _ => {}
        }
        loop {
            let before = text.len();
            while let Some(message) = agent.poll_transmit(connection) {
                writeln!(text, "< {}", hex(&message)).unwrap();
                session.handle_message(&message, Instant::now());
            }
            while session.poll_event(query).is_some() {}
            while let Some(message) = session.poll_transmit() {
                writeln!(text, "> {}", hex(&message)).unwrap();
                agent.handle_message(connection, &message, Time::ZERO);
            }
            if text.len() == before {
                break;
            }
        }
    }
    text
}
