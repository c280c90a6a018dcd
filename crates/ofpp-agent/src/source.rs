//! What the source of events knows, and so which queries it can serve.

use std::collections::BTreeMap;

use ofpp_wire::tree::Stages;
use ofpp_wire::{Field, Layer, PortRef, Ports};

pub struct Source {
    /// `None` until the source gives them.
    pub ports: Option<Ports>,
    /// The fields that it cannot give, each with the cause.
    pub unknown: BTreeMap<Field, String>,
}

impl Default for Source {
    fn default() -> Source {
        let no_reasons =
            (Field::DropReason, "this switch does not say why it drops packets".into());
        Source { ports: None, unknown: [no_reasons].into() }
    }
}

impl Source {
    pub fn knowledge(&self) -> Knowledge {
        Knowledge { has_ports: self.ports.is_some(), unknown: self.unknown.clone() }
    }
}

/// As much of a [`Source`] as decides which queries it can serve.
pub struct Knowledge {
    has_ports: bool,
    unknown: BTreeMap<Field, String>,
}

impl Knowledge {
    /// Why a query would give wrong answers here, if it would.
    pub fn objection(&self, query: &Stages) -> Option<String> {
        if !self.has_ports && query.uses_port_names() {
            let cause = "it uses port names, but this switch does not give them; use port numbers";
            return Some(cause.into());
        }
        let (field, cause) = self.unknown.iter().find(|(field, _)| query.reads(**field))?;
        Some(format!("it reads `{field}`, but {cause}"))
    }
}

/// The fields of a query that a source which reads only a packet's headers may lack.
pub fn deep_fields(query: &Stages) -> Vec<Field> {
    use Layer::{Bfd, Lacp, Payload, Quoted, Vrrp};
    let is_deep = |field: Field| {
        field == Field::Fingerprint || matches!(field.layer(), Payload | Quoted | Vrrp | Bfd | Lacp)
    };
    query.fields().into_iter().filter(|&field| is_deep(field)).collect()
}

/// The ports that a query refers to, and which of them are missing.
pub struct WatchedPorts {
    ports: Vec<PortRef>,
    /// Places in that list.
    missing: Vec<u16>,
    has_news: bool,
}

impl WatchedPorts {
    pub fn new(ports: Vec<PortRef>, source: &Source) -> WatchedPorts {
        let mut watched = WatchedPorts { ports, missing: Vec::new(), has_news: false };
        source.ports.iter().for_each(|ports| watched.update(ports));
        watched
    }

    pub fn update(&mut self, ports: &Ports) {
        let lacking = (0..).zip(&self.ports).filter(|(_, port)| !ports.has(port));
        let missing: Vec<u16> = lacking.map(|(place, _)| place).collect();
        self.has_news |= missing != self.missing;
        self.missing = missing;
    }

    pub fn missing(&self) -> impl Iterator<Item = &PortRef> {
        self.missing.iter().map(|&place| &self.ports[usize::from(place)])
    }

    /// An owner that comes back may think a port missing which no longer is.
    pub fn tell_again(&mut self) {
        self.has_news = !self.ports.is_empty();
    }

    pub fn has_news(&self) -> bool {
        self.has_news
    }

    pub fn poll(&mut self) -> Option<Vec<u16>> {
        std::mem::take(&mut self.has_news).then(|| self.missing.clone())
    }
}
