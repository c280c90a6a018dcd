//! `docs/wire-format.md` says what the codec does.

use std::time::Duration;

use ofpp_wire::control::{
    Chunk, EXPERIMENTER, Envelope, ErrorCode, Features, Install, Installed, MAX_INSTALL, MAX_TEXT,
    Position, QueryKey, Refusal, Reply, Request, SessionToken, VERSION, encode_tree,
};
use ofpp_wire::tree::{
    MAX_NAME, MAX_SET_MEMBERS, MAX_STAGES, MAX_TEST_DEPTH, MAX_TESTS, MAX_WITNESS,
};
use ofpp_wire::{
    Cap, Field, Gap, Headers, Limits, Link, Overflow, Port, RawMatch, Statistics, Time, Type, Value,
};

const PAGE: &str = include_str!("../docs/wire-format.md");
const ENVELOPE: Envelope = Envelope {
    openflow: 4,
    version: VERSION,
    xid: 0,
    key: QueryKey { session: SessionToken(0xabcd), query: 3 },
};

fn blocks(language: &str) -> Vec<&'static str> {
    let fenced = PAGE.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

fn bytes(block: &str) -> Vec<u8> {
    let words = block.lines().flat_map(|line| line.split('#').next().unwrap().split_whitespace());
    words.map(|word| u8::from_str_radix(word, 16).unwrap()).collect()
}

#[track_caller]
fn assert_says(text: &str) {
    assert!(PAGE.contains(text), "the page does not say: {text}");
}

fn variant(value: &impl std::fmt::Debug) -> String {
    format!("{value:?}").chars().take_while(char::is_ascii_alphabetic).collect()
}

#[test]
fn the_bytes_are_those_that_the_manual_gives() {
    let [source, shown] = blocks("text")[..] else { panic!("no query and tree") };
    let tree = varanus_lang::check_text(source, "", &[]).unwrap().queries[0].compile();
    assert_eq!(tree.to_string(), shown);

    let install = Install {
        resume: None,
        owner: "me".into(),
        lease: Duration::from_secs(1),
        window: 8,
        limits: Limits::default().with_runs(100).with_work(100).with_bytes(100),
        why: false,
        export: None,
        tree: encode_tree(&tree).unwrap(),
    };
    let position = Position { installation: 7, sequence: 0 };
    let second = |count| Time::ZERO + Duration::from_secs(count);
    let found = RawMatch {
        time: second(2),
        packet: Some(5),
        witness: vec![Some(Port::new(1).into()), Some(Value::Ip([10, 0, 0, 2].into()))],
        headers: Some(Headers { link: Link::Ethernet, length: 60, bytes: vec![0xff; 2] }),
        uncertain: false,
        sightings: Vec::new(),
        remarks: None,
        counted: None,
    };
    let conversation = [
        install.chunks(VERSION)[0].encode(&ENVELOPE),
        Reply::Installed(Installed { position, adopted: false }).encode(&ENVELOPE),
        Reply::Matches { now: second(3), first: 1, matches: vec![found] }.encode(&ENVELOPE),
        Request::Acknowledge(1).encode(&ENVELOPE),
    ];
    assert_eq!(blocks("hex").into_iter().map(bytes).collect::<Vec<_>>(), conversation);
}

#[test]
fn messages_and_errors_have_the_numbers_that_the_manual_gives() {
    assert_says(&format!("`{EXPERIMENTER:#010x}`"));
    let row =
        |message: Vec<u8>, name| assert_says(&format!("| `{:#04x}` | `{name}` |", message[15]));
    for request in [
        Request::Features,
        Request::Install(Chunk { total: 0, offset: 0, bytes: Vec::new() }),
        Request::Acknowledge(0),
        Request::Stop,
        Request::Remove,
        Request::Statistics,
        Request::List,
    ] {
        row(request.encode(&ENVELOPE), variant(&request));
    }
    let (now, statistics) = (Time::ZERO, Statistics::default());
    let error = |code| Reply::Error(Refusal { request: None, code, text: String::new() });
    for reply in [
        error(ErrorCode::Version),
        Reply::Features(Features { incarnation: 0, now, obstacle: None }),
        Reply::Removed(statistics.clone()),
        Reply::Statistics(statistics.clone()),
        Reply::Listed(None),
        Reply::Lost(0),
        Reply::MissingPorts(Vec::new()),
        Reply::Overflow(Overflow::new(now, Cap::Runs, 0)),
        Reply::Stopped { cause: None, statistics },
        Reply::Gap(Gap::new(String::new(), now, 0)),
    ] {
        row(reply.encode(&ENVELOPE), variant(&reply));
    }
    use ErrorCode::*;
    for code in [Version, Malformed, BadTree, UnknownQuery, Unmonitorable, Exhausted, Unknowable] {
        let number = error(code).encode(&ENVELOPE)[Envelope::LEN + 1];
        assert_says(&format!("| {number} | `{code:?}` |"));
    }
}

#[test]
fn fields_and_limits_are_those_that_the_manual_gives() {
    for first in [Field::Payload0, Field::Payload0To1, Field::Payload0To2, Field::Payload0To3] {
        let (code, width) = (first.code(), first.payload_bytes().unwrap().len());
        let name = if width == 1 { "I".into() } else { format!("I..=I+{}", width - 1) };
        assert_says(&format!("| {code} + I | `payload[{name}]` | {}-bit number |", 8 * width));
    }
    for field in Field::ALL.iter().filter(|field| field.payload_bytes().is_none()) {
        let kind = match field.value_type() {
            Type::Number(bits) => format!("{bits}-bit number"),
            other => other.to_string(),
        };
        assert_says(&format!("| {} | `{field}` | {kind} |", field.code()));
    }
    let table = PAGE.split_once("| Limit |").unwrap().1.lines().skip(2);
    let limits: Vec<usize> = table
        .map_while(|row| row.split('|').nth(2)?.trim().replace(',', "").parse().ok())
        .collect();
    let of_trees = [MAX_STAGES, MAX_TESTS, MAX_TEST_DEPTH, MAX_SET_MEMBERS, MAX_WITNESS, MAX_NAME];
    assert_eq!(limits, [&of_trees[..], &[MAX_TEXT, Headers::MAX, MAX_INSTALL]].concat());
}
