//! The experimenter messages between a runtime and a switch. `docs/wire-format.md` specifies them.
//!
//! `envelope` is the fixed start of a message, and `request` and `reply` are what follows it.
//! `wire` encodes the values in them, `matches` a match, `parcel` exported events, `tree` a rule tree, and `extras` what a reader may skip.

mod envelope;
mod extras;
mod matches;
mod parcel;
mod reply;
mod request;
mod tree;
pub(crate) mod wire;

#[cfg(test)]
mod counting_tests;
#[cfg(test)]
mod tests;

pub use envelope::{Envelope, QueryKey, SessionToken};
pub use reply::{ErrorCode, Features, Installed, Listed, Refusal, Reply};
pub use request::{Chunk, Install, Position, Request, RequestKind};
pub use tree::{decode_tree, encode_tree};

pub use crate::tree::{VERSION, VERSIONS};

/// Our experimenter id: the locally administered OUI 56-52-4E, which spells "VRN".
pub const EXPERIMENTER: u32 = 0x0056_524e;
/// The most bytes in an encoded [`Install`]: room for the largest set, all of IPv6 prefixes.
pub const MAX_INSTALL: usize = 24 << 20;
/// The most bytes that follow an envelope.
pub const MAX_BODY: usize = u16::MAX as usize - Envelope::LEN;
/// The most bytes in a cause or an error's text. Longer text is cut.
pub const MAX_TEXT: usize = 1024;
