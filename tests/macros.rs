//! The macros give the trees that the same text gives, and typed matches.

use std::collections::{BTreeSet, HashSet};
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use ofpp_wire::{Counted, RawMatch};
use varanus::offline::{Packet, Replay};
use varanus::{
    DropReason, Field, IpNet, MacAddr, Match, Port, Query, RuleTree, Time, Value, include_varanus,
    varanus,
};

fn from_text(text: &str) -> RuleTree {
    varanus_lang::check_text(text, "query", &[]).unwrap().queries[0].compile()
}

#[track_caller]
fn assert_compiles_like<M>(query: Query<M>, text: &str) {
    assert_eq!(query.named("query").tree(), &from_text(text));
}

fn refusal(query: Query) -> String {
    query.tree().stages().unwrap_err().to_string()
}

fn typed<M>(query: &Query<M>, witness: Vec<Option<Value>>) -> Option<M> {
    typed_with_count(query, witness, None)
}

fn typed_with_count<M>(
    query: &Query<M>,
    witness: Vec<Option<Value>>,
    counted: Option<Counted>,
) -> Option<M> {
    let time = Time::from_nanos(1_500_000_000);
    let raw = RawMatch {
        time,
        packet: Some(7),
        witness,
        headers: None,
        uncertain: false,
        sightings: Vec::new(),
        remarks: None,
        counted,
    };
    query.converter()(Match::new(query.tree().names().clone(), raw))
}

#[test]
fn literals_survive_rusts_lexer() {
    assert_compiles_like(
        varanus! {
            let slow = 1.5s;
            see a: arrival | a.nwSrc = 10.0.0.1, a.nwDst in [10.0.0.0/8, "2001:db8::/32", 0.0.0.0/1],
                a.dlTyp == 0x800, a.tpDst in [22, 8000..=8080], a.dlSrc != "aa:bb:cc:00:00:01";
            not see b: egress tcp for 2min | b.tcpSeq = c.tcpAck-1, (b.syn or not b.ack), b.outPt = flood
              until see c: arrival after 100ms within slow | c.tcpAck >= a.tcpSeq + 1, c.length<=1_500;
            not see d: egress same | has d.nwSrc, d.outPt not in [drop, controller, local]
        },
        "see a: arrival | a.nwSrc = 10.0.0.1, a.nwDst in [10.0.0.0/8, 2001:db8::/32, 0.0.0.0/1],
             a.dlTyp = 2048, a.tpDst in [22, 8000..=8080], a.dlSrc != aa:bb:cc:00:00:01
         not see b: egress tcp for 120 | b.tcpSeq = c.tcpAck - 1, (b.syn or not b.ack), b.flooded
           until see c: arrival after 0.1 within 1.5 | c.tcpAck >= a.tcpSeq + 1, c.length <= 1500
         not see d: egress same | has d.nwSrc, d.outPt not in [drop, controller, local]",
    );
}

#[test]
fn the_papers_angle_brackets_and_the_prototypes_spelling_are_accepted() {
    let text = "see a: arrival; see b: arrival | b.nwTtl > 1";
    assert_compiles_like(varanus! { <see a: arrival; see b: arrival | b.nwTtl > 1> }, text);
    assert_compiles_like(
        varanus! { <query see a: ingress | see b: ingress | b.nw_ttl > 1;> },
        text,
    );
}

