//! Text is refused with errors that render, or gives trees that a switch would accept.

use ofpp_wire::control::{decode_tree, encode_tree};
use varanus_lang::check_text;
use varanus_oracle::random::{Language, World};

/// The input is a query file.
pub fn check(bytes: &[u8]) {
    let Ok(text) = str::from_utf8(bytes) else { return };
    match check_text(text, "fuzzed", &[]) {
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
    let random = (0..60).map(|seed| World::new(seed, 3).query(Language::Whole, 3).0);
    let named = random.zip(0..).map(|(text, n)| match n % 4 {
        0 => format!("query named_{n} {{ {text} }}"),
        _ => text,
    });
    catalogue.chain(named).map(String::into_bytes).collect()
}
