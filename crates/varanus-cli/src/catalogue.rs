//! `varanus catalogue`, and `catalogue:NAME` in place of a file.

use std::io::{self, Write};

use anyhow::{Result, anyhow};
use varanus::catalogue::{self, Entry};

use crate::terminal::{Brush, NAME, printable};

pub const PREFIX: &str = "catalogue:";

/// Lists the properties, or prints one as a query file.
pub fn run(name: Option<&str>) -> Result<()> {
    let (brush, mut out) = (Brush::of(&io::stdout()), io::stdout().lock());
    if let Some(name) = name {
        let entry = find(name.strip_prefix(PREFIX).unwrap_or(name))?;
        return Ok(out.write_all(entry.source().as_bytes())?);
    }
    let width = catalogue::entries().map(|entry| entry.name().len()).max().unwrap_or(0);
    for entry in catalogue::entries() {
        let needs = match entry.site_parameters() {
            [] => String::new(),
            names => format!(" Set: {}.", names.join(", ")),
        };
        writeln!(
            out,
            "{}  {}{needs}",
            brush.paint(NAME, format!("{:width$}", entry.name())),
            entry.summary()
        )?;
    }
    Ok(())
}

/// Ignores case, and takes `-` for `_`.
pub fn find(name: &str) -> Result<Entry> {
    let plain = name.to_lowercase().replace('-', "_");
    catalogue::find(&plain).ok_or_else(|| {
        let names = catalogue::entries().map(|entry| entry.name());
        let nearest = (names.map(|known| (strsim::osa_distance(&plain, known), known)).min())
            .filter(|&(distance, known)| distance <= known.len() / 3);
        let advice = match nearest {
            Some((_, known)) => format!("did you mean `{known}`?"),
            None => "`varanus catalogue` lists them".into(),
        };
        anyhow!("the catalogue has no property `{}`; {advice}", printable(name))
    })
}
