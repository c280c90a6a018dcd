//! A rule tree as a constant, with places for arguments.
//!
//! Each type mirrors its namesake in `ofpp_wire::tree`. Building never fails: an argument that does
//! not fit gives a tree that validation refuses when it is installed.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;
use ofpp_wire::tree::{self, Deferral, FieldRef, Label, Names, Table};
pub use ofpp_wire::tree::{Role, Run, Side};
use ofpp_wire::{self as wire, MacAddr, Port, RuleTree, Set};

use super::Argument;
pub use crate::Field;

const FLOOD: wire::Value = wire::Value::Port(Port::FLOOD);
/// How OpenFlow 1.0 says "untagged".
const NO_VLAN: wire::Value = wire::Value::Number(0xffff);
const FITS_NOTHING: wire::Value = wire::Value::Number(u64::MAX);

type List<T> = &'static [T];
/// A field, its deferral and its offset.
type Reference = (Field, u8, i64);

pub struct Template {
    pub name: &'static str,
    pub observations: List<&'static str>,
    pub witness: List<(u8, Field)>,
    pub rules: List<Rule>,
}

/// The paper's five parts: timeout, table, match, actions and timeout actions.
pub struct Rule(
    pub Timeout,
    pub (Run, Side, Role),
    pub List<Test>,
    pub List<Action>,
    pub List<Action>,
);

pub enum Timeout {
    Never,
    Passage,
    Nanos(u64),
    Argument(usize),
}

pub enum Action {
    Inc,
    Learn(List<Rule>),
    DeleteAll,
    Controller(Option<u8>, List<Reference>),
}

pub enum Test {
    Eq(Term, Term),
    Lt(Term, Term),
    Le(Term, Term),
    In(Term, List<Member>),
    Has(Term),
    Not(&'static Test),
    All(List<Test>),
    Any(List<Test>),
}

pub enum Term {
    Value(Value),
    Field(Reference),
    Offset { base: Reference, subtract: bool, amount: Value },
}

pub enum Member {
    Value(Value),
    Prefix(Value, u8),
    Range(Value, Value),
    Argument(usize),
}

pub enum Value {
    Number(u64),
    Port(u32),
    Flag(bool),
    Mac([u8; 6]),
    Ipv4(u32),
    Ipv6(u128),
    Argument(usize),
}

impl Template {
    pub fn build(&self, arguments: &[Argument]) -> RuleTree {
        let label = |&(observation, field)| Label { observation, field };
        let names = Names {
            query: self.name.into(),
            observations: self.observations.iter().map(|&name| name.into()).collect(),
            witness: self.witness.iter().map(label).collect(),
        };
        RuleTree::new(names, Builder(arguments).rules(self.rules))
    }
}

struct Builder<'a>(&'a [Argument]);

