//! Sets of values, prefixes and ranges.

use std::fmt;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::{Type, Value, ValueError};

/// One entry of a [`Set`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Member {
    /// One value.
    Value(Value),
    /// The addresses under a prefix, of its own IP version only.
    Prefix(IpNet),
    /// The numbers or port numbers from the first to the second, both included.
    Range(u64, u64),
}

impl Member {
    /// Whether the value is, or lies in, this member.
    pub fn contains(&self, value: Value) -> bool {
        match (*self, value) {
            (Member::Value(member), _) => member == value,
            (Member::Prefix(prefix), Value::Ip(address)) => prefix.contains(&address),
            (Member::Range(low, high), Value::Number(number)) => (low..=high).contains(&number),
            (Member::Range(low, high), Value::Port(port)) => {
                (low..=high).contains(&port.number().into())
            }
            _ => false,
        }
    }

    /// Checks that this member suits a field of the given type.
    pub fn check(&self, value_type: Type) -> Result<(), ValueError> {
        match (*self, value_type) {
            (Member::Value(value), _) => value.check(value_type),
            (Member::Prefix(_), Type::Ip) => Ok(()),
            (Member::Range(low, high), _) if low > high => {
                Err(ValueError(format!("the range {self} is empty")))
            }
            (Member::Range(_, high), Type::Number(_)) => Value::Number(high).check(value_type),
            (Member::Range(_, high), Type::Port) => Value::Number(high).check(Type::Number(32)),
            _ => Err(ValueError::not_a(value_type, &self.to_string())),
        }
    }
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Member::Value(value) => value.fmt(f),
            Member::Prefix(prefix) => prefix.fmt(f),
            Member::Range(low, high) => write!(f, "{low}..={high}"),
        }
    }
}

/// What follows `in`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Set(pub Vec<Member>);

impl Set {
    /// Scans the members. The engine builds an index instead.
    pub fn contains(&self, value: Value) -> bool {
        self.0.iter().any(|member| member.contains(value))
    }
}

impl fmt::Display for Set {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let members: Vec<String> = self.0.iter().map(Member::to_string).collect();
        write!(f, "[{}]", members.join(", "))
    }
}
