//! Every value as 64-bit cells, so that comparing and hashing need no types.
//!
//! An IP address takes two cells, and anything else one. A value's first cell says whether it is
//! defined.

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::LazyLock;

use ofpp_wire::{DropReason, Field, MacAddr, Port, SwitchName, Type, Value};

/// The first cell of a field that the packet does not have. A second cell is then 0.
pub(crate) const UNDEFINED: u64 = u64::MAX;
/// The first cell of an IPv4 address.
pub(crate) const IPV4: u64 = 0;

/// A value. One that takes a single cell has 0 for its second.
pub(crate) type Cells = [u64; 2];

/// Two cells hold 128 bits, and there are more values than that: IPv6, IPv4 and none. So an IPv6
/// address's high half is stored XORed with this secret. Two networks in 2^64 would then read as
/// [`IPV4`] or [`UNDEFINED`], and no sender can know which. A prefix is still one range.
pub(crate) static IPV6_MASK: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(0));

/// How many cells a value of this type takes.
pub(crate) const fn width(value_type: Type) -> usize {
    if matches!(value_type, Type::Ip) { 2 } else { 1 }
}

/// The cells at some offsets.
#[inline(always)]
pub(crate) fn pick(cells: &[u64], offsets: &[usize]) -> impl Iterator<Item = u64> + Clone {
    offsets.iter().map(move |&offset| cells[offset])
}

/// What a field's cells hold if the packet does not give it.
pub(crate) fn absent(field: Field) -> Cells {
    [if field.always_defined() { 0 } else { UNDEFINED }, 0]
}

#[inline(always)]
pub(crate) fn of_ipv6(address: u128) -> Cells {
    [(address >> 64) as u64 ^ *IPV6_MASK, address as u64]
}

pub(crate) fn of_value(value: Value) -> Cells {
    let cell = match value {
        Value::Number(number) => number,
        Value::Port(port) => port.number().into(),
        Value::Flag(flag) => flag.into(),
        Value::DropReason(reason) => reason.code().into(),
        Value::Switch(name) => name.number().into(),
        Value::Mac(mac) => mac.octets().iter().fold(0, |cell, &octet| cell << 8 | u64::from(octet)),
        Value::Ip(IpAddr::V4(address)) => return [IPV4, address.to_bits().into()],
        Value::Ip(IpAddr::V6(address)) => return of_ipv6(address.to_bits()),
        _ => UNDEFINED,
    };
    [cell, 0]
}

/// Undoes [`of_value`].
pub(crate) fn value([first, second]: Cells, value_type: Type) -> Option<Value> {
    Some(match (value_type, first) {
        (_, UNDEFINED) => return None,
        (Type::Switch, _) => SwitchName::from_number(first as u32)?.into(),
        (Type::Ip, IPV4) => plain_value(second, value_type),
        (Type::Ip, high) => {
            Ipv6Addr::from_bits(u128::from(high ^ *IPV6_MASK) << 64 | u128::from(second)).into()
        }
        _ => plain_value(first, value_type),
    })
}

/// The value that a number from a header stands for. An address is IPv4.
pub(crate) fn plain_value(number: u64, value_type: Type) -> Value {
    match value_type {
        Type::Port => Port::new(number as u32).into(),
        Type::Flag => (number != 0).into(),
        Type::Ip => Ipv4Addr::from(number as u32).into(),
        Type::Mac => {
            let [_, _, octets @ ..] = number.to_be_bytes();
            MacAddr::new(octets).into()
        }
        Type::DropReason => DropReason::from_code(number as u8).unwrap_or(DropReason::Other).into(),
        _ => number.into(),
    }
}