impl Builder<'_> {
    fn rules(&self, rules: &[Rule]) -> Vec<tree::Rule> {
        let rule = |&Rule(ref timeout, (run, side, role), tests, actions, on_timeout)| tree::Rule {
            timeout: match *timeout {
                Timeout::Never => tree::Timeout::Never,
                Timeout::Passage => tree::Timeout::Passage,
                Timeout::Nanos(nanos) => tree::Timeout::After(Duration::from_nanos(nanos)),
                Timeout::Argument(index) => tree::Timeout::After(self.0[index].duration),
            },
            table: Table { run, side, role },
            tests: self.tests(tests),
            actions: self.actions(actions),
            timeout_actions: self.actions(on_timeout),
        };
        rules.iter().map(rule).collect()
    }

    fn actions(&self, actions: &[Action]) -> Vec<tree::Action> {
        let action = |action: &Action| match *action {
            Action::Inc => tree::Action::Inc,
            Action::Learn(rules) => tree::Action::Learn(self.rules(rules)),
            Action::DeleteAll => tree::Action::DeleteAll,
            Action::Controller(packet, witness) => tree::Action::Controller {
                packet: packet.map(Deferral),
                witness: witness.iter().copied().map(reference).collect(),
            },
        };
        actions.iter().map(action).collect()
    }

    fn tests(&self, tests: &[Test]) -> Vec<tree::Test> {
        tests.iter().map(|test| self.test(test).unwrap_or_else(|refused| refused)).collect()
    }

    /// The error is a test that validation will refuse, naming the field and the number.
    fn test(&self, test: &Test) -> Result<tree::Test, tree::Test> {
        let both = |a, b| {
            let (a, b) = (self.term(a)?, self.term(b)?);
            Ok((respelt(a, b), respelt(b, a)))
        };
        Ok(match test {
            Test::Eq(a, b) => match both(a, b)? {
                (port, tree::Term::Value(FLOOD)) | (tree::Term::Value(FLOOD), port) => {
                    flooded(port)
                }
                (a, b) => tree::Test::Eq(a, b),
            },
            Test::Lt(a, b) => both(a, b).map(|(a, b)| tree::Test::Lt(a, b))?,
            Test::Le(a, b) => both(a, b).map(|(a, b)| tree::Test::Le(a, b))?,
            Test::In(term, members) => self.membership(self.term(term)?, members),
            Test::Has(term) => tree::Test::Has(self.term(term)?),
            Test::Not(test) => tree::Test::Not(Box::new(self.test(test)?)),
            Test::All(tests) => tree::Test::All(self.tests(tests)),
            Test::Any(tests) => tree::Test::Any(self.tests(tests)),
        })
    }

    fn term(&self, term: &Term) -> Result<tree::Term, tree::Test> {
        Ok(match *term {
            Term::Value(ref value) => tree::Term::Value(self.value(value)),
            Term::Field(field) => tree::Term::Field(reference(field)),
            Term::Offset { base, subtract, ref amount } => {
                let (base, size) = (reference(base), self.number(amount));
                if Some(size) > base.field.value_type().max() {
                    return Err(tree::Test::Eq(
                        tree::Term::Field(base),
                        tree::Term::Value(size.into()),
                    ));
                }
                let offset = if subtract { -size.cast_signed() } else { size.cast_signed() };
                tree::Term::Field(FieldRef { offset, ..base })
            }
        })
    }

    fn membership(&self, term: tree::Term, written: &[Member]) -> tree::Test {
        let mut members: Vec<_> = written.iter().flat_map(|member| self.members(member)).collect();
        if is_vlan(term) {
            let untagged = members.iter_mut().filter(|it| **it == wire::Member::Value(NO_VLAN));
            untagged.for_each(|member| *member = wire::Member::Value(0u64.into()));
        }
        let count = members.len();
        members.retain(|member| *member != wire::Member::Value(FLOOD));
        match members.len() {
            left if left == count => tree::Test::In(term, Set(members).into()),
            0 => flooded(term),
            _ => tree::Test::Any(vec![tree::Test::In(term, Set(members).into()), flooded(term)]),
        }
    }

    fn members(&self, member: &Member) -> Vec<wire::Member> {
        let one = match member {
            Member::Argument(index) => return self.0[*index].members.clone(),
            Member::Value(value) => wire::Member::Value(self.value(value)),
            Member::Range(low, high) => wire::Member::Range(self.number(low), self.number(high)),
            Member::Prefix(address, length) => match self.value(address) {
                wire::Value::Ip(address) => {
                    wire::Member::Prefix(IpNet::new_assert(address, *length))
                }
                other => wire::Member::Value(other),
            },
        };
        vec![one]
    }

    fn number(&self, value: &Value) -> u64 {
        match self.value(value) {
            wire::Value::Port(port) => port.number().into(),
            wire::Value::Number(number) => number,
            _ => u64::MAX,
        }
    }

    fn value(&self, value: &Value) -> wire::Value {
        match *value {
            Value::Number(number) => number.into(),
            Value::Port(number) => Port::new(number).into(),
            Value::Flag(flag) => flag.into(),
            Value::Mac(octets) => MacAddr::new(octets).into(),
            Value::Ipv4(bits) => Ipv4Addr::from_bits(bits).into(),
            Value::Ipv6(bits) => Ipv6Addr::from_bits(bits).into(),
            Value::Argument(index) => match self.0[index].members[..] {
                [wire::Member::Value(value)] => value,
                _ => FITS_NOTHING,
            },
        }
    }
}

fn reference((field, deferral, offset): Reference) -> FieldRef {
    FieldRef { field, deferral: Deferral(deferral), offset }
}

fn is_vlan(term: tree::Term) -> bool {
    matches!(term, tree::Term::Field(FieldRef { field: Field::VlanId, .. }))
}

/// An argument means what the same constant would in a file, so 0xffff as a VLAN is 0.
fn respelt(term: tree::Term, compared_with: tree::Term) -> tree::Term {
    let untagged = term == tree::Term::Value(NO_VLAN) && is_vlan(compared_with);
    if untagged { tree::Term::Value(0u64.into()) } else { term }
}

/// Likewise `outPt = flood` tests a flag. Validation refuses `flood` for any other port.
fn flooded(port: tree::Term) -> tree::Test {
    match port {
        tree::Term::Field(port @ FieldRef { field: Field::OutPt, .. }) => {
            let flag = tree::Term::Field(FieldRef { field: Field::Flooded, ..port });
            tree::Test::Eq(flag, tree::Term::Value(true.into()))
        }
        _ => tree::Test::Eq(port, tree::Term::Value(FLOOD)),
    }
}
