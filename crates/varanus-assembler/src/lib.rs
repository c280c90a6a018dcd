//! Orders what a source saw into passages. It opens no socket and reads no clock.
//!
//! A source decides which events are one packet, and says so with an [`Id`]. The events of different
//! packets may come mixed, and a packet may wait for a while. The [`Assembler`] gives back whole
//! passages in order, with gaps and changes of ports in their places. An inner part of Varanus.
//!
//! | Module | Holds |
//! |---|---|
//! | `assembler` | the line in which passages wait for those before them |
//! | `passage` | one passage, while it is being made |

mod assembler;
mod passage;

pub use assembler::{Assembler, Id, Output};
pub use passage::Passage;
