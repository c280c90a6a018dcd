//! Reads trace files and packet captures as a stream, in memory that does not grow with the input.
//!
//! An inner part of the `varanus` crate, which re-exports what programs may rely on.
//!
//! | Module | Holds |
//! |---|---|
//! | `reader` | the [`Reader`]: tells formats apart, and hands out records as their bytes come |
//! | `record` | what every format gives |
//! | `window` | the buffer over a file or a pipe |
//! | `encoding` | compression, and text that Windows saved |
//! | [`trace`] | JSON Lines traces, read and written |
//! | `capture` | pcap and pcapng |
//! | `error` | what went wrong, and where |

mod capture;
mod encoding;
mod error;
mod reader;
mod record;
pub mod trace;
mod window;

pub use capture::{MAX_INTERFACES, MAX_RECORD, Vantage};
pub use encoding::decode_text;
pub use error::Error;
pub use reader::{Reader, Survey};
pub use record::{Heading, Interface, Packet, Record};
