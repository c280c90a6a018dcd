//! The pages on the language and the catalogue say what the code does.
//!
//! `UPDATE_DOCS=1 cargo test --test manual` writes their generated parts afresh.

use std::fmt::Write;

use ofpp_wire::{Layer, Protocol, Type};
use varanus::{DropReason, Field, catalogue};
use varanus_lang::{check_text, limits};

const LANGUAGE: &str = include_str!("../docs/language.md");

fn assert_generated(page: &str, wanted: &str) {
    let path = format!("{}/docs/{page}", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(&path).unwrap();
    let (before, rest) = text.split_once("<!-- generated -->\n").unwrap();
    let (found, after) = rest.split_once("<!-- end -->").unwrap();
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, format!("{before}<!-- generated -->\n{wanted}<!-- end -->{after}"))
            .unwrap();
    } else {
        assert_eq!(found, wanted, "{page} is out of date: run this test with UPDATE_DOCS=1");
    }
}

fn table_rows(heading: &str) -> impl Iterator<Item = Vec<&'static str>> {
    let section = LANGUAGE.split_once(heading).unwrap().1;
    let rows = section.lines().skip_while(|line| !line.starts_with("|---")).skip(1);
    rows.take_while(|line| line.starts_with('|'))
        .map(|row| row[2..row.len() - 2].split(" | ").collect())
}

fn defined_for(layer: Layer) -> &'static str {
    match layer {
        Layer::Event => "every event",
        Layer::Egress => "every egress",
        Layer::Drop => "a drop, or a copy not sent",
        Layer::Frame => "any packet",
        Layer::Ethernet => "Ethernet",
        Layer::Arp => "ARP",
        Layer::Ip => "IPv4, IPv6",
        Layer::Transport => "TCP, UDP, SCTP",
        Layer::Tcp => "TCP",
        Layer::Icmp => "ICMP, ICMPv6",
        Layer::NeighbourDiscovery => "neighbour discovery",
        Layer::Dns => "DNS on UDP port 53",
        Layer::Dhcp => "DHCP on UDP ports 67, 68",
        Layer::Fragment => "IPv4; IPv6 with a fragment header",
        Layer::Ipv4 => "IPv4",
        Layer::TcpOrUdp => "TCP, UDP",
        Layer::Payload => "a packet that has those bytes",
        Layer::Quoted => "ICMP and ICMPv6 errors",
        Layer::Vrrp => "VRRP 2 and 3",
        Layer::Bfd => "BFD to UDP ports 3784, 4784, 6784",
        Layer::Lacp => "LACP",
    }
}

#[test]
fn the_field_table_is_the_codes() {
    let mut table = String::from("| Field | Type | Defined for | Meaning |\n|---|---|---|---|\n");
    for &field in Field::ALL.iter().filter(|field| field.layer() != Layer::Payload) {
        let names = [&[field.name()], field.aliases()].concat().join("`, `");
        let value_type = match field.value_type() {
            Type::Number(bits) => format!("{bits}-bit number"),
            other => other.to_string(),
        };
        writeln!(
            table,
            "| `{names}` | {value_type} | {} | {} |",
            defined_for(field.layer()),
            field.meaning()
        )
        .unwrap();
    }
    assert_generated("language.md", &table);
}

#[test]
fn the_list_of_properties_is_the_catalogues() {
    let mut list = String::new();
    for entry in catalogue::entries() {
        let file = check_text(entry.source(), entry.name(), &[]).unwrap();
        let query = &file.queries[0];
        let description: Vec<_> = query.docs.iter().map(|line| line.trim()).collect();
        let listed = |title: &str, must_be_set: bool| {
            let lets = file.lets.iter().filter(|it| it.must_be_set() == must_be_set);
            let lets: Vec<_> = lets.map(|it| format!("`{} = {}`", it.name, it.value)).collect();
            (!lets.is_empty()).then(|| format!("{title} {}.", lets.join(", ")))
        };
        let arrivals = (!query.observes_egress()).then(|| "Needs only arrivals.".into());
        let facts = [listed("**Must be set**, like", true), listed("Defaults:", false), arrivals];
        let facts = facts.into_iter().flatten().collect::<Vec<_>>().join(" ");
        let (name, description) = (entry.name(), description.join("\n"));
        writeln!(list, "### `{name}`\n\n{description}\n\n{facts}\n").unwrap();
    }
    assert_generated("catalogue.md", &list);
}

#[test]
fn the_example_queries_check_without_warnings() {
    let examples: Vec<_> = LANGUAGE.split("```sq\n").skip(1).collect();
    assert!(!examples.is_empty());
    for example in examples {
        let file = check_text(example.split_once("```").unwrap().0, "example", &[]).unwrap();
        assert!(file.warnings.is_empty(), "{}", file.warnings);
    }
}

#[test]
fn each_rules_example_is_refused_for_its_own_reason() {
    let messages = table_rows("## Errors and warnings").map(|row| {
        let errors = check_text(&row[1].replace(['`', '\\'], ""), "example", &[]).unwrap_err();
        errors.iter().map(|error| error.message.clone()).collect::<String>()
    });
    let words = [
        "within",
        "same",
        "twice",
        "not been seen",
        "outPt",
        "tpDst",
        "below",
        "positive",
        "`count`",
        "last",
        "never",
    ];
    let messages: Vec<_> = messages.collect();
    assert_eq!(messages.len(), words.len());
    assert!(
        messages.iter().zip(words).all(|(message, word)| message.contains(word)),
        "{messages:?}"
    );
}

#[test]
fn the_drop_reasons_are_the_codes() {
    let stated: Vec<_> = table_rows("## Drop reasons").map(|row| row.join(" ")).collect();
    let reasons =
        DropReason::ALL.iter().map(|it| format!("{} `\"{it}\"` {}", it.code(), it.meaning()));
    assert_eq!(stated, reasons.collect::<Vec<_>>());
}

#[test]
fn the_protocol_words_and_the_limits_are_the_codes() {
    let listed: String = table_rows("### Protocol words").map(|row| row[0]).collect();
    assert!(Protocol::WORDS.iter().all(|(word, _)| listed.contains(&format!("`{word}`"))));

    use limits::*;
    let stated: Vec<usize> = table_rows("## Limits").map(|row| row[0].parse().unwrap()).collect();
    assert_eq!(
        stated,
        [
            MAX_SOURCE,
            MAX_QUERIES,
            MAX_MEMBERS,
            MAX_OBSERVATIONS,
            MAX_CONDITIONS,
            MAX_NESTING,
            MAX_CLAUSE_FIELDS,
            MAX_NAME
        ]
    );
}
