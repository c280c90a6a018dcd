//! Prints matches, and saves their packets.
//!
//! `json` is the line for programs, and `capture` the file for Wireshark.

mod capture;
pub mod json;

use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

use anyhow::{Context, Result, ensure};
pub use capture::{Capture, Layout};
use ofpp_wire::Match;
pub use varanus_core::story::{Origin, Story};

use crate::arguments::Output;
use crate::is_closed_pipe;
use crate::source::Loaded;
use crate::terminal::{Brush, printable, warn};

enum Form {
    /// Standard output has the saved packets.
    Nothing,
    Json,
    Line,
    Story,
}

/// Standard output, in the form that was asked for.
pub struct Printer {
    out: BufWriter<StdoutLock<'static>>,
    form: Form,
    brush: Brush,
}

impl Printer {
    /// `why` asks for stories even when the output is not a terminal.
    pub fn new(output: &Output, why: bool) -> Result<Printer> {
        let stdout = io::stdout();
        let form = if output.writes_standard_output() {
            ensure!(!output.json, "standard output can hold --json or --write -, not both");
            Form::Nothing
        } else if output.json {
            Form::Json
        } else if why || stdout.is_terminal() {
            Form::Story
        } else {
            Form::Line
        };
        let brush = Brush::of(&stdout);
        Ok(Printer { out: BufWriter::with_capacity(64 << 10, stdout.lock()), form, brush })
    }

    /// What [`Printer::print`] needs to know of a query.
    pub fn story(&self, query: &Loaded) -> Story {
        Story::new(query, self.brush.coloured)
    }

    /// The match shows by the next [`Printer::flush`].
    pub fn print(&mut self, story: &Story, found: &Match, origin: Origin<'_>) -> Result<()> {
        match self.form {
            Form::Nothing => Ok(()),
            Form::Json => json::write(&mut self.out, found, origin),
            Form::Line => writeln!(self.out, "{}", line(found, origin)),
            Form::Story => story.tell(&mut self.out, found, origin),
        }
        .context("cannot write a match")
    }

    pub fn flush(&mut self) -> Result<()> {
        self.out.flush().context("cannot write a match")
    }
}

/// Prints and saves the matches of queries that do not change.
pub struct Reporter<'a> {
    printer: Printer,
    queries: Vec<(&'a Loaded, Story)>,
    capture: Option<Capture>,
    matches: u64,
}

impl<'a> Reporter<'a> {
    pub fn new(
        output: &Output,
        queries: &'a [Loaded],
        why: bool,
        layout: &Layout,
    ) -> Result<Reporter<'a>> {
        let printer = Printer::new(output, why)?;
        let queries = queries.iter().map(|query| (query, printer.story(query))).collect();
        let capture =
            output.write.as_ref().map(|path| Capture::create(path, layout)).transpose()?;
        Ok(Reporter { printer, queries, capture, matches: 0 })
    }

    /// Reports a match of the query with this index. It shows by the next [`Reporter::flush`].
    pub fn report(&mut self, query: usize, found: &Match, origin: Origin<'_>) -> Result<()> {
        self.matches += 1;
        let loaded = self.queries[query].0;
        self.with_capture(|capture| capture.save(loaded, found, &line(found, origin)))?;
        self.printer.print(&self.queries[query].1, found, origin)
    }

    pub fn flush(&mut self) -> Result<()> {
        self.with_capture(Capture::flush)?;
        self.printer.flush()
    }

    pub fn matches(&self) -> u64 {
        self.matches
    }

    /// If the capture's reader leaves, standard output may still have one.
    fn with_capture(&mut self, act: impl FnOnce(&mut Capture) -> Result<()>) -> Result<()> {
        match self.capture.as_mut().map_or(Ok(()), act) {
            Err(error) if is_closed_pipe(&error) && !matches!(self.printer.form, Form::Nothing) => {
                warn(format_args!("{error}: its reader has left, so no more packets are saved"));
                self.capture = None;
                Ok(())
            }
            outcome => outcome,
        }
    }
}

/// A match on one line, which is also its comment in a capture.
pub fn line(found: &Match, origin: Origin<'_>) -> String {
    match origin {
        Origin::Switch(switch) => format!("{}: {found}", printable(switch)),
        _ => found.to_string(),
    }
}
