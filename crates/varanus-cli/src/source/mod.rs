//! From what the user named to queries.
//!
//! `file` reads it within the size limits; `text` compiles query text and `saved` loads rule trees.
//! A `site` file names several of those.

mod file;
mod saved;
mod site;
mod text;

use anyhow::{Result, bail, ensure};
use file::Content;
use ofpp_wire::tree::Stages;
use ofpp_wire::{Limits, Query, RuleTree};
pub use site::{Site, is_datapath_id};
pub use text::Rejected;
use varanus_core::story::{Subject, Written};

use crate::arguments::{Output, Queries};
use crate::terminal::{printable, say};

/// A valid query.
pub struct Loaded {
    pub query: Query,
    pub stages: Stages,
    /// One for each observation; none if it came from a saved tree.
    pub written: Vec<Written>,
    pub is_from_catalogue: bool,
    /// The switches that a site file keeps it to.
    pub on: Option<Vec<String>>,
}

impl Loaded {
    fn new(tree: RuleTree, written: Vec<Written>) -> Result<Loaded> {
        Ok(Loaded {
            stages: tree.stages()?,
            query: tree.into(),
            written,
            is_from_catalogue: false,
            on: None,
        })
    }
}

impl<'a> From<&'a Loaded> for Subject<'a> {
    fn from(Loaded { query, stages, written, .. }: &'a Loaded) -> Subject<'a> {
        Subject { names: query.tree().names(), stages, written }
    }
}

/// The chosen queries of a file.
pub struct Source {
    pub queries: Vec<Loaded>,
    /// Rendered for standard error.
    warnings: String,
    pub site: Option<Site>,
}

impl Source {
    /// Refuses a `--write` that names one of the files that this came from.
    pub fn spare(&self, arguments: &Queries, output: &Output) -> Result<()> {
        let mut files = self.site.iter().flat_map(|site| &site.files).chain([&arguments.file]);
        files.try_for_each(|file| output.spare(file.metadata().ok(), "the query file"))
    }

    pub fn capped(self, limits: Limits) -> Source {
        let cap = |loaded: Loaded| Loaded { query: loaded.query.with_limits(limits), ..loaded };
        Source { queries: self.queries.into_iter().map(cap).collect(), ..self }
    }

    /// The queries, after printing the warnings about them.
    pub fn with_warnings(self) -> Vec<Loaded> {
        if let Some(warnings) = self.warnings.strip_suffix('\n') {
            say(format_args!("{warnings}"));
        }
        self.queries
    }
}

pub fn load(arguments: &Queries) -> Result<Source> {
    let Queries { file: path, set, only } = arguments;
    let file = file::read(path, set)?;
    let is_chosen = |name: &str| only.is_empty() || only.iter().any(|wanted| wanted == name);
    let mut source = match &file.content {
        Content::Text(text) => text::compile(&file, text, set, is_chosen)?,
        Content::Saved(json) => {
            ensure!(
                set.is_empty(),
                "{} is already compiled, so it has no `let` to --set",
                file.name
            );
            Source { queries: saved::load(&file.name, json)?, warnings: String::new(), site: None }
        }
        Content::Site(text) => {
            ensure!(
                set.is_empty(),
                "{} is a site file; in place of --set, give its `set`",
                file.name
            );
            site::load(path, &file.name, text, is_chosen)?
        }
    };
    let names: Vec<_> = source.queries.iter().map(|loaded| loaded.query.name()).collect();
    if let Some(absent) = only.iter().find(|wanted| !names.contains(&wanted.as_str())) {
        let (absent, names) = (printable(absent), printable(&names.join(", ")));
        bail!("{} has no query `{absent}`; it has {names}", file.name);
    }
    source.queries.retain(|loaded| is_chosen(loaded.query.name()));
    let is_from_catalogue = file.name.starts_with(crate::catalogue::PREFIX);
    source.queries.iter_mut().for_each(|loaded| loaded.is_from_catalogue |= is_from_catalogue);
    Ok(source)
}
