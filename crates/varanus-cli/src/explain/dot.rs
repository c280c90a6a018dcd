//! A query's automaton, for Graphviz.

use std::io::{self, Write};

use ofpp_wire::DurationText;
use ofpp_wire::tree::Timeout;

use super::{Clause, Words};
use crate::source::Loaded;
use crate::terminal::printable;

/// One graph, with a cluster for each query.
pub fn write(out: &mut impl Write, queries: &[Loaded]) -> io::Result<()> {
    writeln!(out, "digraph automaton {{")?;
    writeln!(out, "  node [shape=box, style=rounded];")?;
    for (number, query) in queries.iter().enumerate() {
        writeln!(out, "  subgraph cluster_{number} {{")?;
        writeln!(out, "    label=\"{}\";", escaped(query.query.name()))?;
        cluster(out, query, &format!("q{number}"))?;
        writeln!(out, "  }}")?;
    }
    writeln!(out, "}}")
}

fn cluster(out: &mut impl Write, query: &Loaded, prefix: &str) -> io::Result<()> {
    let (stages, clauses) = (&query.stages.stages, Clause::all(query));
    let last = stages.len() + clauses.len();
    writeln!(out, "    {prefix}_start [shape=point];")?;
    writeln!(out, "    {prefix}_start -> {prefix}_0;")?;
    writeln!(out, "    {prefix}_{last} [label=\"match\", shape=doublecircle];")?;
    for (index, stage) in stages.iter().enumerate() {
        let words = Words::new(query, index);
        let here = format!("{prefix}_{index}");
        let (next, end) = (format!("{prefix}_{}", index + 1), format!("{here}_end"));
        writeln!(out, "    {here} [label=\"{}\"];", escaped(&words.heading()))?;
        if stage.timeout != Timeout::Never {
            writeln!(out, "    {end} [label=\"run ends\", shape=plaintext];")?;
        }
        let mut edge = |to: &str, style: &str, first: &str, rest: &[String]| {
            let lines = std::iter::once(first).chain(rest.iter().map(String::as_str));
            let label: String = lines.map(|line| format!(" {}\\l", escaped(line))).collect();
            writeln!(out, "    {here} -> {to} [label=\"{label}\", style={style}];")
        };
        let (on_trigger, on_timeout) = if stage.negative { (&end, &next) } else { (&next, &end) };
        edge(on_trigger, "solid", &words.event(), &words.conditions())?;
        match stage.timeout {
            Timeout::After(limit) => {
                edge(on_timeout, "dashed", &format!("after {}", DurationText(limit)), &[])?;
            }
            Timeout::Passage => edge(on_timeout, "dashed", "the passage ends", &[])?,
            Timeout::Never => {}
        }
        if let Some((event, conditions)) = words.blocker() {
            edge(&here, "dotted", &format!("blocked by {event}"), &conditions)?;
        }
    }
    for (index, Clause { heading, passes, otherwise, .. }) in (stages.len()..).zip(clauses) {
        let (here, next) = (format!("{prefix}_{index}"), format!("{prefix}_{}", index + 1));
        writeln!(out, "    {here} [label=\"{}\", style=solid];", escaped(&heading))?;
        writeln!(out, "    {here}_end [label=\"{otherwise}\", shape=plaintext];")?;
        writeln!(out, "    {here} -> {next} [label=\" {}\\l\"];", escaped(&passes))?;
        writeln!(out, "    {here} -> {here}_end [label=\" otherwise\\l\", style=dashed];")?;
    }
    Ok(())
}

/// Graphviz reads backslash escapes and HTML entities inside a quoted label.
fn escaped(text: &str) -> String {
    printable(text).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
