//! Agreeing on a version.

use crate::Reader;
use crate::layout::{Decoded, Layout, Padding, get_item, put_item};

const VERSION_BITMAP: u16 = 1;

/// The first message on a connection, which offers versions.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    pub(crate) version: u8,
    pub(crate) elements: Vec<u8>,
}

impl Hello {
    /// Offers these version bytes, which are below 32.
    pub fn new(versions: impl IntoIterator<Item = u8>) -> Hello {
        let bit = |version: u8| 1u32.checked_shl(version.into()).unwrap_or(0);
        let bitmap = versions.into_iter().fold(0, |bitmap, version| bitmap | bit(version));
        let mut elements = Vec::new();
        put_item(&mut elements, VERSION_BITMAP, &bitmap.to_bytes(), Padding::Uncounted);
        Hello { version: bitmap.checked_ilog2().unwrap_or(0) as u8, elements }
    }

    /// The version bytes offered. Without a bitmap, those are all up to the header's.
    pub fn versions(&self) -> Vec<u8> {
        match Hello::bitmap(&mut Reader::new(&self.elements)) {
            Ok(bitmap) => (1..32).filter(|version| bitmap >> version & 1 == 1).collect(),
            Err(_) => (1..=self.version).collect(),
        }
    }

    /// The highest version that both offer.
    pub fn agree(&self, other: &Hello) -> Option<u8> {
        let theirs = other.versions();
        self.versions().into_iter().rfind(|version| theirs.contains(version))
    }

    fn bitmap(elements: &mut Reader) -> Decoded<u32> {
        loop {
            if let (VERSION_BITMAP, mut words) = get_item(elements, Padding::Uncounted)? {
                return words.u32();
            }
        }
    }
}
