//! One mistake gives one message, and no input gives a panic.

use varanus_lang::limits::*;
use varanus_lang::{Diagnostics, check_text};

fn errors(source: &str) -> Diagnostics {
    check_text(source, "q", &[]).unwrap_err()
}

/// Checks that there is one error, that it points at this text, and that it says these words.
#[track_caller]
fn assert_one_error(source: &str, place: &str, words: &str) {
    let errors = errors(source);
    let said: Vec<_> = errors
        .iter()
        .map(|it| (errors.text(it.span), format!("{} {:?}", it.message, it.help)))
        .collect();
    assert!(matches!(&said[..], [(at, said)] if *at == place && said.contains(words)), "{said:?}");
}

#[test]
fn a_slip_gets_one_message_at_its_place() {
    let later = "; see z: arrival | z.nwSrc = p.nwDst";
    for (source, place, words) in [
        ("se p: arrival", "se", "did you mean `see`"),
        ("see a: arrival | a.inPt = 1 sea p: arrival", "sea", "did you mean `see`"),
        ("see p: tcp", "tcp", "`arrival tcp`"),
        ("see p: arrival http", "http", "the protocols are"),
        ("see p: arrival ip tcp", "tcp", "one protocol"),
        ("see p: arrival within", ";", "a duration"),
        ("see p: arrival within -1", "-", "negative"),
        ("see p: arrival within 1 within 2", "within", "twice"),
        ("see p: arrival within 10 seconds", "10 seconds", "the units are"),
        ("see p: arrival for 5", "for 5", "`within`"),
        ("see p: arrival | p.inPt = 1 within 5", "within", "before the `|`"),
        ("see p: arrival | p.inPt = 1,", ";", "a condition"),
        ("see p: arrival | (p.syn", ";", "`)`"),
        ("see p: arrival | p.syn and p.ack", "and", "comma"),
        ("see p: arrival | !p.syn", "!", "`not`"),
        ("see p: arrival | p.tpDst", "p.tpDst", "not a flag"),
        ("see p: arrival | p.tpDst = 80 or 443", "443", "in [80, 443]"),
        ("see p: arrival | p.tpDst = [80, 443]", "[80, 443]", "`in`"),
        ("see p: arrival | p.tpDst in (80, 443)", "(", "brackets"),
        ("see p: arrival | p.tpDst in 9..=1", "9", "never"),
        ("see p: arrival | 1 < p.tpDst < 9", "<", "chain"),
        ("see p: arrival | p.tcp", "tcp", "after the kind"),
        ("see p: arrival | p.ttl = 1", "ttl", "`nwTtl`"),
        ("see p: arrival | p.tcp_dst = 1", "tcp_dst", "`tpDst`"),
        ("see p: arrival | p.nwSrc = 10.0.0", "10.0.0", "nwSrc"),
        ("see p: arrival | p.nwSrc in 10.0.0.0/33", "10.0.0.0/33", "prefix"),
        ("see p: arrival | p.nwSrc = \"10.0.0.1", "\"", "not closed"),
        ("see p: arrival | p.nwSrc + 1 = p.nwDst", "p.nwSrc + 1", "nwSrc"),
        ("see p: arrival | p.nwTtl + 256 = 1", "256", "nwTtl"),
        ("see p: arrival | p.inPt = p.tpDst", "p.inPt = p.tpDst", "is a port"),
        ("see p: arrival | p.flooded", "flooded", "egress"),
        ("see p: arrival | p.locPt = flood", "p.locPt = flood", "never"),
        ("see a: arrival; see p: egress same within 1", "within 1", "same"),
        ("see a: arrival until see p: arrival", "see a: arrival", "`not see`"),
        ("not see a until not see p: arrival", "not see p: arrival", "remove `not`"),
        ("not see a until p: arrival", "p", "`see`"),
        ("not see a until see b: arrival until see p: arrival", "until", "one `until`"),
        ("let n = 10.0; let m = 10.0.0; see p: arrival | p.nwSrc = m", "10.0.0", "not a number"),
        ("let n = 70000; see p: arrival | p.tpDst = n", "n", "tpDst"),
        ("let n = 1 see p: arrival | p.inPt = n", "see", "`;`"),
        ("let n = 1, 2; see p: arrival | p.inPt in n", ",", "brackets"),
        ("let n = n; see p: arrival | p.inPt = n", "n", "nothing is called"),
        ("let n = 1; let n = 2; see p: arrival", "n", "twice"),
        ("let local = 1; see p: arrival", "local", "word of the language"),
        ("see p: arrival; let n = 1; see b: arrival | b.inPt = n", "let", "before every query"),
    ] {
        assert_one_error(&format!("{source}{later}"), place, words);
    }
}

