//! A scratch folder to run the command in, and what the tests share.

use std::io::{BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;
use varanus_sandbox::{Packet, tcp_flags};

pub const VARANUS: &str = env!("CARGO_BIN_EXE_varanus");

pub const UNANSWERED: &str = "\
let wait = 2;
see request: arrival tcp | request.syn, not request.ack;
not see reply: arrival tcp within wait
    | reply.nwSrc = request.nwDst, reply.tpDst = request.tpSrc
";

pub const REPLY_LOST: &str = "\
see out: arrival | out.locPt = 1;
see back: arrival within 10 | back.locPt = 2, back.nwSrc = out.nwDst, back.nwDst = out.nwSrc;
see leave: egress same | leave.locPt != 1
";

/// Its third packet is a reply that was dropped.
pub const LOSS: &str = r#"{"time": 1.5, "inPt": 1, "nwSrc": "10.0.0.1", "nwDst": "8.8.8.8", "egress": [{"outPt": 2}]}
{"time": 1.75, "inPt": 2, "nwSrc": "9.9.9.9", "nwDst": "10.0.0.1", "egress": []}
{"time": 2, "inPt": 2, "nwSrc": "8.8.8.8", "nwDst": "10.0.0.1", "egress": []}
"#;

/// A folder that starts with `any.sq`, `unanswered.sq`, `reply_lost.sq` and `loss.jsonl`.
pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Desk {
        let desk = Desk(tempfile::tempdir().unwrap());
        desk.write("any.sq", "see p: arrival").write("unanswered.sq", UNANSWERED);
        desk.write("reply_lost.sq", REPLY_LOST).write("loss.jsonl", LOSS);
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Desk {
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    /// Another program, with arguments that have spaces between them.
    pub fn program(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace()).current_dir(&self.0).stdin(Stdio::null());
        for variable in ["NO_COLOR", "CLICOLOR", "CLICOLOR_FORCE", "RUST_LOG"] {
            command.env_remove(variable);
        }
        command
    }

    pub fn command(&self, arguments: &str) -> Command {
        self.program(VARANUS, arguments)
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    /// Runs a shell line on a terminal, where `$V` is the command. Both streams come back as `out`.
    pub fn on_terminal(&self, line: &str) -> Command {
        let mut script = self.program("script", "--quiet --return /dev/null --command");
        script.arg(line).env("V", VARANUS).env("TERM", "xterm").env("SHELL", "/bin/sh");
        script
    }

    /// The named fields of each frame of a capture, as tshark shows them.
    pub fn tshark(&self, capture: &str, options: &str, fields: &[&str]) -> Vec<String> {
        let mut tshark = self.program("tshark", &format!("-n -T fields -r {capture} {options}"));
        let ran = Ran::of(tshark.args(fields.iter().flat_map(|field| ["-e", field])));
        ran.exits(0).out.lines().map(String::from).collect()
    }
}

/// A program that has ended.
#[derive(Debug)]
pub struct Ran {
    pub status: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(command: &mut Command) -> Ran {
        let Output { status, stdout, stderr } =
            command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Ran { status: status.code(), out: text(stdout), err: text(stderr) }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Ran {
        assert_eq!(self.status, Some(status), "stdout:\n{}\nstderr:\n{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Ran {
        assert!(self.err.contains(words), "no {words:?} in:\n{}", self.err);
        self
    }

    #[track_caller]
    pub fn prints(self, words: &str) -> Ran {
        assert!(self.out.contains(words), "no {words:?} in:\n{}", self.out);
        self
    }

    pub fn json(&self) -> Vec<Value> {
        self.out.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Each line of `--json` as `PACKET@TIME`.
    pub fn matches(&self) -> Vec<String> {
        self.out.lines().map(packet_and_time).collect()
    }
}

/// `PACKET@TIME`, with the time exactly as printed.
pub fn packet_and_time(line: &str) -> String {
    let members: std::collections::HashMap<&str, &serde_json::value::RawValue> =
        serde_json::from_str(line).unwrap();
    format!("{}@{}", members["packet"].get().replace("null", "-"), members["time"])
}

/// A program that is still running. It is killed if the test ends first.
pub struct Running {
    pub child: Child,
    pub out: Lines,
    pub err: Lines,
}

impl Running {
    pub fn start(command: &mut Command) -> Running {
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let (out, err) = (child.stdout.take().unwrap(), child.stderr.take().unwrap());
        Running { child, out: Lines::of(out), err: Lines::of(err) }
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.child.stdin.as_mut().unwrap().write_all(bytes).unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for the end, leaving standard input as it is. Gives what was not yet read.
    pub fn end(mut self) -> Ran {
        let (out, err) = (self.out.rest(), self.err.rest());
        Ran { status: self.child.wait().unwrap().code(), out, err }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// A stream's lines as they come. A minute's silence fails the test.
pub struct Lines(Receiver<Option<String>>);

impl Lines {
    fn of(stream: impl Read + Send + 'static) -> Lines {
        let (sender, receiver) = channel();
        std::thread::spawn(move || {
            // A progress line is never ended: the next one goes back over it.
            let mut bytes = BufReader::new(stream).bytes().map_while(Result::ok).peekable();
            let lines = std::iter::from_fn(|| {
                bytes.peek()?;
                String::from_utf8(bytes.by_ref().take_while(|b| !b"\r\n".contains(b)).collect())
                    .ok()
            });
            lines.map(Some).chain([None]).try_for_each(|line| sender.send(line))
        });
        Lines(receiver)
    }

    pub fn next(&self) -> Option<String> {
        self.0.recv_timeout(Duration::from_secs(60)).expect("the program went silent")
    }

    /// The next line, if it comes so soon.
    pub fn within(&self, time: Duration) -> Option<String> {
        self.0.recv_timeout(time).ok()?
    }

    /// Skips to the next line that has these words.
    #[track_caller]
    pub fn wait_for(&self, words: &str) -> String {
        let mut skipped = Vec::new();
        loop {
            match self.next() {
                Some(line) if line.contains(words) => return line,
                Some(line) => skipped.push(line),
                None => panic!("ended without {words:?}, after {skipped:#?}"),
            }
        }
    }

    fn rest(&self) -> String {
        std::iter::from_fn(|| self.next()).map(|line| line + "\n").collect()
    }
}

/// A SYN from this port of one host to another.
pub fn syn(port: u16) -> Packet {
    Packet::tcp(([10, 0, 0, 1], port), ([10, 0, 0, 2], 80), tcp_flags::SYN)
}

/// A pcap file of Ethernet frames, each at a whole second.
pub fn pcap(frames: &[(u64, Vec<u8>)]) -> Vec<u8> {
    let mut writer = pcap_file::pcap::PcapWriter::new(Vec::new()).unwrap();
    for (second, frame) in frames {
        let (time, length) = (Duration::from_secs(*second), frame.len() as u32);
        writer.write_packet(&pcap_file::pcap::PcapPacket::new(time, length, frame)).unwrap();
    }
    writer.into_writer()
}

/// For `unanswered.sq`: frame 2 goes unanswered, and frame 4's deadline is after the end.
pub fn handshakes() -> Vec<u8> {
    let frames = [(10, syn(1001)), (11, syn(1002)), (12, syn(1001).reply()), (20, syn(1003))];
    pcap(&frames.map(|(second, packet)| (second, packet.bytes())))
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).unwrap()
}

/// libtest does not capture this, so the skip shows.
pub fn skip(cause: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "SKIPPED: {cause}");
}
