//! Different ways to write one query give one tree.

use ofpp_wire::RuleTree;
use varanus_lang::check_text;

fn tree_with(source: &str, overrides: &[(&str, &str)]) -> RuleTree {
    let overrides: Vec<_> =
        overrides.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    let tree = check_text(source, "q", &overrides).unwrap().queries[0].compile();
    tree.stages().unwrap();
    tree
}

fn tree(source: &str) -> RuleTree {
    tree_with(source, &[])
}

/// The rules alone, without the witness, which follows the spelling.
fn tests_of(predicate: &str) -> String {
    let stages = tree(&format!("see p: egress | {predicate}")).stages().unwrap();
    stages.stages[0]
        .tests
        .iter()
        .map(|test| test.to_string().replace("@0", ""))
        .collect::<Vec<_>>()
        .join(", ")
}

#[test]
fn layout_and_letter_case_do_not_matter() {
    let clean = tree("see a: arrival tcp | a.syn; not see b: egress within 5ms | b.outPt = drop");
    for messy in [
        "\u{feff}see a: arrival tcp | a.syn\r\n\r\nnot see b: egress within 5ms | b.outPt = drop\r\n",
        "# one\rsee a:arrival tcp|a.syn// two\rnot see b:egress within 5 ms|b.outPt==drop;;#three",
        "QUERY SEE a: Ingress TCP | a.SYN; NOT See b: EGRESS Within 5MS | b.out_port = Drop",
        "query q {\n\tsee a: arrival tcp | (a.syn)\n\u{a0}not see b: egress within 0.005 | ((b.outPt = \"drop\"))};",
    ] {
        assert_eq!(tree(messy), clean, "{messy}");
    }
}

#[test]
fn addresses_read_bare_or_quoted_and_next_to_punctuation() {
    for (written, read) in [
        ("p.nwSrc=::", "nwSrc = ::"),
        ("p.nwSrc=::1;", "nwSrc = ::1"),
        ("FE80::A=p.nwSrc", "fe80::a = nwSrc"),
        ("p.nwSrc=::ffff:10.0.0.1//", "nwSrc = ::ffff:10.0.0.1"),
        ("p.nwSrc=2001:0db8:0:0:0:0:0:1e3", "nwSrc = 2001:db8::1e3"),
        (
            "p.nwSrc in[dead:beef::/32,10.1.2.3/8,\"::/0\"]",
            "nwSrc in [dead:beef::/32, 10.0.0.0/8, ::/0]",
        ),
        (
            "p.dlSrc=aa:bb:cc:00:00:01,p.dlDst=0A:0:0:0:0:e",
            "dlSrc = aa:bb:cc:00:00:01, dlDst = 0a:00:00:00:00:0e",
        ),
        ("p.dlSrc=\"aa-bb-cc-00-00-01\"", "dlSrc = aa:bb:cc:00:00:01"),
        ("p.tpDst in[0x10..=0x2f,1_000,]", "tpDst in [16..=47, 1000]"),
    ] {
        assert_eq!(tests_of(written), read);
    }
}

#[test]
fn other_spellings_become_the_plain_ones() {
    for (written, read) in [
        ("p.locPt = 0xfffd", "outPt = controller"),
        ("p.outPt = 0xfffb", "flooded = true"),
        ("flood != p.locPt", "flooded != true"),
        ("p.outPt not in [flood, 2]", "not (outPt in [2] or flooded = true)"),
        ("p.dlVlan in [0xffff, 5]", "vlanId in [0, 5]"),
        ("p.nwTtl > 1, p.nwTtl-1 >= 2", "1 < nwTtl, 2 <= nwTtl - 1"),
        ("p.syn = 0, 1 = 1", "syn = false, 1 = 1"),
    ] {
        assert_eq!(tests_of(written), read);
    }
}

#[test]
fn any_word_of_the_language_can_be_an_identifier() {
    let words = "see not until or in has let query same within after for arrival egress tcp drop flood true s dead";
    for word in words.split(' ') {
        let source = |id: &str| {
            format!(
                "not see b | {id}.syn until see {id}: arrival within 1 | {id}.ack, not {id}.fin, has {id}.tpSrc
                 see c: arrival | {id}.psh or c.tpDst = {id}.tpSrc
                 not see d: egress same | {id}.rst"
            )
        };
        assert_eq!(tree(&source(word)).rules(), tree(&source("p")).rules(), "{word}");
    }
}

#[test]
fn typeset_primes_are_primes() {
    assert_eq!(tree("see p’: arrival | p′.inPt = 1"), tree("see p': arrival | p'.inPt = 1"));
}

const WITH_LETS: &str = "let one = 1; let low = 8000; let web = [80, low..=8080]; let all = [web, 22];
    see a: arrival | a.inPt = one, a.tpDst in all; see b: arrival within one | b.nwTtl = a.nwTtl - one";

#[test]
fn a_let_stands_wherever_its_value_could() {
    let plain = "see a: arrival | a.inPt = 1, a.tpDst in [80, 8000..=8080, 22]
        see b: arrival within 1 | b.nwTtl = a.nwTtl - 1";
    assert_eq!(tree(WITH_LETS), tree(plain));
}

#[test]
fn an_override_replaces_a_let_and_those_made_from_it() {
    let edited = WITH_LETS.replace("8000", "8070").replace("one = 1", "one = 3");
    assert_eq!(
        tree_with(WITH_LETS, &[("one", "2"), ("low", " 8070 "), ("one", "3")]),
        tree(&edited)
    );
}

#[test]
fn a_bare_query_takes_any_file_name() {
    for (file, name) in [("", "query".into()), (&*"é".repeat(200), "é".repeat(127))] {
        let tree = check_text("see p: arrival", file, &[]).unwrap().queries[0].compile();
        assert_eq!((tree.name(), tree.stages().is_ok()), (&*name, true));
    }
}

#[test]
fn the_witness_follows_first_mention_and_leaves_out_absent_packets() {
    let source = "see a: arrival | a.locPt = 1; not see n: arrival within 1 | n.tpDst = a.tpSrc
        not see b | b.nwSrc = p.nwDst until see p: arrival | p.inPt != a.inPt, has p.nwDst";
    let query = check_text(source, "q", &[]).unwrap().queries.remove(0);
    let labels = query
        .witness
        .iter()
        .map(|it| format!("{}.{} {}", it.observation, it.field, query.guarantees(it)));
    let expected = ["0.locPt true", "0.tpSrc false", "2.nwDst true", "2.inPt true", "0.inPt true"];
    assert_eq!(labels.collect::<Vec<_>>(), expected);
}
