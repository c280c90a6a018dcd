//! A checked query to a rule tree.
//!
//! Observation `i` becomes the rules of one run, nested `i` learns deep. Each learn lowers every
//! deferral by one, so a reference to observation `j` has deferral `j` wherever it stands. The one
//! exception is the shadow that an until-block learns, which is one learn deeper than its run.

use ofpp_wire::tree::{
    self, Action, Deferral, FieldRef, Names, Parameter, Role, Rule, Run, SetTerm, Table, Test,
    Timeout,
};
use ofpp_wire::{RuleTree, Type, Value};

use crate::query::{
    Blocker, CheckedQuery, Condition, Observation, Part, Pattern, Reference, Subject, Term, Wait,
};
use crate::token::Expression;

/// A rule tree with holes for what Rust code computes.
#[derive(Clone, Debug)]
pub struct Template {
    /// Each of its `Parameter`s is an index into the holes.
    pub tree: RuleTree,
    /// What belongs in each.
    pub holes: Vec<Hole>,
}

/// What belongs in the place of a `Parameter`.
#[derive(Clone, Debug)]
pub enum Hole {
    /// A value of this type.
    Value(Expression, Type),
    /// A field plus a number.
    Offset {
        /// The field.
        base: FieldRef,
        /// Whether the sign is `-`.
        subtract: bool,
        /// The number.
        amount: Expression,
    },
    /// A set whose members have this type.
    Set(Type, Vec<Part>),
    /// A timeout.
    Duration(Expression),
}

impl CheckedQuery {
    /// The query's rule tree. It is valid, unless the query has a `{expr}`.
    pub fn compile(&self) -> RuleTree {
        self.template().tree
    }

    /// The rule tree, and what to put in the place of each `{expr}`.
    pub fn template(&self) -> Template {
        let mut compiler = Compiler { query: self, holes: Vec::new() };
        let rules = compiler.run(0);
        let names = Names {
            query: self.name.clone(),
            observations: self.observations.iter().map(|it| it.trigger.name.clone()).collect(),
            witness: self.witness.clone(),
        };
        Template { tree: RuleTree::new(names, rules), holes: compiler.holes }
    }
}

struct Compiler<'a> {
    query: &'a CheckedQuery,
    holes: Vec<Hole>,
}

/// Where a test stands, which decides its deferrals.
#[derive(Clone, Copy)]
struct Place {
    depth: usize,
    in_learned_shadow: bool,
}

impl Place {
    fn deferral(self, subject: Subject) -> Deferral {
        let learns = match subject {
            Subject::Blocker => self.depth,
            Subject::Observation(index) if index == self.depth && self.in_learned_shadow => {
                index + 1
            }
            Subject::Observation(index) => index,
        };
        // `MAX_OBSERVATIONS` keeps it in range.
        Deferral(learns as u8)
    }

    fn field(self, Reference { subject, field, offset }: Reference) -> FieldRef {
        FieldRef { field, deferral: self.deferral(subject), offset }
    }
}

