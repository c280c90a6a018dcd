//! Stand-ins for four properties of the catalogue, on a switch that speaks only version 1.
//!
//! Programs have installed these on such switches, but their repairs need version 2. A stand-in
//! does without that part of the repair. Its witness has the same fields in the same order, so its
//! matches read like the property's own.

use ofpp_wire::tree::{Action, Count, Deferral, FieldRef, Label, Names, Rule, Term, Test, Timeout};
use ofpp_wire::{Field, RuleTree, Value};

/// A stand-in for `vlan_too_many_tags` holds a run for each order in which the tags can come.
const MOST_TAGS: u32 = 17;

/// The stand-in for a tree, if it has one, and what that lacks.
pub fn stand_in(tree: &RuleTree) -> Option<(RuleTree, &'static str)> {
    let (mut names, mut rules) = (Names::clone(tree.names()), tree.rules().to_vec());
    let lack = match tree.name() {
        "syn_unanswered" | "time_exceeded_missing" => {
            each_rule(&mut rules, &|rule| rule.tests.iter_mut().for_each(forget_quotes));
            "it cannot tell which packet an ICMP error is about"
        }
        "next_hop_changed" => {
            each_rule(&mut rules, &|rule| rule.actions.iter_mut().for_each(report_always));
            "it reports every segment that takes the new hop"
        }
        "vlan_too_many_tags" => {
            observe_each_tag(&mut names, rules.last_mut()?)?;
            "it cannot count, and so needs far more memory"
        }
        _ => return None,
    };
    let stand_in = RuleTree::new(names, rules);
    (stand_in.need().version < tree.need().version).then_some((stand_in, lack))
}

fn each_rule(rules: &mut [Rule], change: &impl Fn(&mut Rule)) {
    for rule in rules {
        change(rule);
        for action in rule.actions.iter_mut().chain(&mut rule.timeout_actions) {
            if let Action::Learn(learned) = action {
                each_rule(learned, change);
            }
        }
    }
}

/// Gives the test the result that it has on a packet which quotes no other.
fn forget_quotes(test: &mut Test) {
    use Field::{QuotedDst, QuotedProto, QuotedSrc, QuotedTpDst, QuotedTpSrc};
    let is_quoted = |it: &FieldRef| {
        matches!(it.field, QuotedSrc | QuotedDst | QuotedProto | QuotedTpSrc | QuotedTpDst)
    };
    match test {
        Test::Not(test) => forget_quotes(test),
        Test::All(tests) | Test::Any(tests) => tests.iter_mut().for_each(forget_quotes),
        _ if test.references().iter().any(is_quoted) => *test = Test::Eq(number(0), number(1)),
        _ => {}
    }
}

fn report_always(action: &mut Action) {
    if let Action::Controller { once, .. } = action {
        *once = None;
    }
}

/// Puts a chain of observations, each of a new tag, in place of the count that `first` reports to.
fn observe_each_tag(names: &mut Names, first: &mut Rule) -> Option<()> {
    let [
        Action::Controller {
            count: Some(Count { at_least, over, .. }), witness, once: None, ..
        },
    ] = &first.actions[..]
    else {
        return None;
    };
    let last = (*at_least <= MOST_TAGS).then(|| *at_least as u8 - 1)?;
    let witness = witness.iter().map(|it| FieldRef::new(it.field, Deferral(last))).collect();
    let packet = Some(Deferral(last));
    let mut actions = vec![Action::Controller { packet, witness, count: None, once: None }];
    for tag in (1..=last).rev() {
        let of = |tag, field| Term::Field(FieldRef::new(field, Deferral(tag)));
        let same_port = [Field::InPt, Field::TunId].map(|it| Test::Eq(of(tag, it), of(0, it)));
        let earlier = (0..tag).map(|earlier| of(earlier, Field::VlanId)).chain([number(0)]);
        let is_new = earlier.map(|it| Test::Not(Test::Eq(of(tag, Field::VlanId), it).into()));
        let tests = same_port.into_iter().chain(is_new).collect();
        let rule = Rule { timeout: Timeout::After(*over), tests, actions, ..first.clone() };
        actions = vec![Action::Inc, Action::Learn(vec![rule])];
    }
    first.actions = actions;
    names.observations = (0..=last).map(|tag| format!("tag{tag}")).collect();
    names.witness.iter_mut().for_each(|label| *label = Label { observation: last, ..*label });
    Some(())
}

fn number(number: u64) -> Term {
    Term::Value(Value::Number(number))
}
