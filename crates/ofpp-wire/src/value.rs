//! Field values, and their text.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::text::parse_number;
use crate::{DropReason, Port, SwitchName, Type, ValueError};

/// The value of a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Value {
    /// A number of any width.
    Number(u64),
    /// A switch port.
    Port(Port),
    /// A flag.
    Flag(bool),
    /// An Ethernet address.
    Mac(MacAddr),
    /// An IP address. An IPv4 address never equals an IPv6 one.
    Ip(IpAddr),
    /// Why a packet was dropped.
    #[serde(rename = "reason")]
    DropReason(DropReason),
    /// The name of a switch.
    Switch(SwitchName),
}

/// For the other Varanus crates; not promised to programs.
#[doc(hidden)]
impl Value {
    /// Reads text as a value of the given type. Numbers are decimal, or hexadecimal after `0x`.
    pub fn parse(value_type: Type, text: &str) -> Result<Value, ValueError> {
        let value = match value_type {
            Type::Port => Some(Value::Port(text.parse()?)),
            Type::Mac => Some(Value::Mac(text.parse()?)),
            Type::DropReason => Some(Value::DropReason(text.parse()?)),
            Type::Switch => Some(Value::Switch(text.parse()?)),
            Type::Ip => text.parse().ok().map(Value::Ip),
            Type::Number(_) => parse_number(text).map(Value::Number),
            Type::Flag => match text.to_ascii_lowercase().as_str() {
                "true" | "1" => Some(Value::Flag(true)),
                "false" | "0" => Some(Value::Flag(false)),
                _ => None,
            },
        };
        let value = value.ok_or_else(|| ValueError::not_a(value_type, text))?;
        value.check(value_type).map(|()| value)
    }

    /// Checks that a field of the given type can hold this value.
    pub fn check(self, value_type: Type) -> Result<(), ValueError> {
        match (self, value_type.max()) {
            (Value::Number(number), Some(max)) if number > max => {
                Err(ValueError(format!("{number} is above the largest value, {max}")))
            }
            _ if self.value_type().compares_with(value_type) => Ok(()),
            _ => Err(ValueError::not_a(value_type, &self.to_string())),
        }
    }

    pub fn value_type(self) -> Type {
        match self {
            Value::Number(_) => Type::Number(64),
            Value::Port(_) => Type::Port,
            Value::Flag(_) => Type::Flag,
            Value::Mac(_) => Type::Mac,
            Value::Ip(_) => Type::Ip,
            Value::DropReason(_) => Type::DropReason,
            Value::Switch(_) => Type::Switch,
        }
    }

    /// The value as trace files and match lines hold it.
    pub fn to_json(self) -> serde_json::Value {
        match self {
            Value::Number(number) => number.into(),
            Value::Flag(flag) => flag.into(),
            Value::Switch(name) => name.as_str().into(),
            Value::Port(port) if port.name().is_none() => port.number().into(),
            _ => self.to_string().into(),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Number(number) => number.fmt(f),
            Value::Port(port) => port.fmt(f),
            Value::Flag(flag) => flag.fmt(f),
            Value::Mac(mac) => mac.fmt(f),
            Value::Ip(ip) => ip.fmt(f),
            Value::DropReason(reason) => reason.fmt(f),
            // Quoted, as in a query, since it can be any text.
            Value::Switch(name) => write!(f, "{name:?}"),
        }
    }
}

/// A Rust type that a field of a typed match can have.
pub trait FromValue: Sized {
    /// The value, or `None` if it has another type or does not fit.
    fn from_value(value: Value) -> Option<Self>;
}

macro_rules! conversions {
    ($($variant:ident: $($type:ty),+;)*) => {$($(
        impl From<$type> for Value {
            fn from(value: $type) -> Value {
                Value::$variant(value.into())
            }
        }

        impl FromValue for $type {
            fn from_value(value: Value) -> Option<$type> {
                match value {
                    Value::$variant(inner) => inner.try_into().ok(),
                    _ => None,
                }
            }
        }
    )+)*};
}

conversions! {
    Number: u8, u16, u32, u64;
    Port: Port;
    Flag: bool;
    Mac: MacAddr;
    Ip: IpAddr;
    DropReason: DropReason;
    Switch: SwitchName;
}

impl From<Ipv4Addr> for Value {
    fn from(address: Ipv4Addr) -> Value {
        Value::Ip(address.into())
    }
}

impl From<Ipv6Addr> for Value {
    fn from(address: Ipv6Addr) -> Value {
        Value::Ip(address.into())
    }
}

/// An Ethernet address, written `aa:bb:cc:00:00:01`.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct MacAddr([u8; 6]);

impl MacAddr {
    /// `ff:ff:ff:ff:ff:ff`.
    pub const BROADCAST: MacAddr = MacAddr([0xff; 6]);

    /// The address with these bytes, in wire order.
    pub const fn new(octets: [u8; 6]) -> MacAddr {
        MacAddr(octets)
    }

    /// The bytes, in wire order.
    pub const fn octets(self) -> [u8; 6] {
        self.0
    }

    /// Whether the group bit is set, as it is in the broadcast address.
    pub const fn is_multicast(self) -> bool {
        self.0[0] & 1 == 1
    }
}

impl From<[u8; 6]> for MacAddr {
    fn from(octets: [u8; 6]) -> MacAddr {
        MacAddr(octets)
    }
}

impl FromStr for MacAddr {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<MacAddr, ValueError> {
        let octet = |part: &str| {
            let plain = part.len() <= 2 && part.bytes().all(|b| b.is_ascii_hexdigit());
            u8::from_str_radix(part, 16).ok().filter(|_| plain)
        };
        let octets: Option<Vec<u8>> = text.splitn(7, [':', '-']).map(octet).collect();
        octets
            .and_then(|octets| octets.try_into().ok().map(MacAddr))
            .ok_or_else(|| ValueError::not_a(Type::Mac, text))
    }
}

impl TryFrom<String> for MacAddr {
    type Error = ValueError;

    fn try_from(text: String) -> Result<MacAddr, ValueError> {
        text.parse()
    }
}

impl From<MacAddr> for String {
    fn from(mac: MacAddr) -> String {
        mac.to_string()
    }
}

impl fmt::Display for MacAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

impl fmt::Debug for MacAddr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_read_in_any_letter_case() {
        let read = |value_type, text| Value::parse(value_type, text).unwrap().to_string();
        assert_eq!(read(Type::Mac, "AA-BB-cc-0-00-01"), "aa:bb:cc:00:00:01");
        assert_eq!(read(Type::Number(16), "0X86DD"), "34525");
        assert_eq!(read(Type::Port, "Drop"), "drop");
        assert_eq!(read(Type::Port, "0xfffb"), "flood");
        assert_eq!(read(Type::Ip, "2001:DB8::1"), "2001:db8::1");
    }

    #[test]
    fn text_of_another_type_or_size_is_refused() {
        for (value_type, text) in [
            (Type::Number(8), "256"),
            (Type::Number(8), "+1"),
            (Type::Number(8), "é"),
            (Type::Port, "4294967296"),
            (Type::Mac, "aa:bb:cc:00:00"),
            (Type::Mac, "aa:bb:cc:00:00:01:02"),
            (Type::Ip, "10.0.0"),
        ] {
            assert!(Value::parse(value_type, text).is_err(), "{text}");
        }
    }
}
