//! Whichever fields a query reads, the engine's shortcuts give what the full parser does.

use ofpp_engine::{Arrival, Batch, Engine, Frame, Options, Report, decode};
use ofpp_wire::tree::{
    Action, Deferral, FieldRef, Label, Names, Role, Rule, Run, Side, Table, Timeout,
};
use ofpp_wire::{Field, Limits, Link, Port, RuleTree, Time};
use varanus_input::trace::Line;
use varanus_oracle::random::links::{Framing, framings};
use varanus_oracle::random::{World, frame};

/// The bytes of a mask with a bit for each field.
const MASK: usize = Field::COUNT.div_ceil(8);

/// A tree that reports these fields of every arrival.
fn reporting(fields: &[Field]) -> RuleTree {
    let labels = fields.iter().map(|&field| Label { observation: 0, field }).collect();
    let witness = fields.iter().map(|&field| FieldRef::new(field, Deferral(0))).collect();
    let rule = Rule {
        timeout: Timeout::Never,
        table: Table { run: Run::Next, side: Side::Ingress, role: Role::Trigger },
        tests: Vec::new(),
        actions: vec![Action::Controller {
            packet: Some(Deferral(0)),
            witness,
            count: None,
            once: None,
        }],
        timeout_actions: Vec::new(),
    };
    let names = Names { query: "all".into(), observations: vec!["p".into()], witness: labels };
    RuleTree::new(names, vec![rule])
}

/// The input is a mask of fields, a byte for the link, one for the bytes that the capture left out,
/// and the packet.
pub fn check(bytes: &[u8]) {
    let Some((mask, [link, cut, bytes @ ..])) = bytes.split_first_chunk::<MASK>() else { return };
    let wanted = |field: &Field| {
        mask[usize::from(field.code() / 8)] >> (field.code() % 8) & 1 == 1
            && !field.is_of_egress()
            && *field != Field::LocPt
    };
    let fields: Vec<Field> = Field::ALL.iter().copied().filter(wanted).collect();
    let length = bytes.len() as u32 + u32::from(*cut);
    let frame = Frame { link: Link::ALL[usize::from(*link) % Link::ALL.len()], bytes, length };
    assert_ne!(frame.link.recorded(bytes).interface, Some(0));
    let decoded = decode(frame, Port::new(1));
    let expected: Vec<_> = fields.iter().map(|&field| decoded.get(field)).collect();

    let mut engine =
        Engine::with_options(0, Options { counting: *link > 127, ..Options::default() });
    engine.install(&reporting(&fields), Limits::default(), Time::ZERO).unwrap();
    let mut batch = Batch::new();
    batch.arrival(Arrival::new(Time::ZERO, Port::new(1)), frame);
    engine.handle_batch(&batch);
    let Some((_, Report::Match(found))) = engine.poll_report() else { panic!("it was not seen") };
    assert_eq!(found.witness, expected, "{fields:?}");
}

/// Whole frames of random protocols on every link, with the fields that they have.
pub fn seeds() -> Vec<Vec<u8>> {
    let seed = |line| {
        let Line::Passage(passage) = line else { return None };
        let mut mask = [0; MASK];
        for (field, _) in passage.arrival.iter() {
            mask[usize::from(field.code() / 8)] |= 1 << (field.code() % 8);
        }
        Some(framings(&frame(&passage.arrival)).into_iter().map(
            move |Framing { link, bytes, .. }| {
                let link = Link::ALL.iter().position(|&known| known == link).unwrap();
                [&mask[..], &[link as u8, 0], &bytes].concat()
            },
        ))
    };
    (0..50).flat_map(|world| World::new(world, 3).trace(2)).filter_map(seed).flatten().collect()
}
