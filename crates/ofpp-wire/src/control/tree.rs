//! A rule tree as bytes. Depth and size are checked on the way in, before they cost anything.

use super::wire::{Decoded, Wire, carried, choice, get_count, get_list, put_list, record, unknown};
use crate::openflow::Reader;
use crate::tree::{
    Action, Count, Deferral, FieldRef, Label, MAX_SET_MEMBERS, MAX_STAGES, MAX_TEST_DEPTH,
    MAX_TESTS, MAX_WITNESS, Names, Once, Role, Rule, Run, Side, Table, Term, Test, Timeout,
    TreeError,
};
use crate::{RuleTree, Set};

/// A shadow has a test; besides those, a run has a grace shadow, a trigger, an until-block and the
/// shadow that it learns.
const MAX_RULES: usize = MAX_TESTS + 4 * MAX_STAGES;
/// The longest list is `inc, learn`.
const MAX_ACTIONS: usize = 2;

/// The tree's bytes, if it is valid.
pub fn encode_tree(tree: &RuleTree) -> Result<Vec<u8>, TreeError> {
    tree.stages()?;
    let mut out = Vec::new();
    let names = tree.names();
    names.query.put(&mut out);
    put_list(&names.observations, &mut out, Wire::put);
    put_list(&names.witness, &mut out, Wire::put);
    put_list(tree.rules(), &mut out, put_rule);
    Ok(out)
}

/// The tree in these bytes. It is within the limits, but not yet validated.
pub fn decode_tree(bytes: &[u8]) -> Decoded<RuleTree> {
    let r = &mut Reader::new(bytes);
    let names = Names {
        query: Wire::get(r)?,
        observations: get_list(r, MAX_STAGES, "observations")?,
        witness: get_list(r, MAX_WITNESS, "witness labels")?,
    };
    let mut budget = Budget {
        rules: MAX_RULES,
        tests: MAX_TESTS,
        members: MAX_SET_MEMBERS,
        witness: MAX_WITNESS,
    };
    let rules = budget.rules(r, 0)?;
    r.finish()?;
    Ok(RuleTree::new(names, rules))
}

carried!(Deferral as u8: |deferral| deferral.0, |count| Some(Deferral(count)););
record!(Label { observation, field });
record!(FieldRef { field, deferral, offset });
record!(Table { run, side, role });
choice!(Run, "run" { 0 Next, 1 Same });
choice!(Side, "side" { 0 Ingress, 1 Egress });
choice!(Role, "role" { 0 Trigger, 1 Blocker });
choice!(Term, "kind of term" { 0 Value(value), 1 Field(reference) });
choice!(Timeout, "kind of timeout" { 0 Never, 1 After(span), 2 Passage });

impl Wire for Count {
    fn put(&self, out: &mut Vec<u8>) {
        self.at_least.put(out);
        put_list(&self.distinct, out, Wire::put);
        put_list(&self.per, out, Wire::put);
        self.over.put(out);
    }

    fn get(r: &mut Reader) -> Decoded<Count> {
        let (at_least, distinct, per) = (Wire::get(r)?, get_places(r)?, get_places(r)?);
        Ok(Count { at_least, distinct, per, over: Wire::get(r)? })
    }
}

impl Wire for Once {
    fn put(&self, out: &mut Vec<u8>) {
        put_list(&self.per, out, Wire::put);
        self.quiet.put(out);
    }

    fn get(r: &mut Reader) -> Decoded<Once> {
        Ok(Once { per: get_places(r)?, quiet: Wire::get(r)? })
    }
}

fn get_places(r: &mut Reader) -> Decoded<Vec<usize>> {
    get_list(r, MAX_WITNESS, "places in the witness")
}

mod test {
    pub const EQ: u8 = 0;
    pub const LT: u8 = 1;
    pub const LE: u8 = 2;
    pub const IN: u8 = 3;
    pub const HAS: u8 = 4;
    pub const NOT: u8 = 5;
    pub const ALL: u8 = 6;
    pub const ANY: u8 = 7;
    pub const NAMED: u8 = 8;
    pub const BEFORE: u8 = 9;
}

mod action {
    pub const INC: u8 = 0;
    pub const LEARN: u8 = 1;
    pub const DELETE_ALL: u8 = 2;
    pub const CONTROLLER: u8 = 3;
    pub const CONTROLLER_WITH_CLAUSES: u8 = 4;
}

fn put_rule(rule: &Rule, out: &mut Vec<u8>) {
    rule.timeout.put(out);
    rule.table.put(out);
    put_list(&rule.tests, out, put_test);
    put_list(&rule.actions, out, put_action);
    put_list(&rule.timeout_actions, out, put_action);
}

fn put_action(action: &Action, out: &mut Vec<u8>) {
    match action {
        Action::Inc => out.push(action::INC),
        Action::DeleteAll => out.push(action::DELETE_ALL),
        Action::Learn(rules) => {
            out.push(action::LEARN);
            put_list(rules, out, put_rule);
        }
        Action::Controller { packet, witness, count, once } => {
            let has_clauses = count.is_some() || once.is_some();
            out.push(if has_clauses {
                action::CONTROLLER_WITH_CLAUSES
            } else {
                action::CONTROLLER
            });
            packet.put(out);
            put_list(witness, out, Wire::put);
            if has_clauses {
                count.put(out);
                once.put(out);
            }
        }
    }
}

