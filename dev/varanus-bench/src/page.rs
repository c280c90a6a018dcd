//! Writes the benchmarks' tables into `docs/performance.md`, so that no figure is copied by hand.
//!
//! Each table stands between a comment that holds its command line and a comment that ends it.

use std::fs;
use std::ops::Range;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
const PAGE: &str = "docs/performance.md";
const START: &str = "<!-- varanus-bench ";
const END: &str = "<!-- end -->";

#[derive(clap::Args)]
pub struct Options {
    /// The benchmarks whose tables to renew [default: all]
    benchmarks: Vec<String>,
}

/// Each table's arguments, and its place in the page.
fn tables(page: &str) -> Result<Vec<(Vec<&str>, Range<usize>)>> {
    let table = |(at, _)| {
        let (arguments, rest) = page[at + START.len()..].split_once(" -->\n")?;
        let start = page.len() - rest.len();
        Some((arguments.split(' ').collect(), start..start + rest.find(END)?))
    };
    let tables: Option<_> = page.match_indices(START).map(table).collect();
    tables.with_context(|| format!("a table in {PAGE} does not end with {END}"))
}

pub fn run(Options { benchmarks }: &Options, quick: bool) -> Result<()> {
    ensure!(
        !quick && !cfg!(debug_assertions),
        "the page takes only figures of a full, optimised run"
    );
    let path = format!("{ROOT}/{PAGE}");
    let original = fs::read_to_string(&path)?;
    let all = tables(&original)?;
    for name in benchmarks {
        ensure!(all.iter().any(|(words, _)| words[0] == name), "{PAGE} has no table of {name}");
    }
    let mut failed = Vec::new();
    for (index, (words, _)) in all.iter().enumerate() {
        if !benchmarks.is_empty() && !benchmarks.iter().any(|name| name == words[0]) {
            continue;
        }
        let (start, mut command) = (Instant::now(), Command::new(std::env::current_exe()?));
        let output = command.args(words).current_dir(ROOT).stderr(Stdio::inherit()).output()?;
        let report = String::from_utf8(output.stdout)?;
        println!("{report}\n`{}` took {:.0?}", words.join(" "), start.elapsed());
        if output.status.success() {
            let mut page = fs::read_to_string(&path)?;
            let place = tables(&page)?.into_iter().nth(index).context("a table has gone")?.1;
            page.replace_range(place, &format!("\n{}\n\n", report.trim()));
            fs::write(&path, page)?;
        } else {
            failed.push(words[0]);
        }
    }
    ensure!(failed.is_empty(), "these failed, and keep their old tables: {}", failed.join(", "));
    Ok(())
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::*;
    use crate::Arguments;

    #[test]
    fn the_page_has_a_valid_command_for_every_benchmark() {
        let page = fs::read_to_string(format!("{ROOT}/{PAGE}")).unwrap();
        let tables = tables(&page).unwrap();
        for (words, place) in &tables {
            assert!(Arguments::try_parse_from([""].iter().chain(words)).is_ok(), "{words:?}");
            assert!(!page[place.clone()].contains("<!--"), "{words:?}");
        }
        for name in Arguments::command().get_subcommands().map(clap::Command::get_name) {
            assert!(name == "page" || tables.iter().any(|(words, _)| words[0] == name), "{name}");
        }
    }
}
