//! What a switch exports for a network-wide query, and what it keeps to itself.

use ofpp_engine::{Arrival, Batch, Egress, Engine, Frame, Options, Prepared};
use ofpp_wire::network::{Parcel, Split};
use ofpp_wire::{Field, Limits, RuleTree, Time};
use varanus_lang::check_text;

fn tree(text: &str) -> RuleTree {
    check_text(text, "q", &[]).unwrap().queries[0].compile()
}

/// The events and the parcels that s1 exports, for packets that leave by these ports.
fn export(query: &str, passages: &[Vec<u32>]) -> (u64, Vec<Parcel>) {
    let mut engine = Engine::with_options(0, Options { live: true, ..Options::default() });
    let prepared = Prepared::export(&tree(query), "s1".parse().ok(), true).unwrap();
    let (id, mut batch) = (engine.start(prepared, Limits::default(), Time::ZERO), Batch::new());
    for ports in passages {
        let frame = Frame::ethernet(&[0; 128]);
        let passage = batch.arrival(Arrival::new(Time::ZERO, 1.into()), frame);
        ports.iter().for_each(|&port| batch.egress(passage, Egress::new(port.into()), frame));
    }
    engine.handle_batch(&batch);
    let events = engine.remove(id).unwrap().exported;
    (events, std::iter::from_fn(|| engine.poll_parcel()).map(|it| it.1).collect())
}

#[test]
fn a_switch_settles_its_own_conditions_and_egress_same() {
    let events = |query| export(query, &[vec![2], vec![3], vec![2, 3, 4], vec![]]).0;
    assert_eq!(events(r#"see a: arrival | a.switch = "s2""#), 0);
    assert_eq!(events("see a: egress | has a.switch, a.outPt = 2"), 2);
    assert_eq!(events("see a: arrival | has a.switch; see b: egress same | b.outPt = 4"), 2);
    assert_eq!(events("see a: arrival | has a.switch; not see b: egress same | b.outPt = 3"), 2);
}

#[test]
fn a_field_that_only_a_switch_reads_is_not_exported() {
    let query = tree(
        "see a: arrival tcp | has a.switch; not see b: arrival within 1 | b.tpDst = 80, b.nwSrc = a.nwDst",
    );
    let split = Split::new(&query.stages().unwrap()).unwrap();
    assert_eq!(Vec::from_iter(split.fields.iter().map(|it| it.0)), [Field::NwSrc, Field::NwDst]);
}

#[test]
fn a_passage_too_large_for_a_message_shows_as_a_missing_parcel() {
    let (events, parcels) =
        export("see a: egress | has a.switch, has a.outPt", &[(2..500).collect(), vec![2]]);
    assert_eq!((events, Vec::from_iter(parcels.iter().map(|it| it.number))), (1, vec![0, 2]));
    assert_eq!(parcels[0].lost_until, Some(Time::ZERO));
}

#[test]
fn a_query_with_too_many_parts_is_refused() {
    let text = |count| {
        String::from_iter((0..count).map(|it| format!("see p{it}: arrival | has p{it}.switch;")))
    };
    assert!(Prepared::export(&tree(&text(60)), None, false).is_ok());
    let refusal = Prepared::export(&tree(&text(61)), None, false).err().unwrap();
    assert!(refusal.to_string().contains("at most 60"));
}