fn put_test(test: &Test, out: &mut Vec<u8>) {
    out.push(match test {
        Test::Eq(..) => test::EQ,
        Test::Lt(..) => test::LT,
        Test::Le(..) => test::LE,
        Test::In(..) => test::IN,
        Test::Has(_) => test::HAS,
        Test::Not(_) => test::NOT,
        Test::All(_) => test::ALL,
        Test::Any(_) => test::ANY,
        Test::Named(..) => test::NAMED,
        Test::Before(..) => test::BEFORE,
    });
    match test {
        Test::Eq(a, b) | Test::Lt(a, b) | Test::Le(a, b) => {
            a.put(out);
            b.put(out);
        }
        Test::Before(a, b, bits) => {
            a.put(out);
            b.put(out);
            bits.put(out);
        }
        Test::In(term, set) => {
            term.put(out);
            put_list(&set.0, out, Wire::put);
        }
        Test::Named(port, names) => {
            port.put(out);
            put_list(names, out, Wire::put);
        }
        Test::Has(term) => term.put(out),
        Test::Not(test) => put_test(test, out),
        Test::All(tests) | Test::Any(tests) => put_list(tests, out, put_test),
    }
}

/// How many more of each the tree may have.
struct Budget {
    rules: usize,
    tests: usize,
    members: usize,
    witness: usize,
}

fn spend<T: Wire>(r: &mut Reader, left: &mut usize, what: &str) -> Decoded<Vec<T>> {
    let items = get_list(r, *left, what)?;
    *left -= items.len();
    Ok(items)
}

impl Budget {
    fn rules(&mut self, r: &mut Reader, depth: usize) -> Decoded<Vec<Rule>> {
        if depth > MAX_STAGES {
            return Err(r.error(format!("`learn` is nested more than {MAX_STAGES} deep")));
        }
        let count = get_count(r, self.rules, "rules")?;
        self.rules -= count;
        (0..count).map(|_| self.rule(r, depth)).collect()
    }

    fn rule(&mut self, r: &mut Reader, depth: usize) -> Decoded<Rule> {
        Ok(Rule {
            timeout: Wire::get(r)?,
            table: Wire::get(r)?,
            tests: self.tests(r, 0)?,
            actions: self.actions(r, depth)?,
            timeout_actions: self.actions(r, depth)?,
        })
    }

    fn actions(&mut self, r: &mut Reader, depth: usize) -> Decoded<Vec<Action>> {
        (0..get_count(r, MAX_ACTIONS, "actions")?).map(|_| self.action(r, depth)).collect()
    }

    fn action(&mut self, r: &mut Reader, depth: usize) -> Decoded<Action> {
        Ok(match r.u8()? {
            action::INC => Action::Inc,
            action::LEARN => Action::Learn(self.rules(r, depth + 1)?),
            action::DELETE_ALL => Action::DeleteAll,
            tag @ (action::CONTROLLER | action::CONTROLLER_WITH_CLAUSES) => {
                let packet = Wire::get(r)?;
                let witness = spend(r, &mut self.witness, "witness values")?;
                let (count, once) = match tag {
                    action::CONTROLLER => (None, None),
                    _ => (Wire::get(r)?, Wire::get(r)?),
                };
                Action::Controller { packet, witness, count, once }
            }
            tag => return Err(unknown(r, "action", tag)),
        })
    }

    fn tests(&mut self, r: &mut Reader, depth: usize) -> Decoded<Vec<Test>> {
        (0..get_count(r, self.tests, "tests")?).map(|_| self.test(r, depth)).collect()
    }

    fn test(&mut self, r: &mut Reader, depth: usize) -> Decoded<Test> {
        if depth > MAX_TEST_DEPTH {
            return Err(r.error(format!("tests are nested more than {MAX_TEST_DEPTH} deep")));
        }
        self.tests =
            self.tests.checked_sub(1).ok_or_else(|| r.error("there are too many tests"))?;
        Ok(match r.u8()? {
            test::EQ => Test::Eq(Wire::get(r)?, Wire::get(r)?),
            test::LT => Test::Lt(Wire::get(r)?, Wire::get(r)?),
            test::LE => Test::Le(Wire::get(r)?, Wire::get(r)?),
            test::BEFORE => Test::Before(Wire::get(r)?, Wire::get(r)?, Wire::get(r)?),
            test::IN => Test::In(Wire::get(r)?, Set(spend(r, &mut self.members, "set members")?)),
            test::NAMED => Test::Named(Wire::get(r)?, spend(r, &mut self.members, "set members")?),
            test::HAS => Test::Has(Wire::get(r)?),
            test::NOT => Test::Not(Box::new(self.test(r, depth + 1)?)),
            test::ALL => Test::All(self.tests(r, depth + 1)?),
            test::ANY => Test::Any(self.tests(r, depth + 1)?),
            tag => return Err(unknown(r, "test", tag)),
        })
    }
}
