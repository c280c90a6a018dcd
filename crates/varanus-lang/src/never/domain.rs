//! The values that a field may still have, as sorted intervals.

use std::net::IpAddr;
use std::rc::Rc;

use ofpp_wire::{DropReason, Field, Layer, Member, Port, Type, Value};

/// Values of different families never equal or adjoin one another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Family {
    Undefined,
    /// Numbers, ports, flags and MAC addresses. The checks keep these apart.
    Plain,
    Ipv4,
    Ipv6,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Interval {
    family: Family,
    low: u128,
    high: u128,
}

const UNDEFINED: Interval = Interval { family: Family::Undefined, low: 0, high: 0 };
const IPV4: Interval = Interval { family: Family::Ipv4, low: 0, high: u32::MAX as u128 };
const IPV6: Interval = Interval { family: Family::Ipv6, low: 0, high: u128::MAX };
const EVERYTHING: [Interval; 4] = [UNDEFINED, plain(0, u128::MAX), IPV4, IPV6];

const fn plain(low: u128, high: u128) -> Interval {
    Interval { family: Family::Plain, low, high }
}

/// A set of values, in which "undefined" is one more value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Domain(Rc<[Interval]>);

impl Domain {
    fn new(intervals: impl IntoIterator<Item = Interval>) -> Domain {
        let mut intervals: Vec<_> = intervals.into_iter().filter(|it| it.low <= it.high).collect();
        intervals.sort();
        intervals.dedup_by(|next, kept| {
            let joins = next.family == kept.family && next.low <= kept.high.saturating_add(1);
            if joins {
                kept.high = kept.high.max(next.high);
            }
            joins
        });
        Domain(intervals.into())
    }

    /// All that a field can be.
    pub fn of_field(field: Field) -> Domain {
        let values = match field.value_type() {
            Type::Ip if field.layer() == Layer::Arp => vec![IPV4],
            Type::Ip => vec![IPV4, IPV6],
            Type::Flag => vec![plain(0, 1)],
            Type::DropReason => vec![plain(0, DropReason::ALL.len() as u128 - 1)],
            Type::Mac => vec![plain(0, (1 << 48) - 1)],
            // `drop` has the highest number, and nothing arrives from there.
            Type::Port => {
                vec![plain(0, u128::from(Port::DROP.number()) - u128::from(field == Field::InPt))]
            }
            other => vec![plain(0, other.max().map_or(u128::MAX, u128::from))],
        };
        Domain::new(values.into_iter().chain((!field.always_defined()).then_some(UNDEFINED)))
    }

    pub fn of_members(members: &[Member]) -> Domain {
        Domain::new(members.iter().map(|member| match *member {
            Member::Value(value) => point(value),
            Member::Range(low, high) => plain(low.into(), high.into()),
            Member::Prefix(prefix) => Interval {
                high: point(Value::Ip(prefix.broadcast())).high,
                ..point(Value::Ip(prefix.network()))
            },
        }))
    }

    pub fn of_value(value: Value) -> Domain {
        Domain::new([point(value)])
    }

    pub fn of_numbers(numbers: &[u32]) -> Domain {
        Domain::new(numbers.iter().map(|&number| plain(number.into(), number.into())))
    }

    /// The numbers from one to the other, both included.
    pub fn between(low: u128, high: u128) -> Domain {
        Domain::new([plain(low, high)])
    }

    pub fn undefined() -> Domain {
        Domain::new([UNDEFINED])
    }

    pub fn defined() -> Domain {
        Domain::undefined().complement()
    }

    pub fn ipv4() -> Domain {
        Domain::new([IPV4])
    }

    pub fn ipv6() -> Domain {
        Domain::new([IPV6])
    }

    /// How many intervals there are, which is what working with it costs.
    pub fn size(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_defined(&self) -> bool {
        self.0.first() != Some(&UNDEFINED)
    }

    /// Whether just one value is left, and it is defined.
    pub fn is_single(&self) -> bool {
        self.is_defined() && matches!(*self.0, [only] if only.low == only.high)
    }

    /// The least and the greatest number, if the value is surely a number.
    pub fn bounds(&self) -> Option<(u128, u128)> {
        let (first, last) = (self.0.first()?, self.0.last()?);
        self.is_defined().then_some((first.low, last.high))
    }

    pub fn union(&self, other: &Domain) -> Domain {
        Domain::new(self.0.iter().chain(other.0.iter()).copied())
    }

    pub fn intersection(&self, other: &Domain) -> Domain {
        let (mut ours, mut theirs) = (&self.0[..], &other.0[..]);
        let mut common = Vec::new();
        while let ([a, our_rest @ ..], [b, their_rest @ ..]) = (ours, theirs) {
            if a.family == b.family && a.low.max(b.low) <= a.high.min(b.high) {
                common.push(Interval { low: a.low.max(b.low), high: a.high.min(b.high), ..*a });
            }
            if (a.family, a.high) < (b.family, b.high) {
                ours = our_rest
            } else {
                theirs = their_rest
            }
        }
        Domain(common.into())
    }

    pub fn complement(&self) -> Domain {
        let mut gaps = Vec::new();
        for whole in EVERYTHING {
            let mut next = Some(0);
            for taken in self.0.iter().filter(|it| it.family == whole.family) {
                let gap = next.zip(taken.low.checked_sub(1));
                gaps.extend(gap.map(|(low, high)| Interval { low, high, ..whole }));
                next = taken.high.checked_add(1);
            }
            gaps.extend(next.map(|low| Interval { low, ..whole }));
        }
        Domain::new(gaps)
    }

    /// What the values of a field become when a number is added, wrapping at the field's width.
    pub fn shifted(&self, field: Field, offset: i64) -> Domain {
        let Some(max) = field.value_type().max().filter(|_| offset != 0) else {
            return self.clone();
        };
        let (max, step) = (u128::from(max), u128::from(offset.cast_unsigned() & max));
        let within = self.intersection(&Domain::new([UNDEFINED, plain(0, max)]));
        Domain::new(within.0.iter().flat_map(|&interval| {
            let (low, high) = (interval.low + step, interval.high + step);
            match interval.family {
                Family::Plain if low > max => vec![plain(low & max, high & max)],
                Family::Plain if high > max => vec![plain(low, max), plain(0, high & max)],
                Family::Plain => vec![plain(low, high)],
                _ => vec![interval],
            }
        }))
    }
}

fn point(value: Value) -> Interval {
    let (family, number) = match value {
        Value::Ip(IpAddr::V4(address)) => (Family::Ipv4, address.to_bits().into()),
        Value::Ip(IpAddr::V6(address)) => (Family::Ipv6, address.to_bits()),
        Value::Number(number) => (Family::Plain, number.into()),
        Value::Port(port) => (Family::Plain, port.number().into()),
        Value::Flag(flag) => (Family::Plain, flag.into()),
        Value::DropReason(reason) => (Family::Plain, reason.code().into()),
        Value::Switch(name) => (Family::Plain, name.number().into()),
        Value::Mac(mac) => {
            (Family::Plain, mac.octets().iter().fold(0, |sum, &octet| sum << 8 | u128::from(octet)))
        }
        _ => return plain(0, u128::MAX),
    };
    Interval { family, low: number, high: number }
}
