//! The checked query: still in the shape of its source, with names resolved and constants typed.
//!
//! Some spellings are gone. `locPt` is `inPt` or `outPt`; `a != b` is `not a = b`; `a > b` is
//! `b < a`; `outPt = flood` is the flag `flooded`; a `let` is its value; and a blocker without a
//! kind has its trigger's kind and protocol. The variants called `Computed` hold a `{expr}`, so
//! they never come from text.

use std::sync::Arc;
use std::time::Duration;

use ofpp_wire::tree::{Label, Side};
use ofpp_wire::{Field, Protocol, Set, Value};

use crate::argument::Need;
use crate::token::{Expression, Span};

/// A well-formed query.
#[derive(Clone, Debug)]
pub struct CheckedQuery {
    /// Its own name, or else the default.
    pub name: String,
    /// Its place among the queries of its file.
    pub index: usize,
    /// The lines of its `///` comment, or else of the file's `//!` comment.
    pub docs: Vec<String>,
    /// At least one.
    pub observations: Vec<Observation>,
    /// Holds back candidates until there are enough.
    pub count: Option<Count>,
    /// Suppresses repeats among those that `count` lets through.
    pub once: Option<Once>,
    /// Each field of a positive observation that the query names, in order of first mention.
    pub witness: Vec<Label>,
    /// What each expression that has no value yet must be. It can be compiled once there are none.
    pub needs: Vec<(Expression, Need)>,
    pub(crate) source: Arc<str>,
}

/// One step of a query.
#[derive(Clone, Debug)]
pub struct Observation {
    /// All of it, from the blocker if it has one.
    pub span: Span,
    /// The event that is waited for or, if `negative`, that must not come.
    pub trigger: Pattern,
    /// `not see`, with no `until`.
    pub negative: bool,
    /// `egress same`.
    pub same: bool,
    /// The grace period.
    pub after: Option<Wait>,
    /// The deadline.
    pub within: Option<Wait>,
    /// What stands before `until`.
    pub blocker: Option<Blocker>,
}

/// The events that keep a trigger from counting.
#[derive(Clone, Debug)]
pub struct Blocker {
    /// Which events.
    pub pattern: Pattern,
    /// The duration after `for`.
    pub lifetime: Option<Wait>,
}

/// `count N distinct V per K over D`. Its fields are places in the witness.
#[derive(Clone, Debug)]
pub struct Count {
    /// All of the clause.
    pub span: Span,
    /// N, unless Rust code has yet to give it.
    pub at_least: Option<u32>,
    /// V. With none, candidates are counted.
    pub distinct: Vec<usize>,
    /// K.
    pub per: Vec<usize>,
    /// D.
    pub over: Wait,
}

/// `report once per K for D`. Its fields are places in the witness.
#[derive(Clone, Debug)]
pub struct Once {
    /// All of the clause.
    pub span: Span,
    /// K.
    pub per: Vec<usize>,
    /// D. With none, a report silences its group for good.
    pub quiet: Option<Wait>,
}

/// A description of events.
#[derive(Clone, Debug)]
pub struct Pattern {
    /// From `see` or `not see` to the end of the predicate.
    pub span: Span,
    /// The identifier.
    pub name: String,
    /// Arrivals or egresses.
    pub kind: Side,
    /// The protocol word.
    pub protocol: Option<Protocol>,
    /// The predicate: all of these hold.
    pub conjuncts: Vec<Conjunct>,
}

/// A condition at the top of a predicate.
#[derive(Clone, Debug)]
pub struct Conjunct {
    /// Where it is written.
    pub span: Span,
    /// What it says.
    pub condition: Condition,
}

/// The duration after `within`, `after`, `for` or `over`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// Above zero.
    Constant(Duration),
    /// Left to Rust code.
    Unknown,
}

impl Wait {
    /// The duration, unless Rust code computes it.
    pub fn constant(self) -> Option<Duration> {
        match self {
            Wait::Constant(duration) => Some(duration),
            Wait::Unknown => None,
        }
    }
}

/// True or false of some events. All but `Not`, `All` and `Any` are false on an undefined field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Condition {
    /// `a = b`.
    Eq(Term, Term),
    /// `a < b`.
    Lt(Term, Term),
    /// `a <= b`.
    Le(Term, Term),
    /// `a before b`, among numbers that wrap at this many bits.
    Before(Term, Term, u8),
    /// `a in SET`.
    In(Term, Set),
    /// The port in this field bore one of these names at the moment of its own event.
    Named(Reference, Vec<String>),
    /// `has REF`.
    Has(Reference),
    /// The flag is set.
    Flag(Reference),
    /// `not C`.
    Not(Box<Condition>),
    /// `(a, b)`.
    All(Vec<Condition>),
    /// `a or b`.
    Any(Vec<Condition>),
    /// `a in SET`, where Rust code has yet to give some of the members.
    InUnknown(Term),
}

/// One side of a comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    /// A constant.
    Value(Value),
    /// A field, perhaps with a number added.
    Field(Reference),
    /// A value that Rust code has yet to give.
    Unknown,
    /// A field plus such a value.
    UnknownOffset(Reference),
}

/// `ID.FIELD + offset`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Reference {
    /// Whose field.
    pub subject: Subject,
    /// Never `locPt`.
    pub field: Field,
    /// Added to a number, wrapping at the field's width.
    pub offset: i64,
}

/// What an identifier names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Subject {
    /// The trigger of the observation with this index.
    Observation(usize),
    /// The blocker in whose predicate the reference stands.
    Blocker,
}

impl CheckedQuery {
    /// The source of an observation, a pattern, a conjunct or a clause, as it was written.
    pub fn text(&self, span: Span) -> &str {
        &self.source[span.range()]
    }

