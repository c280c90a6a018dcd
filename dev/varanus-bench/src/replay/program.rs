//! How each program is asked for the unanswered SYNs, and how its verdict is read.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use super::capture::Capture;

const QUERY: &str = "
see syn: arrival tcp | syn.syn, not syn.ack;
not see answer: arrival tcp within PATIENCE
    | answer.syn, answer.ack, answer.nwSrc = syn.nwDst, answer.nwDst = syn.nwSrc,
      answer.tpSrc = syn.tpDst, answer.tpDst = syn.tpSrc
";

/// The same in RTLola: an instance for each waiting SYN, which its answer closes.
const SPECIFICATION: &str = include_str!("unanswered.lola");
const RTLOLA: &str = "rtlola-cli";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Peer {
    /// With a filter that matches nothing: the cost of reading the file
    Tcpdump,
    /// With the nearest display filter
    Tshark,
    /// With the same property
    Rtlola,
}

impl Peer {
    /// How to get it, if it is not installed. RTLola alone may be, since no distribution has it.
    pub fn missing(self) -> Option<&'static str> {
        (self == Peer::Rtlola && Command::new(RTLOLA).arg("--version").output().is_err())
            .then_some("`cargo install rtlola-cli --features pcap_interface`, with libpcap-dev")
    }
}

pub struct Program {
    command: Command,
    status: i32,
    /// What comes just before the number in each line that it prints.
    before_number: &'static str,
    /// Whether it raises each alarm again and again, as a periodic trigger of RTLola does.
    repeats: bool,
    expected: Vec<u64>,
}

impl Program {
    pub fn varanus(binary: &Path, capture: &Capture) -> Result<Program> {
        let mut command = Command::new(binary);
        command.args(["replay", "--json"]).arg(beside(capture, "sq", QUERY)?).arg(&capture.path);
        let expected = capture.unanswered.clone();
        Ok(Program { command, status: 1, before_number: r#""packet": "#, repeats: false, expected })
    }

    pub fn peer(peer: Peer, capture: &Capture) -> Result<Program> {
        let reading = |program: &str, words: &str| {
            let mut command = Command::new(program);
            command.args(words.split(' ')).arg(&capture.path);
            command
        };
        let (command, before_number, expected) = match peer {
            Peer::Tcpdump => {
                let mut command = reading("tcpdump", "-n -r");
                command.arg("udp port 9");
                (command, "", Vec::new())
            }
            // A conversation with nothing but its SYN. It takes a second pass to know.
            Peer::Tshark => {
                let words = "-n -2 -Y tcp.completeness==1 -T fields -e frame.number -r";
                (reading("tshark", words), "", capture.unanswered.clone())
            }
            Peer::Rtlola => {
                let mut command = reading(RTLOLA, "ids --pcap-in");
                command.arg(beside(capture, "lola", SPECIFICATION)?).arg("10.0.0.0/8");
                (command, "[#0(", capture.unanswered_ports.clone())
            }
        };
        Ok(Program { command, status: 0, before_number, repeats: peer == Peer::Rtlola, expected })
    }

    /// Runs it once, checks its verdict, and gives the seconds that it took.
    pub fn time(&mut self) -> Result<f64> {
        let began = Instant::now();
        let output =
            self.command.output().with_context(|| format!("cannot run {:?}", self.command))?;
        let seconds = began.elapsed().as_secs_f64();
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.code() == Some(self.status), "{}: {complaint}", output.status);
        let number = |line: &str| {
            let (_, rest) = line.split_once(self.before_number)?;
            rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
        };
        let mut verdict: Vec<Option<u64>> =
            String::from_utf8(output.stdout)?.lines().map(number).collect();
        if self.repeats {
            let mut seen = HashSet::new();
            verdict.retain(|&number| seen.insert(number));
        }
        let is_right = verdict.iter().copied().eq(self.expected.iter().copied().map(Some));
        ensure!(is_right, "its verdict is {verdict:?}, but should be {:?}", self.expected);
        Ok(seconds)
    }
}

/// Writes a property next to the capture, with the capture's own timeout.
fn beside(capture: &Capture, extension: &str, text: &str) -> Result<PathBuf> {
    let path = capture.path.with_extension(extension);
    std::fs::write(
        &path,
        text.replace("PATIENCE", &format!("{}us", capture.patience.as_micros())),
    )?;
    Ok(path)
}

/// The `varanus` command, built with this program's profile. A quick run takes one that is there.
pub fn build_varanus(quick: bool) -> Result<PathBuf> {
    let binary = std::env::current_exe()?.with_file_name("varanus");
    if !(quick && binary.exists()) {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--package", "varanus-cli"]).current_dir(env!("CARGO_MANIFEST_DIR"));
        varanus_sandbox::run(cargo.args((!cfg!(debug_assertions)).then_some("--release")))?;
    }
    Ok(binary)
}
