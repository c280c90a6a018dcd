//! The encoding of numbers, text, values and reports.

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use super::MAX_TEXT;
use crate::openflow::{DecodeError, Reader};
use crate::tree::MAX_WITNESS;
use crate::{
    Cap, Counted, DropReason, Field, Gap, Headers, Limits, Link, MacAddr, Member, Observation,
    Overflow, Port, RawMatch, Sighting, Statistics, SwitchName, Time, Value,
};

pub(crate) type Decoded<T> = Result<T, DecodeError>;

/// A type whose encoding needs no context.
pub(crate) trait Wire: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn get(r: &mut Reader) -> Decoded<Self>;

    fn bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.put(&mut out);
        out
    }
}

/// A struct is its fields, in the order given.
macro_rules! record {
    ($type:ident { $($field:ident),* } $(..$rest:expr)?) => {
        impl Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out);)*
            }

            fn get(r: &mut Reader) -> Decoded<Self> {
                Ok($type { $($field: Wire::get(r)?,)* $(..$rest)? })
            }
        }
    };
}

/// An enum is a tag, then the fields of that variant.
macro_rules! choice {
    ($type:ident, $what:literal { $($tag:literal $variant:ident $(($($field:ident),*))?),* }) => {
        impl Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                match self {
                    $($type::$variant $(($($field),*))? => {
                        out.push($tag);
                        $($($field.put(out);)*)?
                    })*
                }
            }

            fn get(r: &mut Reader) -> Decoded<Self> {
                match r.u8()? {
                    $($tag => {
                        $($(let $field = Wire::get(r)?;)*)?
                        Ok($type::$variant $(($($field),*))?)
                    })*
                    tag => Err(unknown(r, $what, tag)),
                }
            }
        }
    };
}

pub(super) use {choice, record};

pub(super) fn unknown(r: &Reader, what: &str, tag: impl std::fmt::Display) -> DecodeError {
    r.error(format!("there is no {what} {tag}"))
}

/// Seven bits a byte, the lowest first.
impl Wire for u64 {
    #[inline]
    fn put(&self, out: &mut Vec<u8>) {
        let mut rest = *self;
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }

    #[inline(always)]
    fn get(r: &mut Reader) -> Decoded<u64> {
        let mut number = 0;
        for (place, &byte) in r.unread().iter().take(10).enumerate() {
            let (bits, shift) = (u64::from(byte & 0x7f), 7 * place);
            number |= bits << shift;
            if byte < 0x80 && bits << shift >> shift == bits {
                return r.take(place + 1).map(|_| number);
            }
        }
        r.take(10)?;
        Err(r.error("a number has more than 64 bits"))
    }
}

/// A type that is encoded as another.
macro_rules! carried {
    ($($type:ty as $carrier:ty: $to:expr, $from:expr;)*) => {$(
        impl Wire for $type {
            fn put(&self, out: &mut Vec<u8>) {
                let to: fn(&$type) -> $carrier = $to;
                to(self).put(out);
            }

            fn get(r: &mut Reader) -> Decoded<$type> {
                let from: fn($carrier) -> Option<$type> = $from;
                let carried = <$carrier>::get(r)?;
                from(carried).ok_or_else(|| unknown(r, stringify!($type), carried))
            }
        }
    )*};
}

pub(super) use carried;

carried! {
    u8 as u64: |&n| n.into(), |n| n.try_into().ok();
    u16 as u64: |&n| n.into(), |n| n.try_into().ok();
    u32 as u64: |&n| n.into(), |n| n.try_into().ok();
    usize as u64: |&n| n as u64, |n| n.try_into().ok();
    i64 as u64: |&n| ((n << 1) ^ (n >> 63)) as u64, |n| Some((n >> 1) as i64 ^ -((n & 1) as i64));
    bool as u64: |&flag| flag.into(), |n| (n <= 1).then_some(n == 1);
    Time as u64: |time| time.as_nanos(), |n| (n <= Time::MAX.as_nanos()).then(|| Time::from_nanos(n));
    Duration as u64: |&span| (Time::ZERO + span).as_nanos(), |n| Some(Duration::from_nanos(n));
    Port as u32: |port| port.number(), |n| Some(Port::new(n));
    Field as u8: |field| field.code(), Field::from_code;
    DropReason as u8: |reason| reason.code(), DropReason::from_code;
    Link as u16: |link| link.link_type(), Link::from_link_type;
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        self.iter().for_each(|inner| inner.put(out));
    }

    fn get(r: &mut Reader) -> Decoded<Self> {
        bool::get(r)?.then(|| T::get(r)).transpose()
    }
}

