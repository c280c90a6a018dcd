//! The parts of a message: big-endian numbers, padding, and type-length-value items.

use std::net::{Ipv4Addr, Ipv6Addr};

use ofpp_wire::{MacAddr, Port};

use crate::{DecodeError, Reader};

pub type Decoded<T> = Result<T, DecodeError>;

/// Something with one layout in a message. A list or bytes go on to the end of what holds them.
pub(crate) trait Layout: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn get(r: &mut Reader) -> Decoded<Self>;

    fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.put(&mut out);
        out
    }
}

macro_rules! fixed {
    ($($type:ty: $to:expr, $from:expr;)*) => {$(
        impl Layout for $type {
            fn put(&self, out: &mut Vec<u8>) {
                out.extend($to(*self));
            }

            fn get(r: &mut Reader) -> Decoded<$type> {
                r.array().map($from)
            }
        }
    )*};
}

fixed! {
    u8: u8::to_be_bytes, u8::from_be_bytes;
    u16: u16::to_be_bytes, u16::from_be_bytes;
    u32: u32::to_be_bytes, u32::from_be_bytes;
    u64: u64::to_be_bytes, u64::from_be_bytes;
    MacAddr: MacAddr::octets, MacAddr::new;
    Port: |port: Port| port.number().to_be_bytes(), |bytes| Port::exact(u32::from_be_bytes(bytes));
    Ipv4Addr: |ip: Ipv4Addr| ip.octets(), Ipv4Addr::from_octets;
    Ipv6Addr: |ip: Ipv6Addr| ip.octets(), Ipv6Addr::from_octets;
}

impl<T: Layout> Layout for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.iter().for_each(|item| item.put(out));
    }

    fn get(r: &mut Reader) -> Decoded<Vec<T>> {
        r.until_end(T::get)
    }
}

/// A struct is its fields in the order given, each followed by `+ N` bytes of padding.
macro_rules! layout {
    ($type:ident { $($field:ident $(+ $padding:literal)?),* }) => {
        impl $crate::layout::Layout for $type {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out); $(out.extend([0; $padding]);)?)*
            }

            fn get(r: &mut $crate::Reader) -> $crate::layout::Decoded<Self> {
                $(let $field = Layout::get(r)?; $(r.take($padding)?;)?)*
                Ok($type { $($field),* })
            }
        }
    };
}

pub(crate) use layout;

const ITEM_HEADER: usize = 4;
const ALIGNMENT: usize = 8;

/// Whether an item's length counts the zeros that bring it to a multiple of eight bytes.
#[derive(Clone, Copy, PartialEq)]
pub enum Padding {
    Counted,
    Uncounted,
}

/// A length that does not fit is cut here, and makes the whole message too long as well.
pub fn put_item(out: &mut Vec<u8>, kind: u16, value: &[u8], padding: Padding) {
    let bare = ITEM_HEADER + value.len();
    let padded = bare.next_multiple_of(ALIGNMENT);
    kind.put(out);
    (if padding == Padding::Counted { padded } else { bare } as u16).put(out);
    out.extend(value);
    out.extend(std::iter::repeat_n(0, padded - bare));
}

pub fn get_item<'a>(r: &mut Reader<'a>, padding: Padding) -> Decoded<(u16, Reader<'a>)> {
    let (kind, length) = (r.u16()?, usize::from(r.u16()?));
    let padded = length.next_multiple_of(ALIGNMENT);
    if length < ITEM_HEADER || (padding == Padding::Counted && padded != length) {
        return Err(r.error(format!("an item of type {kind} cannot have {length} bytes")));
    }
    let value = r.part(length - ITEM_HEADER)?;
    r.take(padded - length)?;
    Ok((kind, value))
}