#[test]
fn a_slip_in_a_files_structure_gets_one_message() {
    for (source, place, words) in [
        ("", "", "`see`"),
        ("// nothing\nlet n = 1;", "", "`see`"),
        ("query a {}", "}", "`see`"),
        ("query { see p: arrival }", "{", "name"),
        ("query a-b { see p: arrival }", "-", "`{`"),
        ("query a see p: arrival }", "see", "`{`"),
        ("query 1st { see p: arrival }", "1st", "name"),
        ("query se p: arrival", "se", "`see`"),
        ("query a { see p: arrival", "", "`}`"),
        ("query a { see p: arrival query b { see p: arrival }", "query", "`}`"),
        ("query a { see p: arrival } query a { see p: arrival }", "a", "two queries"),
        ("query a { see p: arrival } see p: arrival", "see", "bare"),
        ("see p: arrival query a { see p: arrival }", "query", "bare"),
        ("see p: arrival }", "}", "`see`"),
    ] {
        assert_one_error(source, place, words);
    }
}

#[test]
fn errors_show_their_source() {
    let source = "\u{feff}let web = 70000;\r\n\
        not see reply: arrival within 2 | reply.tpDst = web\r\n\
        see out: egress same | out.outPt != 1, out.\u{1b}[2J\r\n\
        see gone: arrival arp | gone.arpSpa = host, gone.syn\r\n";
    let overrides = [("wbe".into(), "80".into())];
    insta::assert_snapshot!(
        check_text(source, "q", &overrides).unwrap_err().render("firewall.sq", false)
    );
}

#[test]
fn a_faulty_override_is_shown_as_an_override() {
    for value in ["", "70000", "1,2", "1; see x: arrival", "é\n"] {
        let overrides = [("n".into(), value.into())];
        let errors =
            check_text("let n = 1; see p: arrival | p.tpDst = n", "q", &overrides).unwrap_err();
        assert!(errors.len() == 1 && errors.to_string().contains("--set"), "{errors}");
    }
}

#[test]
fn only_the_two_surprises_get_warnings() {
    for (source, words) in [
        (
            "see a: arrival; see b: arrival within 1; see c: arrival | c.nwSrc = a.nwSrc",
            &["`a.nwSrc` for ever"][..],
        ),
        (
            "see a: arrival; see b: arrival; see c: arrival within 1 | c.nwSrc = a.nwSrc",
            &["`a.nwSrc` for ever"],
        ),
        ("see a: arrival | a.inPt = 1; see b: arrival | b.inPt = 2", &[]),
        ("not see b: arrival for 1 | b.nwSrc = p.nwSrc until see p: arrival", &[]),
        ("see a: arrival; not see e: egress same | e.inPt = 1", &["drops"]),
        ("see a: arrival; see e: egress same | e.locPt = a.inPt", &[]),
    ] {
        let warnings = check_text(source, "q", &[]).unwrap().warnings;
        assert_eq!(warnings.len(), words.len(), "{warnings}");
        assert!(
            warnings.iter().zip(words).all(|(it, word)| it.message.contains(word)),
            "{warnings}"
        );
    }
}

fn repeated(count: usize, separator: &str, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect::<Vec<_>>().join(separator)
}

#[test]
fn a_file_at_a_limit_gives_valid_trees_and_one_past_it_is_refused() {
    type OfSize = fn(usize) -> String;
    let shapes: [(usize, OfSize); 7] = [
        (MAX_OBSERVATIONS, |n| {
            repeated(n, ";", |i| {
                format!("not see b{i} | b{i}.inPt = p{i}.inPt until see p{i}: arrival dhcp")
            })
        }),
        (MAX_CONDITIONS, |n| {
            format!(
                "see p: egress dns | {}",
                repeated(n, " or ", |i| format!("p.outPt not in [{i}, flood]"))
            )
        }),
        (MAX_NESTING, |n| {
            format!(
                "see p: egress | {}p.outPt not in [1, flood]{}",
                "p.syn or (".repeat(n),
                ")".repeat(n)
            )
        }),
        (MAX_NESTING, |n| format!("see p: arrival | {}p.syn", "not ".repeat(n))),
        (MAX_NAME, |n| format!("see {}: arrival", "p".repeat(n))),
        (MAX_QUERIES, |n| repeated(n, "\n", |i| format!("query q{i} {{ see p: arrival }}"))),
        (MAX_SOURCE, |n| format!("see p: arrival #{}", "-".repeat(n - 16))),
    ];
    for (limit, source) in shapes {
        for query in check_text(&source(limit), "q", &[]).unwrap().queries {
            query.compile().stages().unwrap();
        }
        let refused = errors(&source(limit + 1));
        let shown = if limit == MAX_SOURCE { "4 MiB".into() } else { limit.to_string() };
        assert!(refused.len() == 1 && refused.render("q", false).contains(&shown), "{limit}");
    }
}

