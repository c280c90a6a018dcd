//! Queries over traces and captures, in two halves that may run on different threads.
//!
//! An error is a message that names the place and the cause.
//!
//! | Module | Job |
//! |---|---|
//! | `inputs` | opens the files that are replayed together, and says what they can tell |
//! | `captures` | reads captures: through tunnels, the merge and pairing, as need be |
//! | `pipe` | how far a silent pipe is taken to have come |
//! | `outlet` | puts captured passages into a chunk |
//! | `load`, `chunk` | the reading half, and what it hands to the other |
//! | `player` | the matching half, which feeds chunks to the engines |
//! | `site`, `network` | one switch's engine, and the checkers of network-wide queries |
//! | `numbers` | from the engine's numbers for packets to the user's |
//! | `names` | follows the port names that a query uses |
//! | `account`, `summary` | what the input was like, and what each query saw |

mod account;
mod captures;
mod chunk;
mod inputs;
mod load;
mod names;
mod network;
mod numbers;
mod outlet;
mod pipe;
mod player;
mod site;
mod summary;

pub use account::Account;
pub use chunk::Chunk;
pub use inputs::{Input, Inputs, Reading};
pub use load::Loader;
pub use pipe::Pipe;
pub use player::Player;
pub use site::Finding;
pub use summary::Summary;
