//! A checked query to a rule tree.
//!
//! Observation `i` becomes the rules of one run, nested `i` learns deep. Each learn lowers every
//! deferral by one, so a reference to observation `j` has deferral `j` wherever it stands. The one
//! exception is the shadow that an until-block learns, which is one learn deeper than its run.

use ofpp_wire::tree::{
    self, Action, Deferral, FieldRef, Names, Role, Rule, Run, Table, Test, Timeout,
};
use ofpp_wire::{RuleTree, Value};

use crate::query::{
    Blocker, CheckedQuery, Condition, Count, Observation, Once, Pattern, Reference, Subject, Term,
    Wait,
};

const UNBOUND: &str = "a query is compiled only once its expressions have values";

impl CheckedQuery {
    /// The query's rule tree.
    ///
    /// # Panics
    /// If it has any [`needs`](CheckedQuery::needs).
    pub fn compile(&self) -> RuleTree {
        let names = Names {
            query: self.name.clone(),
            observations: self.observations.iter().map(|it| it.trigger.name.clone()).collect(),
            witness: self.witness.clone(),
        };
        RuleTree::new(names, Compiler { query: self }.run(0))
    }
}

struct Compiler<'a> {
    query: &'a CheckedQuery,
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
    fn run(&self, depth: usize) -> Vec<Rule> {
        let observation = &self.query.observations[depth];
        let Observation { trigger, negative, same, after, within, blocker, .. } = observation;
        let timeout = if *same { Timeout::Passage } else { timeout_of(*within) };
        let table = Table { run: Run::Next, side: trigger.kind, role: Role::Trigger };

        let mut rules = Vec::new();
        if after.is_some() {
            rules.push(shadow(timeout_of(*after), table, Vec::new()));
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
        &self,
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
        let learned = shadow(timeout_of(*lifetime), Table { run: Run::Same, ..triggers }, tests);
        block.actions = vec![Action::Learn(vec![learned])];
        rules.push(block);
        rules
    }

    /// Gives a rule its match, and returns a shadow to go before it for each negated condition.
    fn fill<'c>(
        &self,
        rule: &mut Rule,
        depth: usize,
        pattern: &Pattern,
        conditions: impl IntoIterator<Item = &'c Condition>,
    ) -> Vec<Rule> {
        let place = Place { depth, in_learned_shadow: false };
        let own = place.deferral(Subject::Observation(depth));
        rule.tests.extend(pattern.protocol.map(|protocol| protocol.test(own)));
        let mut shadows = Vec::new();
        for condition in conditions.into_iter().filter(|it| it.is_settled() != Some(true)) {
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

    fn onward(&self, depth: usize) -> Vec<Action> {
        let query = self.query;
        if depth + 1 < query.observations.len() {
            return vec![Action::Inc, Action::Learn(self.run(depth + 1))];
        }
        let last_positive = query.observations.iter().rposition(|it| !it.negative);
        let value =
            |label: &tree::Label| FieldRef::new(query.field_of(label), Deferral(label.observation));
        vec![Action::Controller {
            count: query.count.as_ref().map(count),
            once: query.once.as_ref().map(once),
            packet: last_positive.map(|index| Deferral(index as u8)),
            witness: query.witness.iter().map(value).collect(),
        }]
    }

    fn tests<'c>(&self, all: impl IntoIterator<Item = &'c Condition>, at: Place) -> Vec<Test> {
        self.tests_but(true, all, at)
    }

    /// Leaves out those that an empty set settles in this way, so that a parameter which is not
    /// used costs nothing.
    fn tests_but<'c>(
        &self,
        neutral: bool,
        all: impl IntoIterator<Item = &'c Condition>,
        at: Place,
    ) -> Vec<Test> {
        let open = all.into_iter().filter(|it| it.is_settled() != Some(neutral));
        open.map(|condition| self.test(condition, at)).collect()
    }

    fn test(&self, condition: &Condition, at: Place) -> Test {
        let field = |reference: &Reference| tree::Term::Field(at.field(*reference));
        match condition {
            Condition::Eq(a, b) => Test::Eq(term(a, at), term(b, at)),
            Condition::Lt(a, b) => Test::Lt(term(a, at), term(b, at)),
            Condition::Le(a, b) => Test::Le(term(a, at), term(b, at)),
            Condition::Before(a, b, bits) => Test::Before(term(a, at), term(b, at), *bits),
            Condition::In(a, set) => Test::In(term(a, at), set.clone()),
            Condition::InUnknown(_) => panic!("{UNBOUND}"),
            Condition::Named(port, names) => Test::Named(at.field(*port), names.clone()),
            Condition::Has(reference) => Test::Has(field(reference)),
            Condition::Flag(flag) => Test::Eq(field(flag), tree::Term::Value(Value::Flag(true))),
            Condition::Not(condition) => Test::Not(Box::new(self.test(condition, at))),
            Condition::All(conditions) => Test::All(self.tests(conditions, at)),
            Condition::Any(conditions) => {
                let mut open = self.tests_but(false, conditions, at);
                // An equality that stands alone can be a key.
                if open.len() == 1 { open.remove(0) } else { Test::Any(open) }
            }
        }
    }
}

fn count(count: &Count) -> tree::Count {
    tree::Count {
        at_least: count.at_least.expect(UNBOUND),
        distinct: count.distinct.clone(),
        per: count.per.clone(),
        over: count.over.constant().expect(UNBOUND),
    }
}

fn once(once: &Once) -> tree::Once {
    let quiet = once.quiet.map(|quiet| quiet.constant().expect(UNBOUND));
    tree::Once { per: once.per.clone(), quiet }
}

fn term(term: &Term, at: Place) -> tree::Term {
    match *term {
        Term::Value(value) => tree::Term::Value(value),
        Term::Field(reference) => tree::Term::Field(at.field(reference)),
        Term::Unknown | Term::UnknownOffset(_) => panic!("{UNBOUND}"),
    }
}

fn timeout_of(wait: Option<Wait>) -> Timeout {
    wait.map_or(Timeout::Never, |wait| Timeout::After(wait.constant().expect(UNBOUND)))
}

fn shadow(timeout: Timeout, table: Table, tests: Vec<Test>) -> Rule {
    Rule { timeout, table, tests, actions: Vec::new(), timeout_actions: Vec::new() }
}
