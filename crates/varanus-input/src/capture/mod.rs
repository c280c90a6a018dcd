//! Captures: `pcap` and `pcapng` read the two formats, `link` names link types, and
//! `vantage` reads what link headers say of where a packet was seen.
//!
//! The readers are ours because they must say when a record has not all come, rather than wait for
//! it, and must count frames as Wireshark does. They borrow each packet and allocate nothing for it.

mod link;
mod pcap;
mod pcapng;
mod vantage;

pub(crate) use pcap::Pcap;
pub(crate) use pcapng::Pcapng;
pub use vantage::Vantage;

/// The largest pcap record or pcapng block, in bytes.
pub const MAX_RECORD: usize = 16 << 20;
/// The most interfaces in one pcapng section. It keeps their ports clear of the reserved numbers.
pub const MAX_INTERFACES: usize = 32_768;

/// A file's byte order. Callers check lengths first.
#[derive(Clone, Copy, Debug)]
enum Order {
    Little,
    Big,
}

macro_rules! read_integers {
    ($($type:ident),*) => {$(
        #[inline]
        fn $type(self, bytes: &[u8], at: usize) -> $type {
            let mut word = [0; size_of::<$type>()];
            word.copy_from_slice(&bytes[at..at + size_of::<$type>()]);
            match self {
                Order::Little => $type::from_le_bytes(word),
                Order::Big => $type::from_be_bytes(word),
            }
        }
    )*};
}

impl Order {
    const BOTH: [Order; 2] = [Order::Little, Order::Big];

    read_integers!(u16, u32, i64);
}

/// Refuses a record by its stated size, before any of it is waited for.
#[inline]
fn check_size(size: u32) -> Result<usize, String> {
    match size as usize {
        size @ ..=MAX_RECORD => Ok(size),
        _ => Err(format!(
            "this record claims {size} bytes, above the limit of {} MiB; the file may be damaged",
            MAX_RECORD >> 20
        )),
    }
}