#[test]
fn expressions_mean_what_the_same_constants_mean() {
    let (inside, hops, low) = (Port::new(3), 1u8, 8000usize);
    let prefixes: Vec<IpNet> = vec!["10.1.2.3/8".parse().unwrap(), "fe80::/10".parse().unwrap()];
    let hosts = [Ipv4Addr::new(192, 0, 2, 1)];
    let (grace, window) = (Duration::from_millis(5), Duration::from_secs(9));
    assert_compiles_like(
        varanus! {
            see a: arrival | a.inPt = {inside}, a.nwSrc in {prefixes}, a.nwDst not in {&hosts[..]},
                a.tpDst in [22, {443}, {low}..={low + 80}], a.tpSrc in {1..1024}, a.syn = {true};
            not see b: arrival for {window} | b.dlSrc = {MacAddr::BROADCAST}, b.inPt in {BTreeSet::from([2, 1])}
              until see c: egress after {grace} within {window} | c.nwTtl != a.nwTtl - {hops}, {1500} < c.length,
                c.outPt in {HashSet::from([4u16..=6])}
        },
        "see a: arrival | a.inPt = 3, a.nwSrc in [10.0.0.0/8, fe80::/10], a.nwDst not in 192.0.2.1,
             a.tpDst in [22, 443, 8000..=8080], a.tpSrc in 1..=1023, a.syn
         not see b: arrival for 9 | b.dlSrc = ff:ff:ff:ff:ff:ff, b.inPt in [1, 2]
           until see c: egress after 5ms within 9 | c.nwTtl != a.nwTtl - 1, 1500 < c.length,
             c.outPt in 4..=6",
    );
    assert_eq!(prefixes.len(), 2, "the macro only borrows");
}

#[test]
fn flood_and_no_vlan_keep_their_meaning_as_expressions() {
    assert_compiles_like(
        varanus! {
            see a: egress | a.outPt != {Port::FLOOD}, a.vlanId = {0xffff};
            see b: egress | b.outPt in {[2, 0xfffb]}, b.vlanId in {[5, 0xffff]}
        },
        "see a: egress | a.outPt != flood, a.vlanId = 0
         see b: egress | b.outPt in [2, flood], b.vlanId in [5, 0]",
    );
}

#[test]
fn names_and_reasons_from_rust_mean_what_they_mean_in_quotes() {
    let (inside, guests) = ("lan", vec![String::from("vm 1"), "7".into()]);
    assert_compiles_like(
        varanus! {
            let uplink = "wan";
            see a: egress | a.inPt = {inside}, a.outPt in [{guests}, uplink, 3], a.dropReason != "ttl";
            see b: egress | {inside.to_owned()} != b.outPt, b.dropReason in {[DropReason::Meter]}
        },
        r#"see a: egress | a.inPt = "lan", a.outPt in ["vm 1", 7, "wan", 3], a.dropReason != "ttl"
           see b: egress | b.outPt != "lan", b.dropReason in ["meter"]"#,
    );
    assert!(refusal(varanus! { see p: arrival | p.inPt = {""} }).contains("1 to 255 bytes"));
}

varanus! {
    query Get { see vrrp: arrival | vrrp.payload[0..=2] = 0x474554, vrrp.payload[3] != 0 }
}

