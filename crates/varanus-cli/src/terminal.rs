//! Standard error, and whether a stream takes colour.

use std::fmt::Display;
use std::io::{self, Write};

use anstream::stream::RawStream;
use anstream::{AutoStream, ColorChoice};
use anstyle::Style;
use varanus_core::text::paint;
pub use varanus_core::text::{ASIDE, BAD, DOUBTFUL, NAME, VALUE, counted, printable};

/// Colours text, if its stream takes colour.
#[derive(Clone, Copy)]
pub struct Brush {
    pub coloured: bool,
}

impl Brush {
    /// Follows the terminal, `NO_COLOR` and `CLICOLOR_FORCE`.
    pub fn of(stream: &impl RawStream) -> Brush {
        Brush { coloured: AutoStream::choice(stream) != ColorChoice::Never }
    }

    pub fn paint(self, style: Style, text: impl Display) -> String {
        paint(self.coloured, style, text)
    }
}

/// Writes a line to standard error. If that is closed, there is nobody left to tell.
pub fn say(line: impl Display) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub fn warn(message: impl Display) {
    say(format_args!("{}: {message}", Brush::of(&io::stderr()).paint(DOUBTFUL, "warning")));
}

pub fn complain(message: impl Display) {
    say(format_args!("{}: {message}", Brush::of(&io::stderr()).paint(BAD, "error")));
}
