use std::time::Duration;

use super::wire::Wire;
use super::*;
use crate::tree::{
    Action, Deferral, FieldRef, Label, MAX_SET_MEMBERS, MAX_STAGES, MAX_TEST_DEPTH, MAX_WITNESS,
    Names, Role, Rule, Run, Side, Table, Term, Test, Timeout,
};
use crate::{
    Cap, Field, Gap, Headers, Limits, Link, MacAddr, Member, Observation, Overflow, Port, RawMatch,
    RuleTree, Set, Sighting, Statistics, Time, Value,
};

pub(super) const ENVELOPE: Envelope = Envelope {
    openflow: 4,
    version: VERSION,
    xid: 9,
    key: QueryKey { session: SessionToken(0xabcd), query: 3 },
};

pub(super) fn field(field: Field) -> Term {
    Term::Field(FieldRef::new(field, Deferral(0)))
}

pub(super) fn rule(tests: Vec<Test>, actions: Vec<Action>) -> Rule {
    let table = Table { run: Run::Next, side: Side::Ingress, role: Role::Trigger };
    let timeout = Timeout::After(Duration::from_millis(1500));
    Rule { timeout, table, tests, actions, timeout_actions: Vec::new() }
}

/// A chain of positive arrivals, of which the last has the tests.
fn tree(stages: usize, tests: Vec<Test>) -> RuleTree {
    let packet = Some(Deferral(stages as u8 - 1));
    let witness = vec![FieldRef::new(Field::NwSrc, Deferral(0))];
    let last = rule(tests, vec![Action::Controller { packet, witness, count: None, once: None }]);
    let wrap = |inner, _| rule(Vec::new(), vec![Action::Inc, Action::Learn(vec![inner])]);
    let names = Names {
        query: "qé".into(),
        observations: (0..stages).map(|index| format!("p{index}")).collect(),
        witness: vec![Label { observation: 0, field: Field::NwSrc }],
    };
    RuleTree::new(names, vec![(1..stages).fold(last, wrap)])
}

fn every_test() -> Vec<Test> {
    let behind = Term::Field(FieldRef { offset: -7, ..FieldRef::new(Field::TcpSeq, Deferral(1)) });
    let addresses = vec![
        Member::Prefix("10.0.0.0/8".parse().unwrap()),
        Member::Value(Value::Ip("2001:db8::1".parse().unwrap())),
    ];
    vec![
        Test::Eq(field(Field::InPt), Term::Value(Port::LOCAL.into())),
        Test::Lt(field(Field::TcpAck), behind),
        Test::Le(field(Field::Length), Term::Value(1500u32.into())),
        Test::In(field(Field::NwSrc), Set(addresses)),
        Test::Any(vec![
            Test::In(field(Field::TpDst), Set(vec![Member::Range(1, 1023)])),
            Test::Not(Box::new(Test::Has(field(Field::DnsId)))),
            Test::All(vec![
                Test::Eq(field(Field::Syn), Term::Value(true.into())),
                Test::Eq(field(Field::DlDst), Term::Value(MacAddr::BROADCAST.into())),
            ]),
        ]),
    ]
}

pub(super) fn largest_match() -> RawMatch {
    RawMatch {
        time: Time::MAX,
        packet: Some(u64::MAX),
        witness: vec![Some(Value::Ip("::1".parse().unwrap())); MAX_WITNESS],
        headers: Some(Headers { link: Link::Ethernet, length: 9000, bytes: vec![7; Headers::MAX] }),
        uncertain: true,
        sightings: Vec::new(),
        remarks: None,
        counted: None,
    }
}

#[test]
fn trees_up_to_the_limits_come_back_the_same() {
    let nest = |test, _| Test::Not(Box::new(test));
    let deepest = (0..MAX_TEST_DEPTH).fold(Test::Has(field(Field::NwSrc)), nest);
    for tree in [tree(2, every_test()), tree(MAX_STAGES, vec![deepest])] {
        assert_eq!(decode_tree(&encode_tree(&tree).unwrap()), Ok(tree));
    }
}

#[test]
fn the_largest_set_fits_in_an_install_and_its_chunks_fit_in_messages() {
    let members = vec![Member::Prefix("2001:db8::/128".parse().unwrap()); MAX_SET_MEMBERS];
    let tree = tree(1, vec![Test::In(field(Field::NwSrc), Set(members))]);
    let install = Install {
        resume: Some(Position { installation: u64::MAX, sequence: 5 }),
        owner: "me".into(),
        lease: Duration::from_secs(60),
        window: 8,
        limits: Limits::default().with_bytes(u64::MAX),
        why: true,
        export: Some("é".parse().unwrap()),
        tree: encode_tree(&tree).unwrap(),
    };
    let mut whole = Vec::new();
    for request in install.chunks(VERSION) {
        let Ok(Request::Install(chunk)) = Request::decode(&request.encode(&ENVELOPE)) else {
            panic!("not a chunk");
        };
        assert_eq!(chunk.offset, whole.len());
        whole.extend(chunk.bytes);
    }
    assert!(whole.len() <= MAX_INSTALL);
    assert!(Install::decode(VERSION, &whole).unwrap() == install);
}

