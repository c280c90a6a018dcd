//! The scripts that a new user runs first.

use std::process::Command;

use crate::program::{REPOSITORY, StandIns, command, kept_output, output};

fn need_rust_with(cargo: &str, status: i32) -> String {
    let tools = StandIns::new(&[("cargo", cargo), ("rustup", "exit 1"), ("cc", "exit 1")]);
    let mut script = Command::new(format!("{REPOSITORY}/scripts/need-rust"));
    output(script.env("PATH", tools.path()), status)
}

#[test]
fn a_rust_that_is_new_enough_is_accepted_in_silence() {
    for version in [concat!(env!("CARGO_PKG_RUST_VERSION"), ".0"), "1.200.0-nightly"] {
        assert_eq!(need_rust_with(&format!("echo cargo {version} '(2026-01-01)'"), 0), "");
    }
}

#[test]
fn an_old_or_broken_rust_gets_a_way_forward() {
    assert!(need_rust_with("echo cargo 1.65.0", 2).contains("cargo is 1.65.0. Run: rustup update"));
    assert!(need_rust_with("exit 1", 2).contains("cargo does not run. Run: rustup update"));
}

#[test]
fn the_demo_runs_from_any_folder_and_passes_on_its_arguments() {
    let mut demo = command(format!("{REPOSITORY}/scripts/demo"));
    let printed = output(demo.arg("hole-too-wide").current_dir("/"), 0);
    assert!(printed.contains("203.0.113.1 reached 10.0.0.1"), "{printed}");
    assert!(printed.contains("1 of 1 verdicts are right."), "{printed}");
}

#[test]
fn the_readme_names_the_two_commands_and_quotes_the_demo() {
    let readme = include_str!("../../README.md");
    let block = |language| readme.split(language).nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(block("```sh\n"), "scripts/demo\nscripts/test\n");
    let printed = kept_output("firewall");
    let mut printed = printed.lines();
    for line in block("```text\n").lines().filter(|line| line.trim() != "...") {
        assert!(printed.any(|it| it == line), "the demo does not print {line:?} there");
    }
}
