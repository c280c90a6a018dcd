//! Queries over traces and captures, in two halves that may run on different threads.
//!
//! `load` reads the input into chunks, `player` feeds those to the engine, and `summary` says what
//! it saw. `names` follows the port names that a query uses. An error is a message that names the place and the cause.

mod load;
mod names;
mod player;
mod summary;

pub use load::{Chunk, Loader};
pub use player::{Finding, Player};
pub use summary::Summary;