    /// From its first observation to its last, or to its last clause.
    pub fn span(&self) -> Span {
        let observations = self.observations.iter().map(|observation| observation.span);
        let (count, once) =
            (self.count.iter().map(|it| it.span), self.once.iter().map(|it| it.span));
        observations.chain(count).chain(once).reduce(Span::to).unwrap_or_default()
    }

    /// Whether it needs egresses, so that a source of arrivals alone will not do.
    pub fn observes_egress(&self) -> bool {
        let mut patterns = self.observations.iter().flat_map(Observation::patterns);
        patterns.any(|pattern| pattern.kind == Side::Egress)
    }

    /// The fields of earlier observations that this observation or a later one compares.
    pub fn remembered(&self, observation: usize) -> Vec<Reference> {
        let patterns = self.observations[observation..].iter().flat_map(Observation::patterns);
        let references = patterns.flat_map(Pattern::conditions).flat_map(Condition::references);
        distinct_fields(references.filter(|it| it.subject < Subject::Observation(observation)))
    }

    /// The field that a label stands for: its own, unless that is `locPt`.
    pub fn field_of(&self, label: &Label) -> Field {
        resolve(label.field, self.observations[usize::from(label.observation)].trigger.kind)
    }

    /// Whether every match has a value for this label.
    ///
    /// Only the field's own conditions count. A protocol word or another field of the same header
    /// promises nothing, since a packet may be cut short and a trace may leave fields out.
    pub fn guarantees(&self, label: &Label) -> bool {
        let field = self.field_of(label);
        let subject = Subject::Observation(label.observation.into());
        let positive = self.observations.iter().filter(|observation| !observation.negative);
        let mut conditions = positive.flat_map(|observation| observation.trigger.conditions());
        field.always_defined() || conditions.any(|condition| condition.needs(subject, field))
    }
}

impl Observation {
    /// The blocker's pattern if there is one, then the trigger's.
    pub fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        self.blocker.iter().map(|blocker| &blocker.pattern).chain([&self.trigger])
    }
}

impl Pattern {
    /// The conjuncts, without their spans.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.conjuncts.iter().map(|conjunct| &conjunct.condition)
    }
}

impl Condition {
    /// Every field that it reads, left to right.
    pub fn references(&self) -> Vec<Reference> {
        match self {
            Condition::Eq(a, b)
            | Condition::Lt(a, b)
            | Condition::Le(a, b)
            | Condition::Before(a, b, _) => {
                a.reference().into_iter().chain(b.reference()).collect()
            }
            Condition::In(term, _) | Condition::InUnknown(term) => {
                term.reference().into_iter().collect()
            }
            Condition::Has(reference)
            | Condition::Flag(reference)
            | Condition::Named(reference, _) => vec![*reference],
            Condition::Not(condition) => condition.references(),
            Condition::All(conditions) | Condition::Any(conditions) => {
                conditions.iter().flat_map(Condition::references).collect()
            }
        }
    }

    /// Whether it reads any field of this subject.
    pub fn names(&self, subject: Subject) -> bool {
        self.references().iter().any(|reference| reference.subject == subject)
    }

    /// Whether it refers to some port by a name.
    pub fn has_port_names(&self) -> bool {
        match self {
            Condition::Not(inner) => inner.has_port_names(),
            Condition::All(inner) | Condition::Any(inner) => inner.iter().any(Self::has_port_names),
            _ => matches!(self, Condition::Named(..)),
        }
    }

    /// Its truth, if the empty sets in it decide that for every event.
    pub(crate) fn is_settled(&self) -> Option<bool> {
        let joined = |parts: &[Condition], decisive: bool| {
            let truths: Vec<_> = parts.iter().map(Condition::is_settled).collect();
            let all_settled = truths.iter().all(Option::is_some).then_some(!decisive);
            truths.contains(&Some(decisive)).then_some(decisive).or(all_settled)
        };
        match self {
            Condition::In(_, Set(members)) if members.is_empty() => Some(false),
            Condition::Not(inner) => inner.is_settled().map(|truth| !truth),
            Condition::All(parts) => joined(parts, false),
            Condition::Any(parts) => joined(parts, true),
            _ => None,
        }
    }

    /// Whether it can hold only if the field is defined.
    fn needs(&self, subject: Subject, field: Field) -> bool {
        match self {
            Condition::Not(_) => false,
            Condition::All(all) => all.iter().any(|one| one.needs(subject, field)),
            Condition::Any(any) => any.iter().all(|one| one.needs(subject, field)),
            _ => self.references().iter().any(|it| (it.subject, it.field) == (subject, field)),
        }
    }
}

impl Term {
    /// The field that it reads.
    pub fn reference(&self) -> Option<Reference> {
        match *self {
            Term::Field(base) | Term::UnknownOffset(base) => Some(base),
            Term::Value(_) | Term::Unknown => None,
        }
    }
}

impl Reference {
    pub(crate) fn new(subject: Subject, field: Field) -> Reference {
        Reference { subject, field, offset: 0 }
    }

    /// Another field of the same event.
    pub(crate) fn sibling(self, field: Field) -> Reference {
        Reference::new(self.subject, field)
    }
}

pub(crate) fn resolve(field: Field, kind: Side) -> Field {
    match (field, kind) {
        (Field::LocPt, Side::Ingress) => Field::InPt,
        (Field::LocPt, Side::Egress) => Field::OutPt,
        _ => field,
    }
}

pub(crate) fn distinct_fields(references: impl Iterator<Item = Reference>) -> Vec<Reference> {
    let mut fields: Vec<_> = references.map(|it| it.sibling(it.field)).collect();
    fields.sort();
    fields.dedup();
    fields
}
