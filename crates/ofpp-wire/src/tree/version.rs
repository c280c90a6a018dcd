//! The lowest version that can carry a tree, on the wire or in a file.
//!
//! A tree that uses nothing new keeps its old version and its old bytes. So earlier switches still
//! run it, and earlier releases still open it.

use std::fmt;

use super::{Action, Rule, RuleTree, Term, Test};
use crate::{Field, Member, Value};

/// The newest version of the messages and of saved trees.
pub const VERSION: u16 = 2;
/// The versions that both sides speak. None is ever given up.
pub const VERSIONS: std::ops::RangeInclusive<u16> = 1..=VERSION;

/// The fields with lower codes are in version 1.
const FIELDS_IN_VERSION_1: u8 = 44;

/// The one part that no word of the language stands for.
const PORT_NAME: &str = "a port's name";

/// A version, with the part of a tree that calls for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Need {
    /// The version.
    pub version: u16,
    /// The part, as a query would write it. Empty for version 1.
    pub feature: &'static str,
}

impl Need {
    const NONE: Need = Need { version: 1, feature: "" };

    fn of_all(needs: impl IntoIterator<Item = Need>) -> Need {
        needs.into_iter().fold(Need::NONE, Need::max)
    }
}

impl fmt::Display for Need {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quote = if self.feature == PORT_NAME { "" } else { "`" };
        write!(f, "{quote}{}{quote} needs version {} of the protocol", self.feature, self.version)
    }
}

#[doc(hidden)]
impl RuleTree {
    pub fn need(&self) -> Need {
        let labels = self.names.witness.iter().map(|label| of_field(label.field));
        Need::of_all(self.rules.iter().map(of_rule).chain(labels))
    }
}

fn of_rule(rule: &Rule) -> Need {
    let actions = rule.actions.iter().chain(&rule.timeout_actions).map(|action| match action {
        Action::Learn(rules) => Need::of_all(rules.iter().map(of_rule)),
        Action::Controller { count: Some(_), .. } => Need { version: 2, feature: "count" },
        Action::Controller { once: Some(_), .. } => Need { version: 2, feature: "report once" },
        Action::Inc | Action::DeleteAll | Action::Controller { .. } => Need::NONE,
    });
    Need::of_all(rule.tests.iter().map(of_test).chain(actions))
}

fn of_test(test: &Test) -> Need {
    match test {
        Test::Eq(a, b) | Test::Lt(a, b) | Test::Le(a, b) => of_term(a).max(of_term(b)),
        Test::In(term, set) => of_term(term).max(Need::of_all(set.0.iter().map(of_member))),
        Test::Has(term) => of_term(term),
        Test::Named(..) => Need { version: 2, feature: PORT_NAME },
        Test::Before(..) => Need { version: 2, feature: "before" },
        Test::Not(test) => of_test(test),
        Test::All(tests) | Test::Any(tests) => Need::of_all(tests.iter().map(of_test)),
    }
}

fn of_term(term: &Term) -> Need {
    match term {
        Term::Value(value) => of_value(value),
        Term::Field(reference) => of_field(reference.field),
    }
}

fn of_member(member: &Member) -> Need {
    match member {
        Member::Value(value) => of_value(value),
        Member::Prefix(_) | Member::Range(..) => Need::NONE,
    }
}

/// Every variant is named, here and above, so that a new one cannot be forgotten.
fn of_value(value: &Value) -> Need {
    match value {
        Value::Number(_) | Value::Port(_) | Value::Flag(_) | Value::Mac(_) | Value::Ip(_) => {
            Need::NONE
        }
        Value::DropReason(_) => of_field(Field::DropReason),
        Value::Switch(_) => of_field(Field::Switch),
    }
}

fn of_field(field: Field) -> Need {
    match field.code() {
        ..FIELDS_IN_VERSION_1 => Need::NONE,
        _ => Need { version: 2, feature: field.name() },
    }
}
