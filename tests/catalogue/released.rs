//! The released properties keep the fields of their types, and their parameters.

use varanus::Field;
use varanus::catalogue::{self, ReplyFromOtherAddress};
use varanus::offline::Replay;
use varanus_lang::token::Tokens;
use varanus_lang::{CheckedQuery, Need, check_text, check_tokens};

/// Each property's name, its released text and its text now.
fn then_and_now() -> Vec<(String, String, &'static str)> {
    let stored: toml::Table = include_str!("../release/stored/catalogue.toml").parse().unwrap();
    let texts = |case: &toml::Value| {
        let [name, then] = ["name", "query"].map(|key| case[key].as_str().unwrap());
        (name.into(), then.into(), catalogue::find(name).unwrap().source())
    };
    stored["case"].as_array().unwrap().iter().map(texts).collect()
}

/// Each field of the match, with whether it is plain and not an `Option`.
fn fields(query: &CheckedQuery) -> Vec<(String, Field, bool)> {
    let field = |label: &ofpp_wire::tree::Label| {
        let identifier = query.observations[usize::from(label.observation)].trigger.name.clone();
        (identifier, label.field, query.guarantees(label))
    };
    query.witness.iter().map(field).collect()
}

#[test]
fn every_field_keeps_its_type() {
    let mut changed = Vec::new();
    for (name, then, now) in then_and_now() {
        let [then, now] =
            [&then, now].map(|text| fields(&check_text(text, &name, &[]).unwrap().queries[0]));
        let has_stand_in = |field| {
            name == "reply_from_other_address" && matches!(field, Field::TpSrc | Field::TpDst)
        };
        let lost = then.iter().filter(|it| !now.contains(it) && !has_stand_in(it.1));
        changed.extend(lost.map(|field| format!("{name}: {field:?}")));
    }
    assert_eq!(changed, [""; 0]);
}

#[test]
fn every_parameter_keeps_its_default_and_takes_what_it_took() {
    let need = |text: &str, parameter: &str| {
        let mut tokens = Tokens::lex(text).unwrap();
        tokens.override_with_expression(parameter);
        let needs = check_tokens(&tokens, "any").unwrap().queries.remove(0).needs;
        needs.into_iter().map(|(_, need)| need).min_by_key(|need| matches!(need, Need::Set(_)))
    };
    for (name, then, now) in then_and_now() {
        let lets = |text| check_text(text, &name, &[]).unwrap().lets;
        for old in lets(&then) {
            let is_kept = lets(now).iter().any(|it| it.name == old.name && it.value == old.value);
            assert!(is_kept, "{name}: {}", old.name);
            assert_eq!(need(now, &old.name), need(&then, &old.name), "{name}: {}", old.name);
        }
    }
}

#[test]
fn a_ping_answered_from_another_address_has_the_port_0() {
    let mut replay = Replay::new(&ReplyFromOtherAddress::query()).unwrap();
    let cases: toml::Table = include_str!("networks.toml").parse().unwrap();
    let is_ping = |case: &&toml::Value| case["name"].as_str().unwrap().starts_with("ping_reply");
    let case = cases["case"].as_array().unwrap().iter().find(is_ping).unwrap();
    replay.trace(case["trace"].as_str().unwrap()).unwrap();
    let [found] = &replay.finish().0[..] else { panic!("not one match") };
    let ReplyFromOtherAddress { request, passed, reply, delivered, .. } = found;
    let ports = [request.tp_dst, passed.tp_src, passed.tp_dst, reply.tp_src, reply.tp_dst];
    assert_eq!((ports, delivered.tp_src, request.icmp_id), ([0u16; 5], 0u16, Some(7)));
}
