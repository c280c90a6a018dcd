//! A parsed file: what was written, before names and types are checked.

use std::rc::Rc;

use ofpp_wire::Protocol;
use ofpp_wire::tree::Side;

use crate::token::{Expression, Span};

#[derive(Default)]
pub(crate) struct File {
    pub docs: Vec<String>,
    pub lets: Vec<Let>,
    pub overrides: Vec<Let>,
    pub queries: Vec<Query>,
}

/// A name or a literal.
#[derive(Clone)]
pub(crate) struct Text {
    pub text: Rc<str>,
    pub span: Span,
}

pub(crate) struct Let {
    pub docs: Vec<String>,
    pub name: Text,
    /// `None` after a syntax error.
    pub value: Option<Constant>,
}

pub(crate) struct Query {
    pub docs: Vec<String>,
    pub name: Option<Text>,
    pub observations: Vec<Observation>,
    pub clauses: Clauses,
}

/// What follows a query's observations. A clause with a syntax error is left out.
#[derive(Default)]
pub(crate) struct Clauses {
    pub count: Option<Count>,
    pub once: Option<Once>,
}

/// `count N distinct FIELDS per FIELDS over DURATION`.
pub(crate) struct Count {
    pub span: Span,
    pub at_least: Atom,
    pub distinct: Vec<Reference>,
    pub per: Vec<Reference>,
    pub over: Timing,
}

/// `report once per FIELDS for DURATION`.
pub(crate) struct Once {
    pub span: Span,
    pub per: Vec<Reference>,
    pub quiet: Option<Timing>,
}

pub(crate) struct Observation {
    pub blocker: Option<Pattern>,
    pub trigger: Pattern,
}

/// `[not] see ID: TYPE | PREDICATE`, with any of the words that any form allows.
#[derive(Default)]
pub(crate) struct Pattern {
    pub span: Span,
    /// The part before the predicate.
    pub head: Span,
    pub negated: bool,
    pub name: Option<Text>,
    pub kind: Option<Side>,
    pub protocol: Option<(Protocol, Span)>,
    pub same: Option<Span>,
    pub after: Option<Timing>,
    pub within: Option<Timing>,
    pub lifetime: Option<Timing>,
    pub predicate: Vec<Condition>,
    /// A syntax error was reported here, so whatever is missing needs no second message.
    pub broken: bool,
    /// What looked like identifiers in the text that was skipped after that error.
    pub skipped_names: Vec<Text>,
}

pub(crate) struct Timing {
    /// The keyword and the duration.
    pub span: Span,
    pub duration: Atom,
}

pub(crate) struct Condition {
    pub span: Span,
    pub form: Form,
}

pub(crate) enum Form {
    Compare(Term, Operator, Term),
    In(Term, Constant),
    Has(Reference),
    /// A term alone, which must be a flag.
    Bare(Term),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operator {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Before,
}

pub(crate) enum Term {
    Field(Reference, Option<Offset>),
    Constant(Constant),
}

pub(crate) struct Reference {
    pub identifier: Text,
    pub field: Text,
}

impl Reference {
    pub fn span(&self) -> Span {
        self.identifier.span.to(self.field.span)
    }
}

pub(crate) struct Offset {
    pub subtract: bool,
    pub amount: Atom,
}

/// A value, a duration or a set. Which of them depends on where it is used.
pub(crate) struct Constant {
    pub span: Span,
    pub items: Vec<Item>,
}

#[derive(Clone)]
pub(crate) enum Item {
    One(Atom),
    Range(Atom, Atom),
}

#[derive(Clone)]
pub(crate) enum Atom {
    Literal(Text),
    /// Text in quotes, without them.
    Quoted(Text),
    /// The name of a `let`.
    Name(Text),
    Expression(Expression, Span),
}

impl Atom {
    pub fn span(&self) -> Span {
        match self {
            Atom::Literal(text) | Atom::Quoted(text) | Atom::Name(text) => text.span,
            Atom::Expression(_, span) => *span,
        }
    }
}
