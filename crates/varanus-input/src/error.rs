//! What went wrong with an input, and where.

use std::fmt;

/// Where in an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Whole,
    Line(u64),
    /// In a compressed stream, this counts the bytes after decompression.
    Offset(u64),
}

/// A fault in an input. It prints as the input's name, the line or offset, and the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub(crate) input: String,
    pub(crate) place: Place,
    pub(crate) cause: String,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Error { input, place, cause } = self;
        let input = input.replace(char::is_control, "\u{fffd}");
        match place {
            Place::Whole => write!(f, "{input}: {cause}"),
            Place::Line(line) => write!(f, "{input}:{line}: {cause}"),
            Place::Offset(offset) => write!(f, "{input}: at offset {offset}: {cause}"),
        }
    }
}

impl std::error::Error for Error {}
