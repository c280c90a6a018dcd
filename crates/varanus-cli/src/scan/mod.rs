//! `varanus scan`: every property of the catalogue that applies, in one pass, summed up.
//!
//! | Module | Job |
//! |---|---|
//! | `checks` | how grave each property's matches are, and which host they are about |
//! | `selection` | the properties that run, and why the others do not |
//! | `recorded`, `live` | run them over files, or on switches |
//! | `findings` | matches, grouped by cause and by host |
//! | `judgement`, `clues.sq` | which findings stand, and what helps to tell |
//! | `filter`, `example` | a finding's Wireshark filter, and its first match in a few words |
//! | `text`, `json` | the report for people, and for programs |

mod checks;
mod example;
mod filter;
mod findings;
mod json;
mod judgement;
mod live;
mod recorded;
mod selection;
mod text;

use std::io::{self, BufWriter, Write};

use anyhow::{Context, Result, ensure};
use findings::Cause;
use selection::Skipped;

use crate::arguments::Scan;
use crate::terminal::{Brush, say};
use crate::{Verdict, is_closed_pipe};

/// What a scan has to say.
struct Report {
    /// The input, and how much of it there was.
    subject: String,
    /// Whether packets' numbers are Wireshark's.
    is_capture: bool,
    /// How many properties ran.
    checked: usize,
    /// Worst first.
    causes: Vec<Cause>,
    /// Whatever may have hidden a fault or made one up, a line each.
    notes: Vec<String>,
    skipped: Skipped,
}

pub fn run(arguments: &Scan) -> Result<Verdict> {
    // A fault part of the way through comes after the report on what led up to it.
    let (report, outcome) = match live::targets(&arguments.inputs)? {
        Some(targets) => live::scan(arguments, &targets)?,
        None => {
            ensure!(
                arguments.duration.is_none(),
                "--for is for live targets; a file is read to its end"
            );
            recorded::scan(arguments)?
        }
    };
    match print(&report, arguments).context("cannot write the report") {
        Err(error) if !is_closed_pipe(&error) => Err(error),
        _ => outcome.map(|()| Verdict::of(report.causes.len() as u64)),
    }
}

fn print(report: &Report, arguments: &Scan) -> io::Result<()> {
    let (brush, mut out) = (Brush::of(&io::stdout()), BufWriter::new(io::stdout().lock()));
    if arguments.json {
        json::write(&mut out, report)?;
        out.flush()?;
        say(text::heading(report));
        text::closing(report, arguments.verbose).iter().for_each(say);
    } else {
        text::write(&mut out, report, arguments.verbose, brush)?;
    }
    out.flush()
}
