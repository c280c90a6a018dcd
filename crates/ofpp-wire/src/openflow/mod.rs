//! What messages of every OpenFlow version have in common: the `header`, and a `reader` for what
//! follows it.

mod header;
mod reader;

pub use header::{Header, TooLong, kind};
pub use reader::{DecodeError, Reader};
