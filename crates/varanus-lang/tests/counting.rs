//! `count`, `report once` and `before`: their forms, their errors, and their words as names.

use std::time::Duration;

use ofpp_wire::RuleTree;
use ofpp_wire::tree::{Count, Once};
use varanus_lang::limits::{MAX_CLAUSE_FIELDS, MAX_COUNT};
use varanus_lang::{Checked, Diagnostics, check_text};

const NEW_WORDS: [&str; 8] =
    ["count", "distinct", "per", "over", "report", "once", "before", "for"];

const SCAN: &str = "see p: arrival tcp | p.syn
    count 20 distinct p.tpDst per p.nwSrc over 1s
    report once per p.nwSrc for 1min";

fn check(source: &str) -> Result<Checked, Diagnostics> {
    check_text(source, "q", &[])
}

#[track_caller]
fn tree(source: &str) -> RuleTree {
    let tree = check(source).unwrap().queries[0].compile();
    tree.stages().unwrap();
    tree
}

#[test]
fn the_clauses_name_their_fields_in_the_witness() {
    let tree = tree(SCAN);
    let fields: Vec<_> = tree.names().witness.iter().map(|label| label.field.name()).collect();
    assert_eq!(fields, ["syn", "tpDst", "nwSrc"]);
    let (stages, over) = (tree.stages().unwrap(), Duration::from_secs(1));
    assert_eq!(stages.count, Some(Count { at_least: 20, distinct: vec![1], per: vec![2], over }));
    assert_eq!(stages.once, Some(Once { per: vec![2], quiet: Some(60 * over) }));
}

#[test]
fn layout_letter_case_and_repeated_fields_do_not_matter() {
    for messy in [
        "see p: arrival tcp|p.syn;COUNT 0x14 Distinct p.tp_dst PER p.ipSrc Over 1;Report ONCE per p.nwSrc For 60;",
        "query q { see p: arrival tcp | (p.syn) count 2_0 distinct p.tpDst, p.tpDst per p.nwSrc over 1000 ms
            # why\r\n report once per p.nwSrc, p.ipSrc for 1 min }",
        "let n = 20; let d = 1s; let q = 1min; see p: arrival tcp | p.syn
            count n distinct p.tpDst per p.nwSrc over d report once per p.nwSrc for q",
    ] {
        assert_eq!(tree(messy), tree(SCAN), "{messy}");
    }
}

#[test]
fn a_clause_may_follow_any_ending_of_an_observation() {
    for ending in [
        "arrival",
        "arrival |",
        "arrival tcp",
        "arrival within 1",
        "arrival within 1 s",
        "arrival within n",
        "egress same",
        "arrival | p.syn",
        "arrival | has p.syn",
        "arrival | p.tpDst = n",
        "arrival | p.tpDst in 1..=n",
        "arrival | p.tpDst = a.tpSrc + n",
        "arrival | p.inPt = \"wan\"",
        "arrival; not see q: arrival within 1",
    ] {
        for clause in ["count 2 over 1", "count n per p.nwSrc over n", "report once"] {
            let source =
                |mark| format!("let n = 2; see a: arrival; see p: {ending}{mark} {clause}");
            let stages = tree(&source("")).stages().unwrap();
            assert!(stages.count.is_some() || stages.once.is_some());
            assert_eq!(tree(&source("")), tree(&source(";")), "{}", source(""));
        }
    }
}

/// Each place where a `let` can stand, as `@`. A line may begin with a constant.
const LET_PLACES: [&str; 21] = [
    "arrival within @",
    "arrival within @ tcp",
    "arrival after @ within 9",
    "arrival within @ | p.syn",
    "arrival | @ = p.tpDst",
    "arrival | @ != p.tpDst, @ <= p.tpSrc",
    "arrival | p.syn or @ > p.tpDst",
    "arrival | not @ == p.tpDst",
    "arrival | (@ < p.tpDst)",
    "arrival | @ in [2, 3]",
    "arrival | @ not in [7]",
    "arrival | @ before p.tpDst",
    "arrival | p.tpDst before @",
    "arrival | p.tpDst = @",
    "arrival | p.tpDst = @ or p.syn",
    "arrival | p.tpDst in @",
    "arrival | p.tpDst not in [@, @..=@]",
    "arrival | p.tpDst in 1..=@",
    "arrival | p.tpDst = p.tpSrc + @",
    "arrival; not see b: arrival for @ until see c: arrival",
    "arrival; not see b | b.tpDst = @ until see c: arrival",
];

const SEQUELS: [&str; 7] = [
    "",
    "see z: arrival",
    "not see z: arrival within @",
    "count @ over @",
    "count @ over @ report once for @",
    "report once",
    "report once for @",
];

