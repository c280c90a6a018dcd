//! Colour, and text that is safe to show.

use std::fmt::Display;

use anstyle::{AnsiColor, Style};

/// For a violation or an error.
pub const BAD: Style = AnsiColor::Red.on_default().bold();
/// For a warning.
pub const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();
/// For the name of a query, a switch or a packet.
pub const NAME: Style = Style::new().bold();
/// For a field's value.
pub const VALUE: Style = AnsiColor::Cyan.on_default();
/// For what most readers skip.
pub const ASIDE: Style = Style::new().dimmed();

/// Text in a style, or plain.
pub fn paint(coloured: bool, style: Style, text: impl Display) -> String {
    if coloured { format!("{style}{text}{style:#}") } else { text.to_string() }
}

/// Users' text, without the characters that a terminal would obey.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// `1 packet`, `2 packets`.
pub fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
