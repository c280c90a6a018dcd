//! From captured packets to passages. Nothing here reads a file or a clock.
//!
//! A packet in a capture is a *sighting*: one packet may be sighted as it arrives, and again as
//! each copy leaves.
//!
//! | Module | Job |
//! |---|---|
//! | `sighting` | what is known of one beside its bytes |
//! | `outline` | the few header fields that the rest go by |
//! | `tunnel` | the packet inside another |
//! | `ports` | each interface's port, and its names |
//! | `merge` | interfaces and files, in order of time |
//! | `pairing` | which sightings are one packet, and what became of it |
//! | `conversations` | whether a capture has both directions, and the beginnings |

mod conversations;
mod merge;
mod outline;
mod pairing;
mod ports;
mod sighting;
mod tunnel;

pub(crate) use conversations::{Conversations, Sample};
pub(crate) use merge::Merge;
pub(crate) use pairing::{Clock, Fates, Pairer, Span};
pub(crate) use ports::PortTable;
pub(crate) use sighting::{Place, Sighting};
pub(crate) use tunnel::decapsulate;
