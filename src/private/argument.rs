//! The Rust types that a `{expr}` may have. Each place has its own trait, for its own message.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::{Range, RangeInclusive};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use ofpp_wire::Member;
use varanus_lang::Argument;

use crate::{DropReason, MacAddr, Port, SwitchName, Value};

macro_rules! places {
    ($($name:ident: $message:literal, $note:literal;)*) => {$(
        #[diagnostic::on_unimplemented(message = $message, label = "this has the wrong type", note = $note)]
        pub trait $name {
            fn argument(&self) -> Argument;
        }

        places!(@pointers $name: &T, &mut T, Box<T>, Rc<T>, Arc<T>);
    )*};
    (@pointers $name:ident: $($pointer:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T: $name + ?Sized> $name for $pointer {
            fn argument(&self) -> Argument {
                T::argument(self)
            }
        }
    )*};
}

places! {
    DurationValue: "`{Self}` is not a duration", "use a `std::time::Duration`, such as `Duration::from_secs(10)`";
    PortValue: "`{Self}` is not a port", "use a `varanus::Port`, an integer or a name; test a set with `in`";
    NumberValue: "`{Self}` is not a number", "use an integer; test a set with `in`";
    IpValue: "`{Self}` is not an IP address", "use an `IpAddr`, `Ipv4Addr` or `Ipv6Addr`; test a prefix or a set with `in`";
    MacValue: "`{Self}` is not a MAC address", "use a `varanus::MacAddr` or a `[u8; 6]`; test a set with `in`";
    FlagValue: "`{Self}` is not a flag", "use a `bool`";
    ReasonValue: "`{Self}` is not a drop reason", "use a `varanus::DropReason`; test a set with `in`";
    SwitchValue: "`{Self}` is not a switch's name", "use a string or a `varanus::SwitchName`; test a set with `in`";
    SwitchSet: "`{Self}` is not a set of switches", "use a string or a `varanus::SwitchName`, or an array, slice, `Vec` or set of them";
    PortSet: "`{Self}` is not a set of ports", "use a `varanus::Port`, an integer, a name or a range, or an array, slice, `Vec` or set of them";
    NumberSet: "`{Self}` is not a set of numbers", "use an integer or a range, or an array, slice, `Vec` or set of them";
    IpSet: "`{Self}` is not a set of IP addresses", "use an address or a prefix (`varanus::IpNet`), or an array, slice, `Vec` or set of them";
    MacSet: "`{Self}` is not a set of MAC addresses", "use a `varanus::MacAddr`, or an array, slice, `Vec` or set of them";
    FlagSet: "`{Self}` is not a set of flags", "use a `bool`, or an array of them";
    ReasonSet: "`{Self}` is not a set of drop reasons", "use a `varanus::DropReason`, or an array, slice, `Vec` or set of them";
}

/// Implements each trait for one type, by one conversion.
macro_rules! accept {
    ($($name:ident),+: $type:ty, $convert:expr) => {$(
        #[diagnostic::do_not_recommend]
        impl $name for $type {
            fn argument(&self) -> Argument {
                $convert(self).into()
            }
        }
    )+};
}

accept!(DurationValue: Duration, |&duration| Argument::Duration(duration));
accept!(PortValue, PortSet: Port, value);
accept!(PortValue, PortSet, SwitchValue, SwitchSet: str, name);
accept!(PortValue, PortSet, SwitchValue, SwitchSet: String, name);
accept!(PortValue, PortSet, SwitchValue, SwitchSet: Cow<'_, str>, name);
accept!(SwitchValue, SwitchSet: SwitchName, value);
accept!(ReasonValue, ReasonSet: DropReason, value);
accept!(FlagValue, FlagSet: bool, value);
accept!(MacValue, MacSet: MacAddr, value);
accept!(MacValue, MacSet: [u8; 6], |&octets| value(&MacAddr::new(octets)));
accept!(IpValue, IpSet: IpAddr, value);
accept!(IpValue, IpSet: Ipv4Addr, value);
accept!(IpValue, IpSet: Ipv6Addr, value);
accept!(IpSet: IpNet, prefix);
accept!(IpSet: Ipv4Net, prefix);
accept!(IpSet: Ipv6Net, prefix);

macro_rules! integers {
    ($($type:ty),*) => {$(
        accept!(NumberValue, NumberSet, PortValue, PortSet: $type, |&it| value(&number(it)));
        accept!(NumberSet, PortSet: RangeInclusive<$type>, |it: &RangeInclusive<$type>| {
            Member::Range(number(*it.start()), number(*it.end()))
        });
        accept!(NumberSet, PortSet: Range<$type>, |it: &Range<$type>| match it.clone().next_back() {
            Some(last) => Member::Range(number(it.start), number(last)).into(),
            None => Argument::Members(Vec::new()),
        });
    )*};
}

integers!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize);

macro_rules! collections {
    ($($name:ident),*) => {$(
        collections!(@one $name [] [T]);
        collections!(@one $name [const N: usize] [T; N]);
        collections!(@one $name [] Vec<T>);
        collections!(@one $name [] BTreeSet<T>);
        collections!(@one $name [S] HashSet<T, S>);
    )*};
    (@one $name:ident [$($generics:tt)*] $type:ty) => {
        #[diagnostic::do_not_recommend]
        impl<T: $name, $($generics)*> $name for $type {
            fn argument(&self) -> Argument {
                self.iter().map(T::argument).collect()
            }
        }
    };
}

collections!(PortSet, NumberSet, IpSet, MacSet, FlagSet, ReasonSet, SwitchSet);

fn value<T: Copy + Into<Value>>(value: &T) -> Member {
    Member::Value((*value).into())
}

fn name(name: &str) -> Argument {
    name.into()
}

fn prefix<T: Copy + Into<IpNet>>(prefix: &T) -> Member {
    Member::Prefix((*prefix).into().trunc())
}

/// A negative number becomes one that fits no field, so that installing the query fails.
fn number(integer: impl TryInto<u64>) -> u64 {
    integer.try_into().unwrap_or(u64::MAX)
}
