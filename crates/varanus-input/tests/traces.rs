//! Trace files: what each rule of the format gives, and what each mistake says.

use ofpp_wire::{Field, Fields, Passage, Port, Time};
use varanus_input::trace::{self, Line, MAX_LINE};

fn passage(line: &str) -> Passage {
    match &trace::parse(line).unwrap()[..] {
        [Line::Passage(passage)] => passage.clone(),
        other => panic!("not one passage: {other:?}"),
    }
}

/// The values of some fields, with `-` for undefined.
fn values(fields: &Fields, names: &str) -> String {
    let value = |name| fields.get(Field::from_name(name).unwrap());
    let text = |name| value(name).map_or("-".into(), |value| value.to_string());
    names.split(' ').map(text).collect::<Vec<_>>().join(" ")
}

#[test]
fn absent_fields_take_their_defaults_or_are_undefined() {
    let Passage { arrival, egress, .. } = passage(r#"{"time":0,"length":60}"#);
    assert_eq!(arrival, Fields::arrival(Port::new(1)).with(Field::Length, 60u32));
    assert_eq!(egress, []);
}

#[test]
fn a_line_with_only_a_time_moves_the_clock_to_the_exact_nanosecond() {
    let lines = trace::parse(r#"{"time": 1700000000.000000001}"#).unwrap();
    assert_eq!(lines, [Line::Clock(Time::from_nanos(1_700_000_000_000_000_001))]);
}

#[test]
fn an_empty_egress_list_is_a_drop_with_the_arrivals_headers() {
    let Passage { arrival, egress, .. } = passage(r#"{"time":0,"tpDst":80,"egress":[]}"#);
    assert_eq!(egress, [arrival.egress(Port::DROP)]);
}

#[test]
fn derived_fields_follow_from_their_sources_unless_given() {
    for (members, names, expected) in [
        (r#""nwDst":"10.0.0.1""#, "dlTyp nwProto syn multicast", "2048 - - -"),
        (r#""nwSrc":"::1""#, "dlTyp", "34525"),
        (r#""arpOp":1"#, "dlTyp", "2054"),
        (r#""nwSrc":"::1","dlTyp":7"#, "dlTyp", "7"),
        (r#""nwSrc":"::1","dlTyp":null"#, "dlTyp", "-"),
        (r#""tcpFlags":18"#, "syn ack fin rst psh", "true true false false false"),
        (r#""tcpFlags":18,"ack":false"#, "syn ack", "true false"),
        (r#""syn":true"#, "syn ack tcpFlags", "true false -"),
        (r#""nwProto":6"#, "syn", "false"),
        (r#""dlDst":"01:00:5e:00:00:01""#, "multicast", "true"),
        (r#""dlSrc":"01:00:5e:00:00:01""#, "multicast", "false"),
        (r#""dnsId":7"#, "dnsResponse", "false"),
        (r#""vlanId":65535"#, "vlanId", "0"),
    ] {
        let arrival = passage(&format!(r#"{{"time":0,{members}}}"#)).arrival;
        assert_eq!(values(&arrival, names), expected, "{members}");
    }
}

const REWRITTEN: &str = r#"{"time":0,"inPt":3,"vlanId":5,"dlDst":"ff:ff:ff:ff:ff:ff","tcpFlags":2,
    "syn":true,"dlTyp":2048,"nwSrc":"10.0.0.1","egress":[
    {"outPt":1,"dlDst":"02:00:00:00:00:01","tcpFlags":4,"nwSrc":"64:ff9b::1","vlanId":null},
    {"locPt":"controller","flooded":true,"nwSrc":null}]}"#;

#[test]
fn an_egress_that_changes_a_source_changes_what_follows_from_it() {
    let egress = passage(&REWRITTEN.replace('\n', "")).egress;
    let names = "inPt outPt flooded vlanId multicast syn rst dlTyp nwSrc";
    assert_eq!(values(&egress[0], names), "3 1 false 0 false false true 34525 64:ff9b::1");
    assert_eq!(values(&egress[1], names), "3 controller true 5 true true false 2048 -");
}

#[test]
fn a_written_passage_reads_back_the_same() {
    for line in [
        &REWRITTEN.replace('\n', ""),
        r#"{"time":0.000000001,"inPt":1}"#,
        r#"{"time":1,"inPt":"local","injected":true,"nwProto":6,"syn":null,"egress":[]}"#,
        r#"{"time":1,"nwSrc":"::1","dlTyp":null,"egress":[{"outPt":"drop","nwTtl":0}]}"#,
    ] {
        assert_eq!(passage(&trace::passage_line(&passage(line))), passage(line), "{line}");
    }
}

#[test]
fn other_spellings_and_line_endings_read_like_a_clean_file() {
    let clean = trace::parse("{\"time\":1.5,\"inPt\":2,\"dlTyp\":2048}\n{\"time\":2}\n").unwrap();
    for text in [
        "\u{feff}{\"time\":1.5,\"inPt\":2,\"dlTyp\":2048}\r\n\r\n \t\r\n\u{feff}{\"time\":2}",
        "\n{\"Time\":\"1.50\",\"IN_PORT\":\"2\",\"dl_type\":\"0x800\"}\r{\"time\":2e0}\r",
        " { \"locPt\" : 2.0, \"dlTyp\":\"\\u0032048\", \"time\":15e-1, \"egress\":null } \n{\"time\":2}",
    ] {
        assert_eq!(trace::parse(text).unwrap(), clean, "{text:?}");
    }
}

#[test]
fn a_mistake_is_reported_with_its_line_and_cause() {
    let nested = format!(r#"{{"time":1,"egress":{}}}"#, "[".repeat(100_000) + &"]".repeat(100_000));
    let crowded = format!(r#"{{"time":1,"egress":[{}{{}}]}}"#, "{},".repeat(5000));
    for (line, cause) in [
        (r#"{"time":1,"nwScr":"::1"}"#, "unknown key `nwScr`; did you mean `nwSrc`?"),
        (r#"{"time":1,"\u001b[2Jcolour":1}"#, "unknown key `\\u{1b}[2Jcolour`; the keys are"),
        (r#"{"time":1,"nwSrc":"::1","ip_src":"::2"}"#, "`nwSrc` is given twice"),
        (r#"{"time":1,"time":2}"#, "`time` is given twice"),
        (r#"{"inPt":1}"#, "no `time`"),
        (r#"{"time":-1}"#, "`time` cannot be `-1`"),
        (r#"{"time":0.30000000000000004}"#, "finer than a nanosecond"),
        (r#"{"time":1,"tpDst":65536}"#, "`tpDst`: 65536 is above"),
        (r#"{"time":1,"tpDst":1.5}"#, "`1.5` is not a number"),
        (r#"{"time":1,"nwDst":"10.0.0"}"#, "`10.0.0` is not an IP address"),
        (r#"{"time":1,"outPt":2}"#, "belongs in an egress entry"),
        (r#"{"time":1,"inPt":"drop"}"#, "no packet arrives at `drop`"),
        (r#"{"time":1,"egress":[2]}"#, "a list of objects"),
        (r#"{"time":1,"egress":[{"nwTtl":2}]}"#, "needs its `outPt`"),
        (r#"{"time":1,"egress":[{"outPt":"flood"}]}"#, "one egress entry for each port"),
        (r#"{"time":1,"egress":[{"outPt":2,"inPt":7}]}"#, "cannot change `inPt`"),
        (r#"{"time":1,"egress":[{"outPt":2},{"outPt":"drop"}]}"#, "not also dropped"),
        (r#"{"time":1,}"#, "invalid JSON at column 11"),
        (r#"{"time":1"#, "ends before"),
        (r#"[{"time":1}]"#, "one JSON object"),
        ("# the reply", "cannot have comments"),
        (&nested, "a list of objects"),
        (&crowded, "limit of 4096"),
        (&" ".repeat(MAX_LINE + 1), "limit of 1 MiB"),
    ] {
        let error = trace::parse(&format!("{{\"time\":0}}\r\n\r\n{line}")).unwrap_err().to_string();
        assert!(error.starts_with("trace:3: ") && error.contains(cause), "{error}");
    }
}

#[test]
fn a_payload_is_hex_and_an_egress_replaces_all_of_it() {
    let line =
        r#"{"time":0,"payload":"0A:1b:2c","egress":[{"outPt":2},{"outPt":3,"payload":"ff"}]}"#;
    let read = passage(line);
    let names = "payload[0] payload[1..=2] payload[1..=3]";
    assert_eq!(values(&read.arrival, names), "10 6956 -");
    assert_eq!(values(&read.egress[0], names), "10 6956 -");
    assert_eq!(values(&read.egress[1], names), "255 - -");
    assert!(trace::passage_line(&read).contains(r#""payload":"0a1b2c""#));
    let with_holes =
        passage(r#"{"time":0,"payload[4..=5]":258,"egress":[{"outPt":2,"payload":""}]}"#);
    assert_eq!(values(&with_holes.arrival, "payload[3] payload[5]"), "- 2");
    for original in [read, with_holes] {
        assert_eq!(passage(&trace::passage_line(&original)), original);
    }
}

#[test]
fn a_payload_that_is_not_whole_bytes_of_hex_is_refused() {
    for payload in [r#""abc""#, r#""hello!""#, "1234", r#""00","payload[0]":1"#] {
        let error = trace::parse(&format!(r#"{{"time":0,"payload":{payload}}}"#)).unwrap_err();
        assert!(error.to_string().contains("`payload"), "{error}");
    }
}