#[test]
fn a_let_may_be_called_by_any_new_word() {
    for (word, place) in NEW_WORDS.iter().flat_map(|word| LET_PLACES.map(|place| (word, place))) {
        for sequel in SEQUELS {
            let source = format!("let @ = 2; see p: {place}\n{sequel}");
            let (named, plain) = (source.replace('@', word), source.replace('@', "n"));
            assert_eq!(tree(&named), tree(&plain), "{named}");
        }
    }
}

#[test]
fn a_packet_or_a_query_may_be_called_by_any_new_word() {
    for source in [
        "see @: arrival | @.syn see z: arrival | @.tpDst = z.tpSrc",
        "see a: arrival; not see @ until see z: arrival",
        "see a: arrival; not see @ | @.syn until see z: arrival",
        "see @: arrival | @.syn, @.tcpSeq before @.tcpAck",
        "query @ { see @: arrival | has @.syn }",
        "let @ = 2; see @: arrival | @ before @.tcpSeq count @ distinct @.tpDst, @.tpSrc per @.nwSrc over @
            report once per @.nwSrc, @.nwDst for @",
        "let @ = 2; see @: arrival | count @ per @.nwSrc over @ report once per @.nwSrc",
    ] {
        for word in NEW_WORDS {
            let (named, plain) = (source.replace('@', word), source.replace('@', "p"));
            assert_eq!(tree(&named).rules(), tree(&plain).rules(), "{named}");
        }
    }
}

#[test]
fn a_slip_gets_one_message_at_its_place() {
    for (rest, place, words) in [
        ("count", "", "a number"),
        ("count over 1", "over", "a number"),
        ("count distinct p.tpDst over 1", "distinct", "a number"),
        ("count p.tpDst over 1", "p", "a number"),
        ("count 3", "", "`over`"),
        ("count 3 within 1", "within", "`over`"),
        ("count 3 over", "", "a duration"),
        ("count 3 over 0", "0", "`over` needs a duration above zero"),
        ("count 3 over 1 per p.nwSrc", "per", "the form is"),
        ("count 3 per p.nwSrc distinct p.tpDst over 1", "distinct", "the form is"),
        ("count 3 per nwSrc over 1", "nwSrc", "a field"),
        ("count 3 per p.nwSrc p.nwDst over 1", "p", "commas"),
        ("count 3 per p.nwSrc, over 1", "over", "a field"),
        ("count 3 per p.nwScr over 1", "nwScr", "`nwSrc`"),
        ("count 3 per p.outPt over 1", "outPt", "egress"),
        ("count 0 over 1", "0", "`count` needs a whole number from 1 to 1000000"),
        ("count 1000001 over 1", "1000001", "from 1 to 1000000"),
        ("count 99999999999999999999 over 1", "99999999999999999999", "from 1 to 1000000"),
        ("count 1.5 over 1", "1.5", "from 1 to 1000000"),
        ("count 2s over 1", "2s", "from 1 to 1000000"),
        ("count n over 1", "n", "nothing is called"),
        ("count 2 over 1; count 3 over 1", "count", "at most one"),
        ("count 2 over 1; see q: arrival", "count 2 over 1", "last observation"),
        ("cuont 2 over 1", "cuont", "`count`"),
        ("| p.syn cuont 2 over 1", "cuont", "`count`"),
        ("| p.syn, count 2 over 1", "count", "a condition"),
        ("report", "", "`once`"),
        ("report per p.nwSrc", "per", "`once`"),
        ("report once for 0s", "0s", "`for` needs"),
        ("report once over 1", "over", "the form is"),
        ("report once for 1 per p.nwSrc", "per", "the form is"),
        ("report once report once", "report", "at most one"),
        ("report once count 2 over 1", "count", "goes before"),
        ("report once per a.nwSrc", "a", "last positive observation, but `a` is an earlier"),
        ("count 2 distinct q.nwSrc over 1", "q", "last"),
        ("not see n: arrival within 1; report once per n.nwSrc", "n", "never came"),
        ("not see b until see c: arrival; report once per b.nwSrc", "b", "blocker"),
        ("see e: egress; report once per p.nwSrc", "p", "a field of `e`"),
        ("see e: egress same; report once per a.nwSrc", "a", "`p` or `e`"),
        ("| p.tcpSeq before a.tpSrc", "p.tcpSeq before a.tpSrc", "32 bits"),
        ("| p.nwSrc before a.nwSrc", "p.nwSrc before a.nwSrc", "only numbers"),
        ("| p.nwTtl before 256", "256", "nwTtl"),
        ("| 1 before 2", "1 before 2", "needs a field"),
        ("| p.tcpSeq before p.tcpSeq", "p.tcpSeq before p.tcpSeq", "never"),
        ("| p.nwTtl before p.nwTtl + 128", "p.nwTtl before p.nwTtl + 128", "never"),
        ("| p.nwTtl = 1, p.nwTtl before 129", "p.nwTtl before 129", "never"),
        ("| p.nwTtl = a.nwTtl, p.nwTtl before a.nwTtl", "p.nwTtl before a.nwTtl", "never"),
        ("| a.nwTtl before p.nwTtl, p.nwTtl before a.nwTtl", "p.nwTtl before a.nwTtl", "never"),
        ("arp | p.tcpSeq before a.tcpSeq", "p.tcpSeq before a.tcpSeq", "never"),
    ] {
        let errors = check(&format!("see a: arrival; see p: arrival {rest}")).unwrap_err();
        let said: Vec<_> = (errors.iter())
            .map(|it| (errors.text(it.span), format!("{} {:?}", it.message, it.help)))
            .collect();
        let is_right = matches!(&said[..], [(at, said)] if *at == place && said.contains(words));
        assert!(is_right, "{rest}: {said:?}");
    }
}

