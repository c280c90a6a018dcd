//! The comparison is only worth what it catches. Here the trees are made wrong on purpose;
//! `scripts/plant-faults` does the same to the source of the compiler and the engine.

use std::time::Duration;

use ofpp_wire::RuleTree;
use ofpp_wire::tree::{Action, Role, Rule, Term, Test, Timeout};
use varanus_oracle::executors::{self, Feed};
use varanus_oracle::random::{Language, World};
use varanus_oracle::reference;

fn each_rule_list(rules: &mut Vec<Rule>, fault: fn(&mut Vec<Rule>)) {
    fault(rules);
    for rule in rules {
        for action in rule.actions.iter_mut().chain(&mut rule.timeout_actions) {
            if let Action::Learn(learned) = action {
                each_rule_list(learned, fault);
            }
        }
    }
}

/// Asserts that the quick run's cases notice a fault in both executors of trees.
fn assert_caught(fault: fn(&mut Vec<Rule>)) {
    let caught = (0..1500).any(|seed| {
        let mut world = World::new(seed, 3);
        let (_, query) = world.query(Language::Whole, 5);
        let trace = world.trace(12);
        let sound = query.compile();
        let mut rules = sound.rules().to_vec();
        each_rule_list(&mut rules, fault);
        let faulty = RuleTree::new((**sound.names()).clone(), rules);
        // One that validation refuses would not test the comparison.
        if faulty == sound || faulty.stages().is_err() {
            return false;
        }
        let answer = reference::run(&query, &trace);
        answer.check(&executors::literal(&faulty, &trace)).is_err()
            && answer.check(&executors::engine(&[faulty], &trace, Feed::default())[0]).is_err()
    });
    assert!(caught);
}

#[test]
fn a_deferral_off_by_one_is_caught() {
    assert_caught(|rules| {
        for test in rules.iter_mut().flat_map(|rule| &mut rule.tests) {
            if let Test::Eq(_, Term::Field(reference)) = test {
                reference.deferral.0 += 1;
            }
        }
    });
}

#[test]
fn an_exclusive_deadline_is_caught() {
    assert_caught(|rules| {
        for rule in rules {
            if let Timeout::After(duration) = &mut rule.timeout {
                *duration -= Duration::from_nanos(1);
            }
        }
    });
}

#[test]
fn a_dropped_shadow_is_caught() {
    assert_caught(|rules| {
        if rules.len() > 1 && rules[0].is_shadow() && !rules[0].tests.is_empty() {
            rules.remove(0);
        }
    });
}

#[test]
fn a_dropped_until_block_is_caught() {
    assert_caught(|rules| rules.retain(|rule| rule.table.role == Role::Trigger));
}
