//! A network-wide query in two parts: each switch tests its own events and exports those that
//! matter, and one *checker* runs the rest.
//!
//! `split` divides a query, and `echoes` adds what allows for skew between clocks. `records` has the
//! exported events as bytes, and `key` says how they can be shared among several checkers.

mod echoes;
mod key;
mod records;
mod split;

pub use records::{Cursor, Event, Parcel, Record, RecordWriter};
pub use split::{MARKS, Part, Split, mark};
