//! What can go wrong.

use std::fmt;

/// A failure, with its place and cause in words.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text}")]
pub struct Error {
    kind: ErrorKind,
    text: String,
}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A target, an option or a TLS file cannot be used.
    Configuration,
    /// The connection could not be made, closed, or went silent.
    Connection,
    /// The peer sent something that cannot be right, or speaks another version.
    Protocol,
    /// The switch was built without Varanus.
    Unpatched,
    /// The switch cannot see all of this bridge's packets, or has stopped monitoring.
    Unmonitorable,
    /// The query is not a valid rule tree.
    InvalidQuery,
    /// The switch turned a request down.
    Refused,
}

impl Error {
    /// Which kind it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The text may quote a peer, so control characters do not get through.
    pub(crate) fn new(kind: ErrorKind, text: impl fmt::Display) -> Error {
        Error { kind, text: text.to_string().replace(char::is_control, "\u{fffd}") }
    }

    pub(crate) fn configuration(text: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Configuration, text)
    }

    pub(crate) fn connection(text: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Connection, text)
    }

    pub(crate) fn protocol(text: impl fmt::Display) -> Error {
        Error::new(ErrorKind::Protocol, text)
    }

    pub(crate) fn unpatched() -> Error {
        Error::new(
            ErrorKind::Unpatched,
            "this switch does not have Varanus built in; build the patched Open vSwitch with \
             `varanus switch build` or `ovs-patches/build`, and run that one",
        )
    }

    pub(crate) fn unreadable(cause: ofpp_wire::openflow::DecodeError) -> Error {
        Error::protocol(format!("a message cannot be read: {cause}"))
    }

    pub(crate) fn at(self, place: impl fmt::Display) -> Error {
        Error::new(self.kind, format!("{place}: {self}"))
    }
}
