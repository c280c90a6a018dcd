//! What a query asks of its source: fields, ports and names.

use std::collections::BTreeSet;

use super::{Stages, Term, Test};
use crate::{Field, Member, PortRef, SwitchName, Value};

/// The most ports of one query whose coming and going is followed.
pub const MAX_WATCHED_PORTS: usize = 4000;

/// OpenFlow keeps the numbers from here on for ports such as `local`, which are always there.
const FIRST_RESERVED_PORT: u32 = 0xffff_ff00;

impl Stages {
    /// Whether a test or the witness reads this field.
    pub fn reads(&self, field: Field) -> bool {
        self.fields().contains(&field)
    }

    /// The fields that its tests and its witness read.
    pub fn fields(&self) -> BTreeSet<Field> {
        let tested = self.criteria().into_iter().flat_map(Test::references);
        tested.chain(self.witness.iter().copied()).map(|reference| reference.field).collect()
    }

    /// Whether it runs once over all switches, and not on each apart.
    pub fn is_network_wide(&self) -> bool {
        self.reads(Field::Switch)
    }

    /// The switches that it names.
    pub fn switches(&self) -> BTreeSet<SwitchName> {
        let values = self.criteria().into_iter().flat_map(|test| match test {
            Test::Eq(_, Term::Value(value)) | Test::Eq(Term::Value(value), _) => vec![*value],
            Test::In(_, set) => {
                let single =
                    |it: &Member| if let Member::Value(it) = it { Some(*it) } else { None };
                set.0.iter().filter_map(single).collect()
            }
            _ => Vec::new(),
        });
        values.filter_map(crate::FromValue::from_value).collect()
    }

    /// Whether it refers to some port by a name.
    pub fn uses_port_names(&self) -> bool {
        self.criteria().iter().any(|test| matches!(test, Test::Named(..)))
    }

    /// The names that it uses and then the port numbers, each in ascending order, up to
    /// [`MAX_WATCHED_PORTS`]. A range does not say that all its ports exist, so it is left out.
    pub fn ports(&self) -> Vec<PortRef> {
        let numbered = |value: &Value| match *value {
            Value::Port(port) if port.number() < FIRST_RESERVED_PORT => Some(PortRef::Number(port)),
            _ => None,
        };
        let mut ports = BTreeSet::new();
        for test in self.criteria() {
            match test {
                Test::Named(_, names) => ports.extend(names.iter().cloned().map(PortRef::Name)),
                Test::Eq(Term::Field(_), Term::Value(value))
                | Test::Eq(Term::Value(value), Term::Field(_)) => ports.extend(numbered(value)),
                Test::In(Term::Field(_), set) => {
                    ports.extend(set.0.iter().filter_map(|member| match member {
                        Member::Value(value) => numbered(value),
                        Member::Prefix(_) | Member::Range(..) => None,
                    }));
                }
                _ => {}
            }
        }
        ports.into_iter().take(MAX_WATCHED_PORTS).collect()
    }

    /// Every test that is not made of others.
    fn criteria(&self) -> Vec<&Test> {
        let blockers = self.stages.iter().flat_map(|stage| &stage.blocker);
        let of_blockers = blockers.flat_map(|blocker| blocker.tests.iter().chain(&blocker.shadow));
        let mut pending: Vec<_> =
            self.stages.iter().flat_map(|stage| &stage.tests).chain(of_blockers).collect();
        let mut criteria = Vec::new();
        while let Some(test) = pending.pop() {
            match test {
                Test::Not(inner) => pending.push(inner),
                Test::All(inner) | Test::Any(inner) => pending.extend(inner),
                _ => criteria.push(test),
            }
        }
        criteria
    }
}