pub(super) fn put_list<T>(items: &[T], out: &mut Vec<u8>, put: impl Fn(&T, &mut Vec<u8>)) {
    items.len().put(out);
    items.iter().for_each(|item| put(item, out));
}

/// A count, refused before anything is made of it if it is above the limit.
pub(super) fn get_count(r: &mut Reader, limit: usize, what: &str) -> Decoded<usize> {
    let count = usize::get(r)?;
    if count > limit { Err(r.error(format!("there are too many {what}"))) } else { Ok(count) }
}

pub(super) fn get_list<T: Wire>(r: &mut Reader, limit: usize, what: &str) -> Decoded<Vec<T>> {
    (0..get_count(r, limit, what)?).map(|_| T::get(r)).collect()
}

impl Wire for String {
    fn put(&self, out: &mut Vec<u8>) {
        let kept = self.floor_char_boundary(MAX_TEXT);
        kept.put(out);
        out.extend(&self.as_bytes()[..kept]);
    }

    fn get(r: &mut Reader) -> Decoded<String> {
        let length = get_count(r, MAX_TEXT, "bytes of text")?;
        String::from_utf8(r.take(length)?.to_vec()).map_err(|_| r.error("text is not UTF-8"))
    }
}

impl Wire for SwitchName {
    fn put(&self, out: &mut Vec<u8>) {
        String::from(*self).put(out);
    }

    fn get(r: &mut Reader) -> Decoded<SwitchName> {
        String::get(r)?.parse().map_err(|cause: crate::ValueError| r.error(cause.to_string()))
    }
}

impl Wire for MacAddr {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend(self.octets());
    }

    fn get(r: &mut Reader) -> Decoded<MacAddr> {
        r.array().map(MacAddr::new)
    }
}

impl Wire for IpAddr {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            IpAddr::V4(address) => out.extend([4].into_iter().chain(address.octets())),
            IpAddr::V6(address) => out.extend([6].into_iter().chain(address.octets())),
        }
    }

    fn get(r: &mut Reader) -> Decoded<IpAddr> {
        match r.u8()? {
            4 => r.array::<4>().map(IpAddr::from),
            6 => r.array::<16>().map(IpAddr::from),
            version => Err(unknown(r, "IP version", version)),
        }
    }
}

impl Wire for IpNet {
    fn put(&self, out: &mut Vec<u8>) {
        self.addr().put(out);
        self.prefix_len().put(out);
    }

    fn get(r: &mut Reader) -> Decoded<IpNet> {
        let (address, length) = (IpAddr::get(r)?, u8::get(r)?);
        IpNet::new(address, length).map_err(|_| unknown(r, "prefix length", length))
    }
}

choice!(Value, "kind of value" {
    0 Number(n), 1 Port(port), 2 Flag(flag), 3 Mac(mac), 4 Ip(ip), 5 DropReason(reason),
    6 Switch(name)
});
choice!(Member, "kind of set member" { 0 Value(value), 1 Prefix(prefix), 2 Range(low, high) });
choice!(Cap, "cap" { 0 Runs, 1 Work, 2 Bytes, 3 Time });
// The cap on bytes came later, so it travels as an extra.
record!(Limits { runs, work }..Limits::default());
record!(Counted { count, span });
record!(Sighting { observation, packet, time, headers, switch });
record!(Observation { name, negative });
record!(Overflow { time, cap, total });
record!(Gap { until, total, cause });
// The other counters came later, so they travel as extras.
record!(Statistics { packets, matches, live_runs, memory, overflows }..Statistics::default());

impl Wire for Headers {
    fn put(&self, out: &mut Vec<u8>) {
        self.link.put(out);
        self.length.put(out);
        self.bytes.len().put(out);
        out.extend(&self.bytes);
    }

    fn get(r: &mut Reader) -> Decoded<Headers> {
        let (link, length) = (Link::get(r)?, u32::get(r)?);
        let kept = get_count(r, Headers::MAX, "header bytes")?;
        Ok(Headers { link, length, bytes: r.take(kept)?.to_vec() })
    }
}

/// The other parts came later, so they travel as extras.
impl Wire for RawMatch {
    fn put(&self, out: &mut Vec<u8>) {
        self.time.put(out);
        self.packet.put(out);
        self.uncertain.put(out);
        put_list(&self.witness, out, Wire::put);
        self.headers.put(out);
    }

    fn get(r: &mut Reader) -> Decoded<RawMatch> {
        Ok(RawMatch {
            time: Wire::get(r)?,
            packet: Wire::get(r)?,
            uncertain: Wire::get(r)?,
            witness: get_list(r, MAX_WITNESS, "witness values")?,
            headers: Wire::get(r)?,
            sightings: Vec::new(),
            remarks: None,
            counted: None,
        })
    }
}
