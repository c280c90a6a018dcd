//! What the library, the command and the sandbox share, and programs are not promised.
//!
//! An inner part of the `varanus` crate.
//!
//! | Module | Job |
//! |---|---|
//! | [`replay`] | runs queries over traces and captures |
//! | `capture` | merges and pairs captured packets for that |
//! | [`story`] | puts queries and matches into words |
//! | [`text`] | colour, and text that is safe to show |
//! | [`tags`] | the one catalogue property whose shape depends on a parameter |

mod capture;
pub mod replay;
pub mod story;
pub mod tags;
pub mod text;
