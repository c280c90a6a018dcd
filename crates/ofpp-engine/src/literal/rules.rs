//! Rules as the literal interpreter holds them: a tree's, with some references replaced by values.

use std::sync::Arc;

use ofpp_wire::tree::{self, Deferral, FieldRef, Table, Timeout};
use ofpp_wire::{Fields, Ports, Set, Value};

/// The event that a rule is matched against, or is learned by.
#[derive(Clone, Copy)]
pub(super) struct Event<'a> {
    pub fields: &'a Fields,
    pub packet: u64,
    pub ports: &'a Ports,
}

#[derive(Clone)]
pub(super) struct Rule {
    pub timeout: Timeout,
    pub table: Table,
    pub tests: Vec<Test>,
    pub actions: Vec<Action>,
    pub timeout_actions: Vec<Action>,
}

#[derive(Clone)]
pub(super) enum Action {
    Inc,
    Learn(Vec<Rule>),
    DeleteAll,
    Controller(Packet, Vec<Term>),
}

#[derive(Clone)]
pub(super) enum Test {
    Compare(fn(&Value, &Value) -> bool, Term, Term),
    Before(Term, Term, u8),
    In(Term, Arc<Set>),
    Has(Term),
    Named(FieldRef, Arc<[String]>),
    /// What a test of names came to, when its event was learned.
    Settled(bool),
    Not(Box<Test>),
    All(Vec<Test>),
    Any(Vec<Test>),
}

#[derive(Clone, Copy)]
pub(super) enum Term {
    Known(Option<Value>),
    Deferred(FieldRef),
}

#[derive(Clone, Copy)]
pub(super) enum Packet {
    Known(Option<u64>),
    Deferred(Deferral),
}

impl Term {
    /// The value for the event at hand, which is what deferral 0 names.
    pub fn value(self, event: Option<Event<'_>>) -> Option<Value> {
        match self {
            Term::Known(value) => value,
            Term::Deferred(reference) => {
                Some(reference.add_offset(event?.fields.get(reference.field)?))
            }
        }
    }

    fn defer(&mut self, event: Option<Event<'_>>) {
        match self {
            Term::Deferred(FieldRef { deferral: Deferral(left @ 1..), .. }) => *left -= 1,
            _ => *self = Term::Known(self.value(event)),
        }
    }
}

impl Packet {
    pub fn number(self, event: Option<Event<'_>>) -> Option<u64> {
        match self {
            Packet::Known(number) => number,
            Packet::Deferred(_) => event.map(|event| event.packet),
        }
    }

    fn defer(&mut self, event: Option<Event<'_>>) {
        match self {
            Packet::Deferred(Deferral(left @ 1..)) => *left -= 1,
            _ => *self = Packet::Known(self.number(event)),
        }
    }
}

impl Test {
    pub fn holds(&self, event: Event<'_>) -> bool {
        let value = |term: &Term| term.value(Some(event));
        match self {
            Test::Compare(holds, a, b) => {
                value(a).zip(value(b)).is_some_and(|(a, b)| holds(&a, &b))
            }
            Test::Before(a, b, bits) => match (value(a), value(b)) {
                (Some(Value::Number(a)), Some(Value::Number(b))) => {
                    let range = 1i128 << bits;
                    (1..range / 2).contains(&(i128::from(b) - i128::from(a)).rem_euclid(range))
                }
                _ => false,
            },
            Test::In(term, set) => value(term).is_some_and(|value| set.contains(value)),
            Test::Has(term) => value(term).is_some(),
            Test::Named(port, names) => match event.fields.get(port.field) {
                Some(Value::Port(port)) => {
                    event.ports.names(port).iter().any(|it| names.contains(it))
                }
                _ => false,
            },
            Test::Settled(holds) => *holds,
            Test::Not(test) => !test.holds(event),
            Test::All(tests) => tests.iter().all(|test| test.holds(event)),
            Test::Any(tests) => tests.iter().any(|test| test.holds(event)),
        }
    }

    fn defer(&mut self, event: Option<Event<'_>>) {
        match self {
            Test::Compare(_, a, b) | Test::Before(a, b, _) => {
                [a, b].into_iter().for_each(|term| term.defer(event))
            }
            Test::In(term, _) | Test::Has(term) => term.defer(event),
            Test::Named(FieldRef { deferral: Deferral(left @ 1..), .. }, _) => *left -= 1,
            Test::Named(..) => *self = Test::Settled(event.is_some_and(|event| self.holds(event))),
            Test::Settled(_) => {}
            Test::Not(test) => test.defer(event),
            Test::All(tests) | Test::Any(tests) => {
                tests.iter_mut().for_each(|test| test.defer(event))
            }
        }
    }
}

impl Rule {
    /// What learning does to a rule, however deep: deferral 0 is substituted and the rest lowered.
    pub fn defer(&mut self, event: Option<Event<'_>>) {
        self.tests.iter_mut().for_each(|test| test.defer(event));
        for action in self.actions.iter_mut().chain(&mut self.timeout_actions) {
            match action {
                Action::Inc | Action::DeleteAll => {}
                Action::Learn(rules) => rules.iter_mut().for_each(|rule| rule.defer(event)),
                Action::Controller(packet, witness) => {
                    packet.defer(event);
                    witness.iter_mut().for_each(|term| term.defer(event));
                }
            }
        }
    }
}

fn each<'a, A, B: From<&'a A>>(items: &'a [A]) -> Vec<B> {
    items.iter().map(B::from).collect()
}

impl From<&tree::Rule> for Rule {
    fn from(rule: &tree::Rule) -> Rule {
        Rule {
            timeout: rule.timeout,
            table: rule.table,
            tests: each(&rule.tests),
            actions: each(&rule.actions),
            timeout_actions: each(&rule.timeout_actions),
        }
    }
}

impl From<&tree::Action> for Action {
    fn from(action: &tree::Action) -> Action {
        match action {
            tree::Action::Inc => Action::Inc,
            tree::Action::DeleteAll => Action::DeleteAll,
            tree::Action::Learn(rules) => Action::Learn(each(rules)),
            tree::Action::Controller { packet, witness, .. } => Action::Controller(
                packet.map_or(Packet::Known(None), Packet::Deferred),
                witness.iter().copied().map(Term::Deferred).collect(),
            ),
        }
    }
}

impl From<&tree::Test> for Test {
    fn from(test: &tree::Test) -> Test {
        let term = |term: &tree::Term| match *term {
            tree::Term::Value(value) => Term::Known(Some(value)),
            tree::Term::Field(reference) => Term::Deferred(reference),
        };
        match test {
            tree::Test::Eq(a, b) => Test::Compare(Value::eq, term(a), term(b)),
            tree::Test::Lt(a, b) => Test::Compare(Value::lt, term(a), term(b)),
            tree::Test::Le(a, b) => Test::Compare(Value::le, term(a), term(b)),
            tree::Test::Before(a, b, bits) => Test::Before(term(a), term(b), *bits),
            tree::Test::In(a, set) => Test::In(term(a), Arc::new(set.clone())),
            tree::Test::Named(port, names) => Test::Named(*port, names[..].into()),
            tree::Test::Has(a) => Test::Has(term(a)),
            tree::Test::Not(test) => Test::Not(Box::new(Test::from(&**test))),
            tree::Test::All(tests) => Test::All(each(tests)),
            tree::Test::Any(tests) => Test::Any(each(tests)),
        }
    }
}