impl Compiler<'_> {
    /// The rules of a run that waits at this observation.
    fn run(&mut self, depth: usize) -> Vec<Rule> {
        let observation = &self.query.observations[depth];
        let Observation { trigger, negative, same, after, within, blocker, .. } = observation;
        let timeout = if *same { Timeout::Passage } else { self.timeout(*within) };
        let table = Table { run: Run::Next, side: trigger.kind, role: Role::Trigger };

        let mut rules = Vec::new();
        if after.is_some() {
            rules.push(shadow(self.timeout(*after), table, Vec::new()));
        }
        let mut rule = shadow(timeout, table, Vec::new());
        let shadows = self.fill(&mut rule, depth, trigger, trigger.conditions());
        if *negative {
            (rule.actions, rule.timeout_actions) = (vec![Action::DeleteAll], self.onward(depth));
        } else {
            rule.actions = self.onward(depth);
        }
        rules.extend(shadows.into_iter().chain([rule]));
        if let Some(blocker) = blocker {
            rules.extend(self.until_block(depth, blocker, timeout, table));
        }
        rules
    }

    fn until_block(
        &mut self,
        depth: usize,
        Blocker { pattern, lifetime }: &Blocker,
        timeout: Timeout,
        triggers: Table,
    ) -> Vec<Rule> {
        let (tied, own): (Vec<_>, Vec<_>) =
            pattern.conditions().partition(|it| it.names(Subject::Observation(depth)));
        let table = Table { run: Run::Next, side: pattern.kind, role: Role::Blocker };
        let mut block = shadow(timeout, table, Vec::new());
        let mut rules = self.fill(&mut block, depth, pattern, own);
        let tests = self.tests(tied, Place { depth, in_learned_shadow: true });
        let learned = shadow(self.timeout(*lifetime), Table { run: Run::Same, ..triggers }, tests);
        block.actions = vec![Action::Learn(vec![learned])];
        rules.push(block);
        rules
    }

    /// Gives a rule its match, and returns a shadow to go before it for each negated condition.
    fn fill<'c>(
        &mut self,
        rule: &mut Rule,
        depth: usize,
        pattern: &Pattern,
        conditions: impl IntoIterator<Item = &'c Condition>,
    ) -> Vec<Rule> {
        let place = Place { depth, in_learned_shadow: false };
        let own = place.deferral(Subject::Observation(depth));
        rule.tests.extend(pattern.protocol.map(|protocol| protocol.test(own)));
        let mut shadows = Vec::new();
        for condition in conditions {
            match self.test(condition, place) {
                Test::Not(negated) => shadows.push(match *negated {
                    Test::All(tests) => shadow(rule.timeout, rule.table, tests),
                    test => shadow(rule.timeout, rule.table, vec![test]),
                }),
                test => rule.tests.push(test),
            }
        }
        shadows
    }

    fn onward(&mut self, depth: usize) -> Vec<Action> {
        let query = self.query;
        if depth + 1 < query.observations.len() {
            return vec![Action::Inc, Action::Learn(self.run(depth + 1))];
        }
        let last_positive = query.observations.iter().rposition(|it| !it.negative);
        let value =
            |label: &tree::Label| FieldRef::new(query.field_of(label), Deferral(label.observation));
        vec![Action::Controller {
            packet: last_positive.map(|index| Deferral(index as u8)),
            witness: query.witness.iter().map(value).collect(),
        }]
    }

    fn tests<'c>(&mut self, all: impl IntoIterator<Item = &'c Condition>, at: Place) -> Vec<Test> {
        all.into_iter().map(|condition| self.test(condition, at)).collect()
    }

    fn test(&mut self, condition: &Condition, at: Place) -> Test {
        let field = |reference: &Reference| tree::Term::Field(at.field(*reference));
        match condition {
            Condition::Eq(a, b) => Test::Eq(self.term(a, at), self.term(b, at)),
            Condition::Lt(a, b) => Test::Lt(self.term(a, at), self.term(b, at)),
            Condition::Le(a, b) => Test::Le(self.term(a, at), self.term(b, at)),
            Condition::In(term, set) => Test::In(self.term(term, at), set.clone().into()),
            Condition::InComputed(term, members, parts) => {
                let set = SetTerm::Parameter(self.hole(Hole::Set(*members, parts.clone())));
                Test::In(self.term(term, at), set)
            }
            Condition::Has(reference) => Test::Has(field(reference)),
            Condition::Flag(flag) => Test::Eq(field(flag), tree::Term::Value(Value::Flag(true))),
            Condition::Not(condition) => Test::Not(Box::new(self.test(condition, at))),
            Condition::All(conditions) => Test::All(self.tests(conditions, at)),
            Condition::Any(conditions) => Test::Any(self.tests(conditions, at)),
        }
    }

    fn term(&mut self, term: &Term, at: Place) -> tree::Term {
        let hole = match *term {
            Term::Value(value) => return tree::Term::Value(value),
            Term::Field(reference) => return tree::Term::Field(at.field(reference)),
            Term::Computed(expression, value_type) => Hole::Value(expression, value_type),
            Term::ComputedOffset { base, subtract, amount } => {
                Hole::Offset { base: at.field(base), subtract, amount }
            }
        };
        tree::Term::Parameter(self.hole(hole))
    }

    fn timeout(&mut self, wait: Option<Wait>) -> Timeout {
        match wait {
            None => Timeout::Never,
            Some(Wait::Constant(duration)) => Timeout::After(duration),
            Some(Wait::Computed(duration)) => {
                Timeout::Parameter(self.hole(Hole::Duration(duration)))
            }
        }
    }

    fn hole(&mut self, hole: Hole) -> Parameter {
        self.holes.push(hole);
        Parameter(self.holes.len() - 1)
    }
}

fn shadow(timeout: Timeout, table: Table, tests: Vec<Test>) -> Rule {
    Rule { timeout, table, tests, actions: Vec::new(), timeout_actions: Vec::new() }
}
