//! Trace files: JSON Lines, one passage a line.
//!
//! `lines` cuts the input into lines, `parse` reads one, `derive` fills in what it leaves out, and
//! `write` turns a passage back into a line.
//!
//! ```
//! use varanus_input::trace::{self, Line};
//!
//! let text = r#"{"time":1.5,"inPt":2,"nwSrc":"10.0.0.1","egress":[{"outPt":1}]}"#;
//! let lines = trace::parse(text)?;
//! assert!(matches!(&lines[..], [Line::Passage(passage)] if passage.egress.len() == 1));
//! assert_eq!(lines[0].to_string(), text);
//! # Ok::<(), varanus_input::Error>(())
//! ```

mod derive;
mod lines;
mod parse;
mod write;

pub use derive::Given;
pub(crate) use lines::Lines;
use ofpp_wire::{Passage, Ports, SwitchName, Time};
pub use parse::value;
pub use write::passage_line;

use crate::Error;
use crate::record::{Record, read_some};
use crate::window::Window;

/// The longest line, in bytes.
pub const MAX_LINE: usize = 1 << 20;
/// The most entries in one line's `egress`.
pub const MAX_EGRESS: usize = 4096;

/// One line of a trace. It prints as that line, without the newline.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(clippy::large_enum_variant, reason = "nearly every line is a passage")]
pub enum Line {
    /// A packet, with its time as written, which may go backwards.
    Passage(Passage),
    /// A move of the clock.
    Clock(Time),
    /// A move of the clock, and all the names of a switch's ports from then on.
    Ports(Time, Option<SwitchName>, Ports),
}

impl Line {
    /// The line's `time`.
    pub fn time(&self) -> Time {
        match self {
            Line::Passage(passage) => passage.time,
            Line::Clock(time) | Line::Ports(time, ..) => *time,
        }
    }
}

/// Reads a whole trace. Errors call it `trace`.
pub fn parse(text: &str) -> Result<Vec<Line>, Error> {
    let (mut format, mut window, mut ended) =
        (Lines::default(), Window::new(text.as_bytes()), false);
    let mut lines = Vec::new();
    let mut accept = |record: Record<'_>| {
        lines.extend(match record {
            Record::Passage(passage) => Some(Line::Passage(passage.clone())),
            Record::Clock(time) => Some(Line::Clock(time)),
            Record::Ports(time, switch, ports) => Some(Line::Ports(time, switch, ports.clone())),
            _ => None,
        });
        Ok(())
    };
    let error = |(place, cause)| Error { input: "trace".into(), place, cause };
    while read_some(&mut format, &mut window, &mut ended, &mut accept).map_err(error)? {}
    Ok(lines)
}
