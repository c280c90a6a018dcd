//! `varanus check` and `varanus compile`.

use std::io::{self, Write};

use anyhow::Result;

use crate::source::Loaded;
use crate::terminal::{counted, printable};

/// Loading did the checking; this lists what passed.
pub fn check(queries: &[Loaded]) -> Result<()> {
    crate::cost::warn(queries)?;
    for Loaded { query, stages, .. } in queries {
        let observations = counted(stages.stages.len() as u64, "observation", "observations");
        let needs = match (stages.observes_egress(), stages.uses_port_names()) {
            (false, false) => "",
            (true, false) => ", needs egress",
            (false, true) => ", needs port names",
            (true, true) => ", needs egress and port names",
        };
        writeln!(io::stdout(), "{}: ok, {observations}{needs}", printable(query.name()))?;
    }
    Ok(())
}

/// The saved form is one JSON document: a tree, or a list with a tree on each line.
pub fn compile(queries: &[Loaded], as_json: bool) -> Result<()> {
    let trees = queries.iter().map(|loaded| loaded.query.tree());
    let text = if as_json {
        match &trees.map(serde_json::to_string).collect::<Result<Vec<_>, _>>()?[..] {
            [tree] => format!("{tree}\n"),
            trees => format!("[\n{}\n]\n", trees.join(",\n")),
        }
    } else {
        trees.map(ToString::to_string).collect::<Vec<_>>().join("\n")
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}
