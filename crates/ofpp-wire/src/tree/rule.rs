//! Rules, and what they are made of.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Count, Once};
use crate::{Field, Set, Value};

/// How many learns a field reference waits before it is substituted.
///
/// Learning a rule replaces its references of deferral 0 by the learning packet's values, and
/// lowers the rest by one. In an installed rule's own match, deferral 0 reads the packet at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Deferral(pub u8);

/// A field of the packet that a deferral names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FieldRef {
    /// Never `locPt`, which the compiler resolves.
    pub field: Field,
    /// Which packet.
    pub deferral: Deferral,
    /// Added to a number, wrapping at the field's width.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub offset: i64,
}

fn is_zero(offset: &i64) -> bool {
    *offset == 0
}

impl FieldRef {
    /// The field itself, with nothing added.
    pub const fn new(field: Field, deferral: Deferral) -> FieldRef {
        FieldRef { field, deferral, offset: 0 }
    }

    /// What this reference gives for a packet whose field has the given value.
    pub fn add_offset(self, value: Value) -> Value {
        match (value, self.field.value_type().max()) {
            (Value::Number(number), Some(max)) => {
                Value::Number(number.wrapping_add_signed(self.offset) & max)
            }
            _ => value,
        }
    }
}

/// One side of a comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Term {
    /// A constant.
    Value(Value),
    /// A packet's field.
    Field(FieldRef),
}

/// A match criterion. All but `Not`, `All` and `Any` are false on an undefined field.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Test {
    /// The two are equal: the paper's only criterion.
    Eq(Term, Term),
    /// The first number is below the second.
    Lt(Term, Term),
    /// The first number is at most the second.
    Le(Term, Term),
    /// The value is in the set.
    In(Term, Set),
    /// The field is defined.
    Has(Term),
    /// The test fails.
    Not(Box<Test>),
    /// Every test holds.
    All(Vec<Test>),
    /// Some test holds.
    Any(Vec<Test>),
    /// The port in this field bore one of these names at the moment of its own event.
    Named(FieldRef, Vec<String>),
    /// The first number comes before the second, among numbers that wrap at this many bits.
    Before(Term, Term, u8),
}

impl Test {
    /// Every field reference in this test, left to right.
    pub fn references(&self) -> Vec<FieldRef> {
        let terms = match self {
            Test::Eq(a, b) | Test::Lt(a, b) | Test::Le(a, b) | Test::Before(a, b, _) => vec![a, b],
            Test::In(term, _) | Test::Has(term) => vec![term],
            Test::Named(port, _) => return vec![*port],
            Test::Not(test) => return test.references(),
            Test::All(tests) | Test::Any(tests) => {
                return tests.iter().flat_map(Test::references).collect();
            }
        };
        let reference = |term: &Term| match term {
            Term::Field(reference) => Some(*reference),
            Term::Value(_) => None,
        };
        terms.into_iter().filter_map(reference).collect()
    }
}

/// When a rule goes, and its timeout actions run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Timeout {
    /// Never.
    Never,
    /// This long after it was installed, once every packet of that instant has been seen.
    After(Duration),
    /// When the passage in which it was learned ends.
    Passage,
}

/// Which events a table sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    /// Arrivals.
    Ingress,
    /// Copies that leave, and drops.
    Egress,
}

/// Whose tables a learned rule goes into.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Run {
    /// Those of the run that the latest `inc` began, after the rules already there.
    Next,
    /// Those of the learning rule's own run, before the rules already there.
    Same,
}

/// Which of a run's tables. One rule of a table applies to an event, so blockers have their own:
/// their shadows must not hide the trigger, and one event may be both.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// The trigger and its shadows.
    Trigger,
    /// The until-block and its shadows.
    Blocker,
}

/// Where a rule is installed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Table {
    /// The run that owns the table.
    pub run: Run,
    /// The events that it sees.
    pub side: Side,
    /// Which of the run's tables.
    pub role: Role,
}

/// What a rule does when it applies or times out.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Action {
    /// Begins a run: `NEXT` now names fresh tables.
    Inc,
    /// Installs rules, substituting and lowering their deferrals.
    Learn(Vec<Rule>),
    /// Deletes every rule of this run, without their timeout actions.
    DeleteAll,
    /// Makes a candidate, at most once for each packet, and reports it if the clauses let it through.
    Controller {
        /// The packet of the last positive observation, if there is one.
        packet: Option<Deferral>,
        /// A reference for each of the tree's labels.
        witness: Vec<FieldRef>,
        /// The first clause.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        count: Option<Count>,
        /// The second, for what the first lets through.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        once: Option<Once>,
    },
}

/// An OpenFlow+ rule. One with no actions is a shadow: it only keeps later rules from applying.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    /// How long it stays.
    pub timeout: Timeout,
    /// Where it goes.
    pub table: Table,
    /// It applies if all of these hold and no earlier rule of its table applies.
    #[serde(rename = "match")]
    pub tests: Vec<Test>,
    /// Run when it applies, after every table has seen the event.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub actions: Vec<Action>,
    /// Run when it times out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub timeout_actions: Vec<Action>,
}

impl Rule {
    /// Whether the rule does nothing but hide those after it.
    pub fn is_shadow(&self) -> bool {
        self.actions.is_empty() && self.timeout_actions.is_empty()
    }
}
