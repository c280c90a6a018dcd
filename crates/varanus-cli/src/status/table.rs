//! The queries as a table, each with its remarks beneath it.

use std::fmt::Display;
use std::io::{self, Write};

use ratatui::text::Span;

use super::figures::{Figures, HEADINGS, widths};
use crate::terminal::{Brush, DOUBTFUL, NAME};

pub fn write(out: &mut impl Write, queries: &[Figures], brush: Brush) -> io::Result<()> {
    // Some letters take two columns, which a format's padding does not know.
    let columns = |name: &str| Span::raw(name).width();
    let longest = queries.iter().map(|it| columns(&it.name())).fold("QUERY".len(), usize::max);
    let padded = |name: &str| format!("{name}{}", " ".repeat(longest - columns(name)));
    let widths = widths(queries);
    writeln!(out, "{}{}", padded("QUERY"), aligned(&HEADINGS, &widths))?;
    for query in queries {
        let name = brush.paint(NAME, padded(&query.name()));
        writeln!(out, "{name}{}", aligned(&query.cells(), &widths))?;
        let warnings = query.warnings().into_iter().map(|line| brush.paint(DOUBTFUL, line));
        query.details().into_iter().chain(warnings).try_for_each(|it| writeln!(out, "  {it}"))?;
    }
    Ok(())
}

fn aligned(cells: &[impl Display], widths: &[usize]) -> String {
    cells.iter().zip(widths).map(|(cell, width)| format!("  {cell:>width$}")).collect()
}