#[test]
fn a_typed_match_has_the_bytes_of_the_payload_that_it_names() {
    let mut replay = Replay::new(&Get::query()).unwrap();
    replay.trace(r#"{"time": 0, "payload": "47455420"}"#).unwrap();
    let (matches, _) = replay.finish();
    assert_eq!((matches[0].vrrp.payload_0_2, matches[0].vrrp.payload_3), (0x474554, Some(b' ')));
}

varanus! {
    query Lost(from: &str) { see e: egress | e.inPt in [{from}, "absent"], has e.dropReason }
}

#[test]
fn a_typed_match_has_its_drop_reason_and_its_ports_names() {
    let mut replay = Replay::new(&Lost::query("lan")).unwrap();
    replay.trace(r#"{"time": 0, "ports": {"lan": 4}}"#).unwrap();
    let packet = Packet::frame(Duration::ZERO, 4, [0; 60]).dropped();
    replay.packet(packet.clone()).unwrap();
    replay.packet(packet.with(Field::DropReason, DropReason::NoRoute)).unwrap();
    let (matches, summary) = replay.finish();
    let [found] = &matches[..] else { panic!("{matches:?}") };
    assert_eq!((found.e.in_pt, found.e.drop_reason), (Port::new(4), DropReason::NoRoute));
    assert_eq!((found.drop_reason(), found.drop_words()), (Some(DropReason::NoRoute), None));
    assert_eq!(found.port_names("e", Field::InPt).collect::<Vec<_>>(), ["lan"]);
    assert_eq!(summary.unknown_ports().collect::<Vec<_>>(), ["absent"]);
}

#[test]
fn an_expression_in_a_let_is_evaluated_once_for_all_its_uses() {
    let mut calls = 0;
    assert_compiles_like(
        varanus! {
            let n = { calls += 1; 2 };
            see p: arrival | p.inPt = n, p.nwTtl in [n, 9]
        },
        "see p: arrival | p.inPt = 2, p.nwTtl in [2, 9]",
    );
    assert_eq!(calls, 1);
}

#[test]
fn a_value_that_does_not_fit_is_refused_at_install() {
    let (zero, second) = (Duration::ZERO, Duration::from_secs(1));
    for (query, word) in [
        (varanus! { see p: arrival within {zero} }, "within"),
        (varanus! { see p: arrival within {Duration::MAX} }, "within"),
        (varanus! { see p: arrival after {second} within {second} }, "after"),
        (varanus! { not see b: arrival for {zero} until see p: arrival }, "for"),
        (varanus! { see p: arrival | p.tpDst = {70_000} }, "tpDst"),
        (varanus! { see p: arrival | p.tpDst != {-1} }, "tpDst"),
        (varanus! { see p: arrival | p.tpDst in {9}..={1} }, "tpDst"),
        (varanus! { see p: arrival | p.inPt = {1u64 << 32} }, "inPt"),
        (varanus! { see p: arrival | p.inPt = {Port::FLOOD} }, "flood"),
        (varanus! { see p: arrival | p.length != p.nwTtl + {256} }, "nwTtl"),
    ] {
        let message = refusal(query);
        assert!(message.contains(word), "{message}");
    }
}

#[test]
fn values_that_contradict_each_other_still_give_a_query() {
    let (nobody, port) = (Vec::<IpNet>::new(), 1);
    let query = varanus! { see p: arrival | p.nwSrc in {nobody}, p.inPt = {port}, p.inPt = 2 };
    assert!(query.tree().stages().is_ok());
}

#[test]
fn a_refusal_quotes_the_expression_and_survives_a_new_name() {
    let port = 70_000;
    assert_eq!(
        refusal(varanus! { see p: arrival | p.tpDst = {port} }.named("web")),
        "at `{port}`: this does not fit `p.tpDst`: 70000 is above the largest value, 65535"
    );
}

#[test]
fn literals_read_the_same_beside_an_expression() {
    assert_compiles_like(
        varanus! {
            see _a: arrival within 1e-3 | _a.inPt = {1}, _a.nwDst in [10.0.0.0/8, "fe80::/10"];
            see é: arrival after 1 ms | é.tpDst in 1_000..=0x800, é.dlSrc != "aa:bb:cc:00:00:01"
        },
        "see _a: arrival within 1ms | _a.inPt = 1, _a.nwDst in [10.0.0.0/8, fe80::/10]
         see é: arrival after 1ms | é.tpDst in 1000..=2048, é.dlSrc != aa:bb:cc:00:00:01",
    );
}

#[test]
fn values_pass_through_a_macro_by_example() {
    macro_rules! to_port {
        ($field:ident, $constant:literal, $computed:expr) => {
            varanus! { see p: arrival | p.$field = $constant, p.inPt = {$computed} }
        };
    }
    let (__varanus_argument0, built) = (1, 2);
    assert_compiles_like(
        to_port!(tpDst, 80, __varanus_argument0 + built),
        "see p: arrival | p.tpDst = 80, p.inPt = 3",
    );
}

varanus! {
    let web = [80, 443];

    /// Observations may be called what the match's methods and Rust's keywords are.
    query Awkward(inside: Port) {
        see time: arrival tcp | time.locPt = {inside}, time.tpDst in web, time.nwTtl != 1;
        not see gone: arrival within 1 | gone.nwDst = time.nwSrc;
        see type: arrival | type.nwSrc = time.nwDst;
        see self: egress same | not self.syn
    }

    #[cfg(any())]
    query Absent { see p: arrival | p.inPt = {no_such_variable} }
}

#[test]
fn a_typed_match_has_options_only_for_what_may_be_undefined() {
    let query = Awkward::query(Port::new(1));
    let host = IpAddr::from([10, 0, 0, 1]);
    let defined = [Port::new(1).into(), 443u16.into(), 64u8.into()].map(Some);
    let witness = [&defined[..], &[None, Some(host.into()), Some(host.into()), None]].concat();
    let found = typed(&query, witness).unwrap();
    assert_eq!(
        (found.time.loc_pt, found.time.tp_dst, found.time.nw_ttl),
        (Port::new(1), 443, Some(64))
    );
    assert_eq!((found.time.nw_src, found.time.nw_dst, found.r#type.nw_src), (None, host, host));
    assert_eq!(found.self_.syn, None);
    assert_eq!((found.time().to_string(), found.packet()), ("1.5".into(), Some(7)));
    assert!(found.clone().to_string().starts_with("awkward at 1.5, packet 7: time.locPt = 1"));
}

#[test]
fn a_witness_that_the_query_cannot_have_made_is_not_a_typed_match() {
    assert!(typed(&Awkward::query(Port::new(1)), vec![None; 7]).is_none());
}

varanus! {
    query Scan(ports: i64, window: Duration) {
        see count: arrival tcp | has count.nwSrc
        count {ports} distinct count.tpDst per count.nwSrc over {window}
        report once per count.nwSrc for {60 * window}
    }
}

#[test]
fn the_clauses_take_their_numbers_from_rust() {
    let text = "see count: arrival tcp | has count.nwSrc
        count 20 distinct count.tpDst per count.nwSrc over 1 report once per count.nwSrc for 1min";
    assert_compiles_like(Scan::query(20, Duration::from_secs(1)), text);
    for ports in [-1, 0, 1_000_001, (1 << 32) + 1] {
        let refused = Scan::query(ports, Duration::from_secs(1)).tree().stages().unwrap_err();
        assert!(refused.to_string().contains("from 1 to 1000000"), "{refused}");
    }
    let zero = Duration::ZERO;
    assert!(refusal(varanus! { see p: arrival count 2 over {zero} }).contains("`over`"));
    assert!(refusal(varanus! { see p: arrival report once for {zero} }).contains("`for`"));
}

#[test]
fn the_words_of_counting_are_names_in_the_macro_too() {
    let number = 7;
    assert_compiles_like(
        varanus! {
            let count = 2; let over = 3; let report = {number};
            see once: arrival within count | count = once.tpDst, report before once.tcpSeq;
            see before: arrival | once.tcpSeq before before.tcpSeq, before.tpSrc = report
            count count over over
            report once for over
        },
        "see once: arrival within 2 | 2 = once.tpDst, 7 before once.tcpSeq
         see before: arrival | once.tcpSeq before before.tcpSeq, before.tpSrc = 7
         count 2 over 3; report once for 3",
    );
}

#[test]
fn a_counted_match_says_how_many_over_how_long() {
    let (host, span) = (IpAddr::from([10, 0, 0, 1]), Duration::from_millis(350));
    let (query, witness) = (Scan::query(20, Duration::from_secs(1)), vec![Some(host.into()), None]);
    let found =
        typed_with_count(&query, witness.clone(), Some(Counted { count: 20, span })).unwrap();
    assert_eq!((found.count(), found.span()), (20, span));
    assert_eq!((found.count.nw_src, found.count.tp_dst), (host, None));
    assert!(found.to_string().ends_with("; counted 20 in 350ms"));
    assert!(typed(&query, witness).is_none());
}

include_varanus!(query * = "queries/firewall.sq");
include_varanus!(query Late(inside: u16) = "queries/reply_lost.sq", window = Duration::from_secs(2));

#[test]
fn an_included_file_gives_the_trees_of_its_text() {
    let file = varanus_lang::check_text(include_str!("queries/firewall.sq"), "", &[]).unwrap();
    let expected: Vec<_> = file.queries.iter().map(|query| query.compile()).collect();
    let queries: [Query; 4] = include_varanus!("queries/firewall.sq");
    assert_eq!(queries.map(|query| query.tree().clone())[..], expected);
    assert_eq!(Blacklisted::query().tree(), &expected[0]);
    assert_eq!(ReplyLost::query().tree(), &expected[2]);
    assert_eq!(Unsolicited::query().tree(), &expected[3]);
}

#[test]
fn a_prime_is_spelt_out_in_a_typed_match() {
    let found =
        typed(&OutgoingLost::query(), vec![Some(Port::new(1).into()), Some(Port::DROP.into())]);
    assert_eq!(found.unwrap().p_prime.loc_pt, Port::DROP);
}

#[test]
fn rust_overrides_a_files_lets() {
    let text = include_str!("queries/reply_lost.sq").replace("= 1;", "= 5;").replace("10s", "2s");
    assert_compiles_like(Late::query(5), &text);
    let window = Duration::from_secs(2);
    assert_compiles_like(
        include_varanus!("queries/reply_lost.sq", inside = i32::max(4, 5), window = window,),
        &text,
    );
}

varanus! {
    query Plain { see p: arrival | p.inPt = 1, (p.tpDst != 22 or p.nwTtl = 3); count 2 over 1s }

    #[derive(PartialEq)]
    query Derived { see p: arrival | p.inPt = 1 }

    #[cfg_attr(all(), cfg_attr(test, derive(core::cmp::PartialEq)))]
    query DerivedInTests { see p: arrival | p.inPt = 1 }

    #[cfg_attr(not(test), derive(PartialEq))]
    query DerivedElsewhere { see p: arrival | p.inPt = 1 }

    #[derive(serde::Serialize)]
    #[serde(into = "String")]
    query AsText { see p: arrival | p.inPt = 1 }

    /// Words such as PartialEq mean nothing here.
    #[varanus(skip(Serialize))]
    query ByHand { see p: arrival | p.inPt = 1 }
}

impl From<AsText> for String {
    fn from(found: AsText) -> String {
        found.p.in_pt.to_string()
    }
}

impl serde::Serialize for ByHand {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.packet().serialize(serializer)
    }
}

/// The last of a query's matches as JSON, after comparing it with itself and with another.
fn compared_and_serialised<M: Clone + PartialEq + serde::Serialize>(query: Query<M>) -> String {
    let mut replay = Replay::new(&query).unwrap();
    for millis in [1000, 1100, 1350] {
        let packet = Packet::new(Duration::from_millis(millis), 1);
        replay.packet(packet.with(Field::TpDst, "80")).unwrap();
    }
    let [.., earlier, last] = &replay.finish().0[..] else { panic!("too few matches") };
    assert!(*last == last.clone() && last != earlier);
    serde_json::to_string(last).unwrap()
}

#[test]
fn matches_typed_and_plain_compare_and_serialise_alike() {
    let json = r#"{"query":"plain","time":1.35,"packet":3,"bindings":{"p":{"inPt":1,"tpDst":80,"nwTtl":null}},"count":2,"span":0.25}"#;
    assert_eq!(compared_and_serialised(Plain::query()), json);
    assert_eq!(compared_and_serialised(Plain::query().untyped()), json);
}

#[test]
fn a_programs_own_traits_take_the_place_of_the_macros() {
    assert!(compared_and_serialised(Derived::query()).contains("derived"));
    assert!(compared_and_serialised(DerivedInTests::query()).contains("derived_in_tests"));
    assert!(compared_and_serialised(DerivedElsewhere::query()).contains("derived_elsewhere"));
    assert_eq!(compared_and_serialised(AsText::query()), r#""1""#);
    assert_eq!(compared_and_serialised(ByHand::query()), "3");
}
