//! A parsed file to checked queries.
//!
//! `lets` gives names their values and `literal` reads a value at a type. `observation` checks each
//! observation's form, `scope` what its identifiers name, and `condition` its types. `warnings`
//! points out what is legal but surprising.

mod condition;
mod lets;
mod literal;
mod observation;
mod scope;
mod warnings;

use std::collections::HashMap;

use crate::diagnostic::quoted;
use crate::limits::MAX_NAME;
use crate::never::Prover;
use crate::{CheckedQuery, Diagnostic, Diagnostics, syntax};
pub use lets::Let;
use lets::Lets;
use scope::Scope;

/// A file with no errors.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checked {
    /// At least one, in the order written.
    pub queries: Vec<CheckedQuery>,
    /// The file's `let`s, as written: overrides do not show here.
    pub lets: Vec<Let>,
    /// What is legal but may surprise.
    pub warnings: Diagnostics,
}

/// Why a part of a query has no checked form.
enum Fault {
    New(Diagnostic),
    /// It depends on a part whose error is already reported.
    Reported,
}

impl From<Diagnostic> for Fault {
    fn from(error: Diagnostic) -> Fault {
        Fault::New(error)
    }
}

impl Diagnostics {
    fn keep_fault<T>(&mut self, result: Result<T, Fault>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(Fault::New(error)) => self.keep(Err(error)),
            Err(Fault::Reported) => None,
        }
    }
}

/// Checks one query.
struct Checker<'a> {
    lets: &'a mut Lets,
    scope: Scope<'a>,
    diagnostics: &'a mut Diagnostics,
}

pub(crate) fn check(
    file: &syntax::File,
    default_name: &str,
    mut diagnostics: Diagnostics,
) -> Result<Checked, Diagnostics> {
    let mut lets = Lets::define(file, &mut diagnostics);
    distinct_names(file, &mut diagnostics);
    let mut prover = Prover::default();
    let (mut queries, mut warnings) = (Vec::new(), Vec::new());
    for parsed in &file.queries {
        let scope = Scope::declare(parsed, &mut diagnostics);
        let mut checker = Checker { lets: &mut lets, scope, diagnostics: &mut diagnostics };
        let observations = checker.observations(parsed);
        let query = CheckedQuery {
            name: parsed.name.as_ref().map_or_else(|| fitted(default_name), |it| (*it.text).into()),
            docs: if parsed.docs.is_empty() { file.docs.clone() } else { parsed.docs.clone() },
            observations,
            witness: checker.scope.witness,
            source: diagnostics.text.clone(),
        };
        prover.refute(&query, parsed).into_iter().for_each(|error| diagnostics.push(error));
        warnings.extend(warnings::surprises(&query, parsed));
        queries.push(query);
    }
    if diagnostics.errors() > 0 {
        return Err(diagnostics);
    }
    warnings.into_iter().for_each(|warning| diagnostics.push(warning));
    Ok(Checked { queries, lets: lets.written, warnings: diagnostics })
}

fn distinct_names(file: &syntax::File, diagnostics: &mut Diagnostics) {
    let mut seen = HashMap::new();
    for name in file.queries.iter().filter_map(|query| query.name.as_ref()) {
        if let Some(first) = seen.insert(&name.text, name.span) {
            let message = format!("two queries are called {}", quoted(&name.text));
            let error = Diagnostic::error(name.span, message).related(first, "this is the other");
            diagnostics.push(error.help("rename one of them"));
        }
    }
}

/// A file's name need not be fit for a query.
fn fitted(name: &str) -> String {
    if name.is_empty() { "query" } else { &name[..name.floor_char_boundary(MAX_NAME)] }.into()
}
