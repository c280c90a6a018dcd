//! What the library and the command share, and programs are not promised.
//!
//! An inner part of the `varanus` crate.
//!
//! | Module | Job |
//! |---|---|
//! | [`replay`] | runs queries over traces and captures |
//! | `capture` | merges and pairs captured packets for that |
//! | [`tags`] | the one catalogue property whose shape depends on a parameter |

mod capture;
pub mod replay;
pub mod tags;
