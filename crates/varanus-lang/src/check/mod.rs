//! A parsed file to checked queries.
//!
//! `lets` gives names their values and `literal` reads one at a type; `bind` does so for a value
//! from Rust. `observation` checks each observation's form, `scope` what its identifiers name, and
//! `condition` its types; `clauses` checks `count` and `report once`. `warnings` points out what is
//! legal but surprising.

mod bind;
mod clauses;
mod condition;
mod lets;
mod literal;
mod observation;
mod scope;
mod warnings;

use std::collections::{BTreeMap, HashMap};

use crate::diagnostic::quoted;
use crate::limits::MAX_NAME;
use crate::never::Prover;
use crate::query::{Condition, Observation, Pattern};
use crate::token::Expression;
use crate::{Argument, CheckedQuery, Diagnostic, Diagnostics, syntax};
use bind::Binder;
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
    /// A warning for each `let` that [must be set](Let::must_be_set) and was not.
    pub unset: Diagnostics,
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
    binder: Binder<'a>,
    scope: Scope<'a>,
    diagnostics: &'a mut Diagnostics,
}

pub(crate) fn check(
    file: &syntax::File,
    arguments: &BTreeMap<Expression, Argument>,
    default_name: &str,
    mut diagnostics: Diagnostics,
) -> Result<Checked, Diagnostics> {
    let mut lets = Lets::define(file, &mut diagnostics);
    distinct_names(file, &mut diagnostics);
    let mut prover = Prover::default();
    let (mut queries, mut warnings) = (Vec::new(), Vec::new());
    for (index, parsed) in file.queries.iter().enumerate() {
        let query = query(file, index, default_name, &mut lets, arguments, &mut diagnostics);
        prover.refute(&query, parsed).into_iter().for_each(|error| diagnostics.push(error));
        warnings.extend(warnings::surprises(&query, parsed));
        queries.push(query);
    }
    if diagnostics.errors() == 0 {
        queries.iter().filter_map(too_large).for_each(|error| diagnostics.push(error));
    }
    if diagnostics.errors() > 0 {
        return Err(diagnostics);
    }
    let mut unset = diagnostics.clone();
    lets::unset(file).for_each(|warning| unset.push(warning));
    warnings.into_iter().for_each(|warning| diagnostics.push(warning));
    Ok(Checked { queries, lets: lets.written, warnings: diagnostics, unset })
}

pub(crate) fn check_one(
    file: &syntax::File,
    arguments: &BTreeMap<Expression, Argument>,
    index: usize,
    mut diagnostics: Diagnostics,
) -> Result<CheckedQuery, Diagnostics> {
    let mut lets = Lets::define(file, &mut diagnostics);
    let query = query(file, index, "", &mut lets, arguments, &mut diagnostics);
    if diagnostics.errors() > 0 { Err(diagnostics) } else { Ok(query) }
}

fn query(
    file: &syntax::File,
    index: usize,
    default_name: &str,
    lets: &mut Lets,
    arguments: &BTreeMap<Expression, Argument>,
    diagnostics: &mut Diagnostics,
) -> CheckedQuery {
    let parsed = &file.queries[index];
    let scope = Scope::declare(parsed, diagnostics);
    let mut checker = Checker { lets, binder: Binder::new(arguments), scope, diagnostics };
    CheckedQuery {
        name: parsed.name.as_ref().map_or_else(|| fitted(default_name), |it| (*it.text).into()),
        index,
        docs: if parsed.docs.is_empty() { file.docs.clone() } else { parsed.docs.clone() },
        observations: checker.observations(parsed),
        count: checker.count(parsed),
        once: checker.once(parsed),
        witness: checker.scope.witness,
        needs: checker.binder.needs,
        source: checker.diagnostics.text.clone(),
    }
}

/// A set with names is one test more than the limits on conditions allow for.
fn too_large(query: &CheckedQuery) -> Option<Diagnostic> {
    let patterns = query.observations.iter().flat_map(Observation::patterns);
    let has_names = patterns.flat_map(Pattern::conditions).any(Condition::has_port_names);
    let cause = (has_names && query.needs.is_empty()).then(|| query.compile().stages())?.err()?;
    Some(Diagnostic::error(query.observations[0].span, format!("this query is too large: {cause}")))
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
