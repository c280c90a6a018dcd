//! Values that Rust code gives a query: a macro's `{expr}`, or a parameter of the catalogue.

use std::fmt;
use std::time::Duration;

use ofpp_wire::{DurationText, Member, Type};

/// What a place in a query takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// One value of this type.
    Value(Type),
    /// A set of such values.
    Set(Type),
    /// A duration.
    Duration,
}

/// A value from Rust. Like a literal, it takes its type from the place where it is used.
#[derive(Clone, Debug)]
pub enum Argument {
    /// A duration.
    Duration(Duration),
    /// A set. A single value is a set of one.
    Members(Vec<Element>),
}

/// One entry of a set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Element {
    /// A value, a prefix or a range.
    Member(Member),
    /// What a query would put in quotes, such as a port's name.
    Text(String),
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Element::Member(member) => member.fmt(f),
            Element::Text(text) => write!(f, "{text:?}"),
        }
    }
}

impl From<&str> for Argument {
    fn from(text: &str) -> Argument {
        Argument::Members(vec![Element::Text(text.into())])
    }
}

impl From<Member> for Argument {
    fn from(member: Member) -> Argument {
        Argument::Members(vec![Element::Member(member)])
    }
}

/// The union of some sets.
impl FromIterator<Argument> for Argument {
    fn from_iter<I: IntoIterator<Item = Argument>>(sets: I) -> Argument {
        let members = sets.into_iter().flat_map(|set| match set {
            Argument::Members(members) => members,
            Argument::Duration(_) => Vec::new(),
        });
        Argument::Members(members.collect())
    }
}

/// How an error quotes it. A long set is cut short.
impl fmt::Display for Argument {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 16;
        match self {
            Argument::Duration(duration) => DurationText(*duration).fmt(f),
            Argument::Members(members) if members.len() == 1 => members[0].fmt(f),
            Argument::Members(members) => {
                let shown: Vec<_> = members.iter().take(SHOWN).map(ToString::to_string).collect();
                let rest = if members.len() > SHOWN { ", ..." } else { "" };
                write!(f, "[{}{rest}]", shown.join(", "))
            }
        }
    }
}
