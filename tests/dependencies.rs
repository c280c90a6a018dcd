//! Dependencies run one way, and nobody compiles what they do not use.

use std::collections::BTreeSet;
use std::process::Command;

/// What a user's build compiles, by name, with whether it is one of ours.
fn compiled(arguments: &str) -> Vec<(String, bool)> {
    let mut tree = Command::new(env!("CARGO"));
    tree.args("tree --locked --edges normal,build --prefix none".split(' '));
    let tree = varanus_sandbox::run(tree.args(arguments.split(' '))).unwrap();
    let read = |line: &str| Some((line.split_once(' ')?.0.to_owned(), line.contains(" (/")));
    tree.lines().filter_map(read).collect()
}

fn includes(arguments: &str, name: &str) -> bool {
    compiled(arguments).iter().any(|(other, _)| other == name)
}

#[test]
fn the_macro_and_the_offline_engine_need_no_tokio() {
    assert!(includes("-p varanus", "tokio"));
    assert!(!includes("-p varanus --no-default-features", "tokio"));
}

#[test]
fn the_runtime_needs_nothing_of_the_commands_and_no_tls_unless_asked() {
    for name in
        ["clap", "hyper", "indicatif", "prometheus", "tracing-subscriber", "varanus-sandbox"]
    {
        assert!(includes("-p varanus-cli", name), "{name}");
        assert!(!includes("-p varanus --all-features", name), "{name}");
    }
    assert!(includes("-p varanus --features tls", "rustls"));
    assert!(!includes("-p varanus", "rustls"));
    assert!(includes("-p varanus --features linux", "aya"));
    assert!(!includes("-p varanus", "aya"));
}

#[test]
fn each_crate_uses_what_the_architecture_page_says() {
    let page = include_str!("../docs/architecture.md").split("\n## ").nth(1).unwrap();
    let mut above = BTreeSet::new();
    for row in page.lines().filter(|line| line.starts_with("| `")) {
        let [_, name, _, uses, _] = row.split('|').collect::<Vec<_>>()[..] else { panic!("{row}") };
        let name = name.trim().trim_matches('`');
        let direct = compiled(&format!("-p {name} --all-features --depth 1")).into_iter().skip(1);
        let ours: BTreeSet<_> = direct.filter(|(_, ours)| *ours).map(|(name, _)| name).collect();
        assert!(ours.is_subset(&above), "{name} uses {ours:?}");
        if uses.trim() != "any above" {
            let stated = uses.split('`').skip(1).step_by(2).map(String::from);
            assert_eq!(ours, stated.collect(), "{name}");
        }
        above.insert(name.to_owned());
    }
    assert!(above.contains("varanus-cli"));
}
