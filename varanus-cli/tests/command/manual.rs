//! The manual's pages about the command say what it does.

use crate::desk::{Desk, repository};

fn page(name: &str) -> String {
    std::fs::read_to_string(repository().join("docs").join(name)).unwrap()
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").filter_map(move |part| part.strip_prefix(language)?.strip_prefix('\n'))
}

#[test]
fn each_example_prints_what_the_manual_shows() {
    let (desk, page) = (Desk::new(), page("command.md"));
    desk.write("unanswered.sq", blocks(&page, "text").next().unwrap());
    desk.write("arp.jsonl", blocks(&page, "json").next().unwrap());
    assert_eq!(blocks(&page, "console").count(), 4);
    for example in blocks(&page, "console") {
        let (command, shown) = example.split_once('\n').unwrap();
        let ran = desk.run(command.strip_prefix("$ varanus ").unwrap());
        let (out, both) = (ran.out.trim_end(), format!("{}{}", ran.out, ran.err));
        assert!([out, both.trim_end()].contains(&shown.trim_end()), "{command}\n{both}");
    }
}

#[test]
fn the_example_trace_reads() {
    let (desk, page) = (Desk::new(), page("inputs.md"));
    desk.write("example", blocks(&page, "json").next().unwrap());
    assert_eq!(desk.run("replay --json reply_lost.sq example").matches(), ["2@2"]);
}

#[test]
fn every_option_is_in_the_manual() {
    let (desk, page) = (Desk::new(), page("command.md"));
    for command in ["compile", "explain", "replay", "watch", "proxy"] {
        let help = desk.run(&format!("{command} --help")).exits(0).out;
        for option in help.split_whitespace().filter(|word| word.starts_with("--")) {
            assert!(option == "--help" || page.contains(option), "{command} {option}");
        }
    }
}
