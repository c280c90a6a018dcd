//! Standard error, colour, and text that is safe to show.

use std::fmt::Display;
use std::io::{self, Write};

use anstream::stream::RawStream;
use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};

pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();
pub const NAME: Style = Style::new().bold();
pub const VALUE: Style = AnsiColor::Cyan.on_default();
pub const ASIDE: Style = Style::new().dimmed();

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
        if self.coloured { format!("{style}{text}{style:#}") } else { text.to_string() }
    }
}

/// Users' text, without the characters that a terminal would obey.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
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

/// `1 packet`, `2 packets`.
pub fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
