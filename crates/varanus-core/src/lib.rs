//! What the library and the command share, and programs are not promised.
//!
//! An inner part of the `varanus` crate.
//!
//! | Module | Job |
//! |---|---|
//! | [`replay`] | runs queries over traces and captures |
//! | [`tags`] | the one catalogue property whose shape depends on a parameter |

pub mod replay;
pub mod tags;
