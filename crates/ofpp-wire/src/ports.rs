//! The ports that a switch has at some moment, and their names.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use crate::Port;

/// Ports with their names. A port may bear several names, and a name be borne by several ports.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ports {
    names: BTreeMap<Port, Vec<String>>,
    bearers: BTreeMap<String, BTreeSet<Port>>,
}

impl Ports {
    /// Adds a port, or more names to one. An empty name is no name.
    pub fn add(&mut self, port: Port, names: impl IntoIterator<Item = impl Into<String>>) {
        let own = self.names.entry(port).or_default();
        for name in names.into_iter().map(Into::<String>::into).filter(|name| !name.is_empty()) {
            if self.bearers.entry(name.clone()).or_default().insert(port) {
                own.push(name);
            }
        }
    }

    /// Each port with its names, by number.
    pub fn iter(&self) -> impl Iterator<Item = (Port, &[String])> {
        self.names.iter().map(|(&port, names)| (port, &names[..]))
    }

    /// A port's names, in the order given.
    pub fn names(&self, port: Port) -> &[String] {
        self.names.get(&port).map_or(&[], |names| names)
    }

    /// The ports that bear a name.
    pub fn bearing(&self, name: &str) -> impl Iterator<Item = Port> + use<'_> {
        self.bearers.get(name).into_iter().flatten().copied()
    }

    /// Whether there is such a port.
    pub fn has(&self, port: &PortRef) -> bool {
        match port {
            PortRef::Name(name) => self.bearers.contains_key(name),
            PortRef::Number(number) => self.names.contains_key(number),
        }
    }
}

/// A port as a query refers to it. It prints as the query would write it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum PortRef {
    /// By a name.
    Name(String),
    /// By its number.
    Number(Port),
}

impl fmt::Display for PortRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            PortRef::Name(name) => write!(f, "{name:?}"),
            PortRef::Number(number) => number.fmt(f),
        }
    }
}
