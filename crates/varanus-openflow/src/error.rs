//! A peer's complaint.

use std::fmt;

use crate::layout::{Layout, layout};

/// Why a message was refused. It has the transaction id of that message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ErrorMessage {
    /// The `OFPET_` number.
    pub kind: u16,
    /// The cause, among those of its kind.
    pub code: u16,
    /// The start of the refused message. In an experimenter's error, its id comes first.
    pub data: Vec<u8>,
}

layout!(ErrorMessage { kind, code, data });

impl ErrorMessage {
    /// An error to send.
    pub fn new(kind: u16, code: u16, data: Vec<u8>) -> ErrorMessage {
        ErrorMessage { kind, code, data }
    }
}

impl fmt::Display for ErrorMessage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const KINDS: [&str; 6] =
            ["hello", "request", "action", "instruction", "match", "flow change"];
        match KINDS.get(usize::from(self.kind)) {
            Some(what) => write!(f, "the {what} was refused")?,
            None => write!(f, "a message was refused")?,
        }
        write!(f, " (OpenFlow error type {}, code {})", self.kind, self.code)
    }
}

impl std::error::Error for ErrorMessage {}