#[test]
fn a_clause_needs_an_observation_and_its_fields_a_positive_one() {
    for (source, words) in [
        ("count 2 over 1", "follow the observations"),
        ("not see n: arrival within 1; report once per n.inPt", "no positive observation"),
    ] {
        let errors = check(source).unwrap_err();
        assert!(errors.len() == 1 && errors.to_string().contains(words), "{errors}");
    }
}

#[test]
fn numbers_that_wrap_may_come_before_one_another_in_a_circle() {
    tree(
        "see p: arrival | p.tpSrc before p.tpDst, p.tpDst before p.tpSrc + 40000, p.tpDst < p.tpSrc",
    );
    tree("see p: arrival | p.nwTtl = 255, p.nwTtl before 126, 128 before p.nwTtl");
    tree("see a: arrival; see p: arrival | not a.nwTtl before p.nwTtl, not p.nwTtl before a.nwTtl");
}

#[test]
fn a_parameter_out_of_range_names_the_range() {
    let source = "let n = 2; let d = 1; see p: arrival; count n over d";
    let with = |name: &str, value: &str| check_text(source, "q", &[(name.into(), value.into())]);
    for value in ["1", "1_000_000"] {
        let count = with("n", value).unwrap().queries[0].compile().stages().unwrap().count;
        assert_eq!(count.unwrap().at_least, if value == "1" { 1 } else { MAX_COUNT });
    }
    for value in ["0", "1000001", "4294967297", "0.5", "many", "10.0.0.1"] {
        let said = with("n", value).unwrap_err().to_string();
        assert!(said.contains("from 1 to 1000000") && said.contains("--set"), "{said}");
    }
    assert!(with("d", "0").unwrap_err().to_string().contains("above zero"));
}

#[test]
fn a_list_of_fields_has_a_limit() {
    let source = |n| format!("see p: arrival report once per {}", vec!["p.inPt"; n].join(","));
    tree(&source(MAX_CLAUSE_FIELDS));
    let errors = check(&source(MAX_CLAUSE_FIELDS + 1)).unwrap_err();
    assert!(errors.len() == 1 && errors.to_string().contains(&MAX_CLAUSE_FIELDS.to_string()));
}

#[test]
fn endless_silence_and_a_count_out_of_reach_get_warnings() {
    for (source, words) in [
        ("see p: arrival report once per p.nwSrc, p.locPt", Some("`p.nwSrc`, `p.locPt` for ever")),
        ("see p: arrival report once per p.nwSrc for 1h", None),
        ("see p: arrival report once", None),
        ("see p: arrival count 2 distinct p.locPt per p.inPt over 1", Some("`per` fixes")),
        ("see p: arrival count 1 distinct p.inPt per p.inPt over 1", None),
        ("see p: arrival count 4097 distinct p.vlanId over 1", Some("4096 values")),
        ("see p: arrival count 4096 distinct p.vlanId over 1", None),
        ("see p: arrival count 10 distinct p.syn, p.ack over 1", Some("9 values")),
        ("not see p: arrival within 1 count 2 over 9", Some("one candidate")),
    ] {
        let warnings = check(source).unwrap().warnings;
        assert_eq!(warnings.len(), usize::from(words.is_some()), "{source}: {warnings}");
        assert!(words.is_none_or(|words| warnings.to_string().contains(words)), "{warnings}");
    }
}

#[test]
fn only_a_tree_that_uses_them_is_saved_as_version_2() {
    for (rest, version) in [
        ("| p.tpSrc < p.tpDst", 1),
        ("| p.tpSrc before p.tpDst", 2),
        ("count 2 distinct p.tpDst per p.nwSrc over 1", 2),
        ("report once per p.nwSrc for 1", 2),
    ] {
        let tree = tree(&format!("see p: arrival {rest}"));
        let saved = serde_json::to_string(&tree).unwrap();
        assert!(saved.starts_with(&format!("{{\"version\":{version},")), "{saved}");
        assert_eq!(RuleTree::from_json(&saved), Ok(tree));
    }
}