#[test]
fn an_install_in_version_1_gets_the_default_cap_on_bytes_and_no_sightings() {
    let (owner, lease, limits) = (String::new(), Duration::ZERO, Limits::default().with_runs(7));
    let mut install = Install {
        resume: None,
        owner,
        lease,
        window: 1,
        limits,
        why: false,
        export: None,
        tree: vec![1, 2],
    };
    let expected = install.clone();
    (install.limits.bytes, install.why) = (9, true);
    let [Request::Install(chunk)] = &install.chunks(1)[..] else { panic!("not one chunk") };
    assert_eq!(Install::decode(1, &chunk.bytes), Ok(expected));
}

#[test]
fn version_1_hears_of_memory_as_of_runs_and_of_time_as_of_work() {
    let overflow = |cap| Reply::Overflow(Overflow::new(Time::ZERO, cap, 1));
    assert_eq!(overflow(Cap::Bytes).in_version(1), overflow(Cap::Runs));
    assert_eq!(overflow(Cap::Time).in_version(1), overflow(Cap::Work));
}

#[test]
fn endless_nesting_and_huge_counts_are_refused_as_they_are_met() {
    let names = [1, b'q', 0, 0];
    let open_rule = [1, 0, 0, 0, 0];
    let learn = [&open_rule[..], &[0, 1, 1]].concat();
    let mut huge = Vec::new();
    u64::MAX.put(&mut huge);
    for (rules, cause) in [
        (learn.repeat(100_000), "`learn` is nested"),
        ([&open_rule[..], &[1], &[5; 100_000]].concat(), "tests are nested"),
        (huge.clone(), "too many rules"),
        ([&open_rule[..], &huge].concat(), "too many tests"),
        ([&open_rule[..], &[1, 3, 1, 17, 0, 0], &huge].concat(), "too many set members"),
        (vec![0xff; 11], "more than 64 bits"),
    ] {
        let error = decode_tree(&[&names[..], &rules].concat()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_tree_cut_anywhere_or_with_bytes_after_it_is_refused() {
    let bytes = encode_tree(&tree(2, every_test())).unwrap();
    assert!((0..bytes.len()).all(|length| decode_tree(&bytes[..length]).is_err()));
    assert!(decode_tree(&[&bytes[..], &[0]].concat()).is_err());
}

fn every_reply() -> [Reply; 13] {
    let statistics = Statistics {
        packets: 1,
        matches: 2,
        live_runs: 3,
        memory: 4,
        overflows: 5,
        gaps: 6,
        suppressed: 7,
        work: 8,
        undecided: 9,
        reached: vec![10; MAX_STAGES],
        exported: 11,
        exported_bytes: 12,
    };
    let now = Time::from_nanos(77);
    let text = "no".to_string();
    [
        Reply::Error(Refusal { request: Some(RequestKind::Stop), code: ErrorCode::BadTree, text }),
        Reply::Features(Features { incarnation: 6, now, obstacle: Some("kernel".into()) }),
        Reply::Installed(Installed {
            position: Position { installation: 1, sequence: 2 },
            adopted: true,
        }),
        Reply::Removed(statistics.clone()),
        Reply::Statistics(statistics.clone()),
        Reply::Listed(Some(Listed {
            observations: vec![Observation { name: "n".repeat(255), negative: true }; MAX_STAGES],
            stopped: Some("a panic".into()),
            missing_ports: vec!["p".repeat(MAX_TEXT); Listed::MAX_MISSING_PORTS],
            ..Listed::new("q".into(), "me".into(), statistics.clone())
        })),
        Reply::Matches { now, first: u64::MAX, matches: vec![largest_match()] },
        Reply::Lost(300),
        Reply::Overflow(Overflow::new(now, Cap::Work, 8)),
        Reply::Overflow(Overflow::new(now, Cap::Bytes, 8)),
        Reply::Overflow(Overflow::new(now, Cap::Time, 8)),
        Reply::Stopped { cause: None, statistics },
        Reply::Gap(Gap::new("a full ring".into(), now, 9)),
    ]
}

#[test]
fn every_reply_comes_back_the_same_in_every_version() {
    for version in VERSIONS {
        for (reply, openflow) in every_reply().into_iter().zip((1..=6).cycle()) {
            let envelope = Envelope { openflow, version, ..ENVELOPE };
            let reply = reply.in_version(version);
            let message = reply.encode(&envelope);
            assert_eq!(Envelope::of(&message), Some(envelope));
            assert!(Reply::decode(&message[..message.len() - 1]).is_err());
            assert_eq!(Reply::decode(&message), Ok(reply));
        }
    }
}

#[test]
fn an_extra_from_a_later_release_is_skipped() {
    let matches = vec![largest_match()];
    for reply in [Reply::Lost(300), Reply::Matches { now: Time::ZERO, first: 1, matches }] {
        let message = reply.encode(&ENVELOPE);
        let (&extras, body) = message[Envelope::LEN..].split_last().unwrap();
        assert_eq!(extras, 0);
        let with = |extras: &[u8]| {
            Reply::decode(&ENVELOPE.seal(Envelope::kind_of(&message), &[body, extras].concat()))
        };
        assert!(with(&[1, 99, 3, 7, 7]).is_err());
        assert_eq!(with(&[2, 99, 3, 7, 7, 7, 100, 0]), Ok(reply));
    }
}

#[test]
fn only_a_notification_may_be_of_an_unknown_kind_and_not_in_version_1() {
    let decode = |version, kind| Reply::decode(&Envelope { version, ..ENVELOPE }.seal(kind, &[1]));
    assert_eq!(decode(2, 0xff), Ok(Reply::Unknown(0xff)));
    assert!(decode(2, 0xbf).is_err() && decode(1, 0xff).is_err() && decode(99, 0xff).is_err());
}

#[test]
fn a_tree_with_nothing_new_is_still_of_version_1() {
    let tree = tree(2, every_test());
    assert_eq!(tree.need().version, 1);
    assert!(serde_json::to_string(&tree).unwrap().starts_with(r#"{"version":1,"#));
}

#[test]
fn names_and_drop_reasons_come_back_the_same_and_need_version_2() {
    let named =
        Test::Named(FieldRef::new(Field::InPt, Deferral(0)), vec!["wan".into(), "é".into()]);
    let reason = Term::Value(crate::DropReason::TooBig.into());
    for test in [named, Test::Eq(reason, reason)] {
        let tree = tree(1, vec![test]);
        assert_eq!(tree.need().version, 2);
        assert_eq!(RuleTree::from_json(&serde_json::to_string(&tree).unwrap()).as_ref(), Ok(&tree));
        assert_eq!(decode_tree(&encode_tree(&tree).unwrap()), Ok(tree));
    }
}

#[test]
fn the_largest_match_fits_with_its_drop_and_as_many_names_as_there_is_room_for() {
    let names: std::sync::Arc<[String]> = ["tap0".into(), "x".repeat(255)].into();
    let remarks = crate::Remarks {
        port_names: (0..3 * MAX_STAGES).map(|place| (place, names.clone())).collect(),
        drop: Some((crate::DropReason::Rule, "y".repeat(MAX_TEXT))),
    };
    let found = RawMatch { remarks: Some(remarks.clone().into()), ..largest_match() };
    let (message, count) = Reply::encode_matches(&ENVELOPE, Time::MAX, u64::MAX, [&found]);
    let Ok(Reply::Matches { matches, .. }) = Reply::decode(&message) else { panic!("no match") };
    let received = matches[0].remarks.as_ref().unwrap();
    assert_eq!((count, &received.drop), (1, &remarks.drop));
    assert_eq!(received.port_names, remarks.port_names[..30]);
}

#[test]
fn matches_that_do_not_fit_wait_for_the_next_message() {
    let matches = [largest_match(), largest_match()];
    assert_eq!(Reply::encode_matches(&ENVELOPE, Time::ZERO, 1, &matches).1, 1);
}

#[test]
fn sightings_come_back_the_same_and_the_earliest_give_way_in_the_largest_match() {
    let headers = largest_match().headers;
    let seen = |observation| Sighting {
        observation,
        packet: u64::MAX,
        time: Time::MAX,
        headers: headers.clone(),
        switch: Some("s1".parse().unwrap()),
    };
    let sightings: Vec<_> = (0..MAX_STAGES as u8).map(seen).collect();
    let received = |found: &RawMatch| {
        let (message, _) = Reply::encode_matches(&ENVELOPE, Time::MAX, u64::MAX, [found]);
        let Ok(Reply::Matches { mut matches, .. }) = Reply::decode(&message) else { panic!() };
        matches.remove(0).sightings
    };
    let mut found = RawMatch { sightings: sightings.clone(), ..largest_match() };
    assert_eq!(received(&found), sightings);

    let names: std::sync::Arc<[String]> = ["x".repeat(255)].into();
    found.remarks = Some(Box::new(crate::Remarks {
        port_names: (0..MAX_STAGES).map(|place| (place, names.clone())).collect(),
        drop: Some((crate::DropReason::Rule, "y".repeat(MAX_TEXT))),
    }));
    let kept = received(&found);
    assert!((1..MAX_STAGES).contains(&kept.len()) && sightings.ends_with(&kept), "{}", kept.len());
}
