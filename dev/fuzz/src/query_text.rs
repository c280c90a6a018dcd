//! Text is refused with errors that render, or gives trees that a switch would accept.

use ofpp_wire::control::{decode_tree, encode_tree};
use varanus_lang::check_text;
use varanus_oracle::random::{Language, World};

/// The input is a query file, and after a zero byte perhaps a value to set its `let x` to.
pub fn check(bytes: &[u8]) {
    let Ok(text) = str::from_utf8(bytes) else { return };
    let (text, value) =
        text.split_once('\0').map_or((text, None), |(text, value)| (text, Some(value)));
    let overrides: Vec<_> = value.map(|value| ("x".into(), value.into())).into_iter().collect();
    match check_text(text, "fuzzed", &overrides) {
        Err(errors) => assert!(errors.render("fuzzed.sq", false).contains("error")),
        Ok(file) => {
            file.warnings.render("fuzzed.sq", false);
            for query in &file.queries {
                let tree = query.compile();
                let encoded = encode_tree(&tree).expect("a checked query gives a valid tree");
                assert_eq!(decode_tree(&encoded), Ok(tree));
            }
        }
    }
}

/// The catalogue, and random queries.
pub fn seeds() -> Vec<Vec<u8>> {
    let catalogue = varanus::catalogue::entries().map(|entry| {
        let lines = entry.source().lines().filter(|line| !line.starts_with("//"));
        format!("# {}\n{}", entry.name(), lines.collect::<Vec<_>>().join("\n"))
    });
    let random = (0..60)
        .map(|seed| World::new(seed, 3).with_names_and_reasons().query(Language::Whole, 3).0);
    let named = random.zip(0..).map(|(text, n)| match n % 4 {
        0 => format!("query named_{n} {{ {text} }}"),
        _ => text,
    });
    let overridden =
        "let x = 1; see p: egress | p.outPt in x\0[wan, eth0.7, \"a b\", 3..=4]".into();
    let counted =
        (0..30).map(|seed| World::new(seed, 3).with_clauses().query(Language::Whole, 2).0);
    let as_names = "let x = 2; let over = 1; let count = 3; see per: arrival | count before per.tcpSeq \
        count x distinct per.tpDst per per.nwSrc over over report once per per.nwSrc for count\x001000000".into();
    catalogue
        .chain(named)
        .chain(counted)
        .chain([overridden, as_names])
        .map(String::into_bytes)
        .collect()
}
