//! Compiles query text, keeping what stories and explanations quote from it.

use std::{fmt, io};

use anyhow::Result;
use varanus_core::story::Written;
use varanus_lang::query::Observation;
use varanus_lang::{Checked, CheckedQuery, check_text};

use super::file::File;
use super::{Loaded, Source};
use crate::terminal::{Brush, say};

/// A story quotes at most this many bytes of an observation.
const LONGEST_QUOTE: usize = 400;

/// A file's errors, ready to print.
#[derive(Debug)]
pub struct Rejected(pub(super) String);

impl fmt::Display for Rejected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.trim_end())
    }
}

impl std::error::Error for Rejected {}

/// All of a file's queries, and the warnings about the chosen ones. It prints at once which
/// parameters should have been set, since that matters to every command.
pub fn compile(
    file: &File,
    text: &str,
    overrides: &[(String, String)],
    is_chosen: impl Fn(&str) -> bool,
) -> Result<Source> {
    let colour = Brush::of(&io::stderr()).coloured;
    // Spans count from after the byte-order mark.
    let text = text.trim_start_matches('\u{feff}');
    let checked = check_text(text, &file.stem, overrides)
        .map_err(|errors| Rejected(errors.render(&file.name, colour)))?;

    for warning in checked.unset.iter() {
        say(format_args!("{}\n", checked.unset.render_one(warning, &file.name, colour)));
    }
    of_checked(file, text, checked, is_chosen)
}

/// The same for text that has passed the checks, and has no byte-order mark.
pub fn of_checked(
    file: &File,
    text: &str,
    mut checked: Checked,
    is_chosen: impl Fn(&str) -> bool,
) -> Result<Source> {
    let colour = Brush::of(&io::stderr()).coloured;
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
    let load = |query: &CheckedQuery| {
        let written = |observation: &Observation| Written {
            line: 1 + line_ends.partition_point(|&end| end < observation.span.start),
            text: quote(query.text(observation.span)),
            blocker: observation.blocker.as_ref().map(|blocker| blocker.pattern.name.clone()),
        };
        Loaded::new(query.compile(), query.observations.iter().map(written).collect())
    };
    // Queries are in the order of the file.
    let places: Vec<_> =
        checked.queries.iter().map(|query| (query.span().end, is_chosen(&query.name))).collect();
    checked.warnings.retain(|warning| {
        let query = places.partition_point(|&(end, _)| end <= warning.span.start);
        places.get(query).is_none_or(|&(_, is_chosen)| is_chosen)
    });
    Ok(Source {
        queries: checked.queries.iter().map(load).collect::<Result<_>>()?,
        warnings: checked.warnings.render(&file.name, colour),
        site: None,
    })
}

fn quote(source: &str) -> String {
    let code = source.lines().map(without_comment);
    let mut text = code.flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ");
    if text.len() > LONGEST_QUOTE {
        text.replace_range(text.floor_char_boundary(LONGEST_QUOTE).., " ...");
    }
    text
}

/// A port's name, in its quotes, may have what would otherwise begin a comment.
fn without_comment(line: &str) -> &str {
    let mut is_quoted = false;
    let comment = line.char_indices().find(|&(at, c)| {
        is_quoted ^= c == '"';
        !is_quoted && (c == '#' || line[at..].starts_with("//"))
    });
    comment.map_or(line, |(at, _)| &line[..at])
}
