use std::time::Duration;

use super::tests::{ENVELOPE, field, largest_match, rule};
use super::*;
use crate::tree::{
    Action, Count, Deferral, FieldRef, Label, MAX_COUNT, Names, Once, Rule, Side, Term, Test,
    Timeout,
};
use crate::{Counted, Field, RawMatch, RuleTree, Time};

const SECOND: Duration = Duration::from_secs(1);

/// Two arrivals and the second's egress. The witness has each one's `nwSrc`.
fn tree(tests: Vec<Test>, count: Option<Count>, once: Option<Once>) -> RuleTree {
    let witness = (0..3).map(|stage| FieldRef::new(Field::NwSrc, Deferral(stage))).collect();
    let report = Action::Controller { packet: Some(Deferral(2)), witness, count, once };
    let mut last = Rule { timeout: Timeout::Passage, ..rule(tests, vec![report]) };
    last.table.side = Side::Egress;
    let wrap = |inner| rule(Vec::new(), vec![Action::Inc, Action::Learn(vec![inner])]);
    let names = Names {
        query: "q".into(),
        observations: ["a", "b", "c"].map(String::from).into(),
        witness: (0..3).map(|observation| Label { observation, field: Field::NwSrc }).collect(),
    };
    RuleTree::new(names, vec![wrap(wrap(last))])
}

fn count() -> Count {
    Count { at_least: MAX_COUNT, distinct: vec![2], per: vec![1], over: SECOND }
}

fn once() -> Once {
    Once { per: vec![2, 1], quiet: Some(60 * SECOND) }
}

#[test]
fn clauses_and_before_come_back_the_same_and_need_version_2() {
    let before = Test::Before(field(Field::TcpSeq), field(Field::TcpAck), 32);
    for (tree, feature) in [
        (tree(vec![], Some(count()), None), "count"),
        (tree(vec![], Some(count()), Some(once())), "count"),
        (tree(vec![], None, Some(Once { per: vec![], quiet: None })), "report once"),
        (tree(vec![before], None, None), "before"),
    ] {
        assert_eq!(tree.need().to_string(), format!("`{feature}` needs version 2 of the protocol"));
        let (saved, bytes) = (serde_json::to_string(&tree).unwrap(), encode_tree(&tree).unwrap());
        assert!(saved.starts_with(r#"{"version":2,"#));
        assert_eq!(RuleTree::from_json(&saved).as_ref(), Ok(&tree));
        assert!((0..bytes.len()).all(|length| decode_tree(&bytes[..length]).is_err()));
        assert_eq!(decode_tree(&bytes), Ok(tree));
    }
}

#[test]
fn clauses_print_after_their_controller() {
    let text = tree(vec![], Some(count()), Some(once())).to_string();
    let clauses = ") count 1000000 distinct nwSrc@2 per nwSrc@1 over 1s \
        once per nwSrc@2, nwSrc@1 for 1min\n";
    assert!(text.contains(clauses), "{text}");
}

#[test]
fn faulty_clauses_and_widths_are_refused_with_the_cause() {
    let counting = |count| tree(vec![], Some(count), None);
    let before = |a, bits| tree(vec![Test::Before(a, field(Field::TpDst), bits)], None, None);
    for (tree, cause) in [
        (counting(Count { at_least: 0, ..count() }), "from 1 to 1000000"),
        (counting(Count { at_least: MAX_COUNT + 1, ..count() }), "from 1 to 1000000"),
        (counting(Count { over: Duration::ZERO, ..count() }), "`over` needs a duration"),
        (counting(Count { distinct: vec![3], ..count() }), "past the witness"),
        (counting(Count { per: vec![1, 1], ..count() }), "twice"),
        (counting(Count { per: vec![0], ..count() }), "the last positive"),
        (tree(vec![], None, Some(Once { per: vec![0], ..once() })), "the last positive"),
        (tree(vec![], None, Some(Once { quiet: Some(Duration::MAX), ..once() })), "`for` needs"),
        (before(field(Field::TpSrc), 0), "1 to 64 bits"),
        (before(field(Field::TcpSeq), 16), "wraps at 16 bits"),
        (before(field(Field::NwSrc), 16), "wraps at 16 bits"),
        (before(Term::Value(65536u32.into()), 16), "65536"),
    ] {
        let error = tree.stages().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}\n{tree}");
    }
}

#[test]
fn a_match_carries_what_was_counted() {
    let counted = Some(Counted { count: MAX_COUNT, span: SECOND });
    let matches = vec![RawMatch { counted, ..largest_match() }];
    let reply = Reply::Matches { now: Time::ZERO, first: 1, matches };
    assert_eq!(Reply::decode(&reply.encode(&ENVELOPE)), Ok(reply));
}
