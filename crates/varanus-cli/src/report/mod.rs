//! Prints matches, and saves their packets.
//!
//! `json` is the line for programs, `story` the form for people, and `capture` the file for Wireshark.

mod capture;
pub mod json;
mod story;

use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

use anyhow::{Context, Result, ensure};
use capture::Capture;
pub use capture::Layout;
use ofpp_wire::Match;
use story::Story;

use crate::arguments::Output;
use crate::source::Loaded;
use crate::terminal::{Brush, printable};

/// Where a match comes from.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    Trace,
    Capture,
    Switch(&'a str),
}

enum Form {
    /// Standard output has the saved packets.
    Nothing,
    Json,
    Line,
    /// One for each query.
    Stories(Vec<Story>),
}

pub struct Reporter {
    out: BufWriter<StdoutLock<'static>>,
    form: Form,
    capture: Option<Capture>,
    matches: u64,
}

impl Reporter {
    /// `why` asks for stories even when the output is not a terminal.
    pub fn new(output: &Output, queries: &[Loaded], why: bool) -> Result<Reporter> {
        Reporter::with_layout(output, queries, why, &Layout::default())
    }

    /// The same, for packets whose link and ports are known.
    pub fn with_layout(
        output: &Output,
        queries: &[Loaded],
        why: bool,
        layout: &Layout,
    ) -> Result<Reporter> {
        let stdout = io::stdout();
        let form = if output.writes_standard_output() {
            ensure!(!output.json, "standard output can hold --json or --write -, not both");
            Form::Nothing
        } else if output.json {
            Form::Json
        } else if why || stdout.is_terminal() {
            Form::Stories(
                queries.iter().map(|query| Story::new(query, Brush::of(&stdout))).collect(),
            )
        } else {
            Form::Line
        };
        let capture =
            output.write.as_ref().map(|path| Capture::create(path, queries, layout)).transpose()?;
        let out = BufWriter::with_capacity(64 << 10, stdout.lock());
        Ok(Reporter { out, form, capture, matches: 0 })
    }

    /// Reports a match of the query with this index. It shows by the next [`Reporter::flush`].
    pub fn report(&mut self, query: usize, found: &Match, origin: Origin<'_>) -> Result<()> {
        self.matches += 1;
        if let Some(capture) = &mut self.capture {
            capture.save(query, found, &line(found, origin))?;
        }
        match &self.form {
            Form::Nothing => Ok(()),
            Form::Json => json::write(&mut self.out, found, origin),
            Form::Line => writeln!(self.out, "{}", line(found, origin)),
            Form::Stories(stories) => stories[query].tell(&mut self.out, found, origin),
        }
        .context("cannot write a match")
    }

    pub fn flush(&mut self) -> Result<()> {
        self.capture.as_mut().map(Capture::flush).transpose()?;
        self.out.flush().context("cannot write a match")
    }

    pub fn matches(&self) -> u64 {
        self.matches
    }
}

fn line(found: &Match, origin: Origin<'_>) -> String {
    match origin {
        Origin::Switch(switch) => format!("{}: {found}", printable(switch)),
        _ => found.to_string(),
    }
}

/// The display filter that selects a match's packets, if they were kept and are in a capture.
/// With several files, it is for that of the last packet.
/// It does not use `in`, whose separator changed between Wireshark's versions.
fn wireshark_filter(found: &Match, origin: Origin<'_>) -> Option<String> {
    let sightings = found.raw().sightings.iter().enumerate();
    let sightings = sightings.filter(|(place, _)| found.input_of(*place) == found.input());
    let mut tests: Vec<_> =
        sightings.map(|(_, seen)| format!("frame.number == {}", seen.packet)).collect();
    tests.dedup();
    (matches!(origin, Origin::Capture) && !tests.is_empty()).then(|| tests.join(" || "))
}