#[test]
fn lists_of_lists_cannot_multiply_past_the_limit() {
    let lets = repeated(60, "", |i| format!("let n{} = [n{i}, n{i}];", i + 1));
    let errors = errors(&format!("let n0 = 1; {lets} see p: arrival | p.inPt in n60"));
    assert!(errors.len() == 1 && errors.to_string().contains(&MAX_MEMBERS.to_string()));
}

#[test]
fn ten_thousand_prefixes_are_checked_like_ten() {
    let prefixes = repeated(10_000, ", ", |i| format!("10.{}.{}.0/25", i / 256, i % 256));
    let source = |address| format!("see p: arrival | p.nwSrc in [{prefixes}], p.nwSrc = {address}");
    check_text(&source("10.39.15.127"), "q", &[]).unwrap().queries[0].compile().stages().unwrap();
    assert_one_error(&source("10.39.15.128"), "p.nwSrc = 10.39.15.128", "never");
}

#[test]
fn a_contradiction_is_pointed_at_among_the_most_conditions_allowed() {
    let links = repeated(MAX_CONDITIONS - 2, ", ", |i| format!("p.tpSrc + {i} = p.tpDst + {i}"));
    let source = format!("see p: arrival | p.inPt = 1, p.inPt = 2, {links}");
    assert_one_error(&source, "p.inPt = 2", "never");
}

#[test]
fn a_flood_of_errors_is_cut_short() {
    let errors =
        errors(&repeated(MAX_QUERIES, "\n", |i| format!("query q{i} {{ see p: arrival | p.x }}")));
    assert_eq!(errors.len(), MAX_ERRORS);
    assert!(errors.to_string().ends_with("errors are shown"));
}

#[test]
fn damaged_files_give_errors_or_valid_trees() {
    const COUNTED: &str = "query c { see p: arrival | p.tcpSeq before 9 see e: egress same \
        count 2 distinct e.outPt per p.nwSrc, p.nwDst over 1 report once per p.nwSrc for 2 }";
    let sound = format!(
        "let n = [1, 2..=3];\n{}\n{COUNTED}",
        include_str!("../../../tests/queries/firewall.sq")
    );
    let pieces: Vec<&str> =
        sound.split_inclusive([' ', '.', ':']).filter(|it| *it != " ").collect();
    let extras = [
        "é", "\"", "{", "}", ";", "until ", "not ", "let ", "query ", "(", "[", "::", "\r", "\0",
        "n ", "count ", "report ",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..1500 {
        let mut damaged = pieces.clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..damaged.len());
            match random.u8(..8) {
                0 => damaged.truncate(at + 1),
                1 | 2 => damaged[at] = "",
                3 | 4 => damaged[at] = pieces[random.usize(..pieces.len())],
                _ => damaged.insert(at, extras[random.usize(..extras.len())]),
            }
        }
        match check_text(&damaged.concat(), "q", &[]) {
            Ok(file) => {
                file.queries.iter().for_each(|it| drop(it.compile().stages().unwrap()));
                accepted += file.queries.len();
            }
            Err(errors) => assert!(errors.render("q", true).contains("error")),
        }
    }
    assert!(accepted > 0);
}

#[test]
fn two_names_for_one_port_are_legal_but_get_a_warning() {
    let warnings = |predicate| {
        check_text(&format!("see p: arrival | {predicate}"), "q", &[]).unwrap().warnings
    };
    assert!(warnings(r#"p.inPt = "a", p.locPt = "b""#).to_string().contains("both names"));
    assert!(warnings(r#"p.inPt in ["a", "b"], p.inPt != "b""#).is_empty());
}
