//! The OpenFlow+ rule tree: a compiled query.
//!
//! `rule` has the rules, `stages` reads a tree as a chain of stages and `validate` checks what the
//! stages contain; `saved` is the JSON file, `display` the readable form, and `version` the lowest
//! that can carry it. `reads` says what it asks of a source, and `counting` has the clauses that
//! thin its matches.

mod counting;
mod display;
mod reads;
mod rule;
mod saved;
mod stages;
mod validate;
mod version;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Field;
pub use counting::{Count, MAX_COUNT, Once};
pub use reads::MAX_WATCHED_PORTS;
pub use rule::{Action, Deferral, FieldRef, Role, Rule, Run, Side, Table, Term, Test, Timeout};
pub use stages::{Blocker, Stage, Stages};
pub use version::{Need, VERSION, VERSIONS};

/// The most observations in a query, and so the deepest nesting of `learn`.
pub const MAX_STAGES: usize = 64;
/// The deepest nesting of `not`, `all` and `any` in a test.
pub const MAX_TEST_DEPTH: usize = 40;
/// The most tests in a tree.
pub const MAX_TESTS: usize = 8192;
/// The most set members in a tree.
pub const MAX_SET_MEMBERS: usize = 1_000_000;
/// The most values in a witness. That many IPv6 addresses still fit in one message.
pub const MAX_WITNESS: usize = 2880;
/// The longest name of a query or an observation, in bytes.
pub const MAX_NAME: usize = 255;

/// What a witness value is called: `observation.field`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Label {
    /// The observation's index.
    pub observation: u8,
    /// The field as the query named it, so perhaps `locPt`.
    pub field: Field,
}

/// The names in a query. They take no part in matching.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Names {
    /// The query's own.
    pub query: String,
    /// Each observation's identifier; for `until`, the trigger's.
    pub observations: Vec<String>,
    /// One for each witness value.
    pub witness: Vec<Label>,
}

/// A compiled query: OpenFlow+ rules that learn further rules.
///
/// It prints readably, with each field reference's deferral after an `@`. It saves and loads with
/// serde, in a form that carries its version.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "saved::Saved", into = "saved::Saved")]
pub struct RuleTree {
    names: Arc<Names>,
    rules: Vec<Rule>,
    /// Why it has no rules, if its parameters did not fit.
    refusal: Option<TreeError>,
}

impl RuleTree {
    /// The query's name.
    pub fn name(&self) -> &str {
        &self.names.query
    }

    /// The same rules under another name.
    pub fn named(mut self, name: impl Into<String>) -> RuleTree {
        Arc::make_mut(&mut self.names).query = name.into();
        self
    }
}

/// For the other Varanus crates; not promised to programs.
#[doc(hidden)]
impl RuleTree {
    /// A tree whose first run has these rules. It is not validated until [`RuleTree::stages`].
    pub fn new(names: Names, rules: Vec<Rule>) -> RuleTree {
        RuleTree { names: Arc::new(names), rules, refusal: None }
    }

    /// Stands for a query that could not be compiled. Whatever validates it gets the cause.
    pub fn refused(name: &str, cause: String) -> RuleTree {
        let names = Names { query: name.into(), observations: Vec::new(), witness: Vec::new() };
        RuleTree { refusal: Some(TreeError::new(cause)), ..RuleTree::new(names, Vec::new()) }
    }

    pub fn names(&self) -> &Arc<Names> {
        &self.names
    }

    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// Validates the tree, which may have come from anywhere, and reads it as stages.
    pub fn stages(&self) -> Result<Stages, TreeError> {
        self.refusal.clone().map_or(Ok(()), Err)?;
        let stages = Stages::read(&self.rules)?;
        validate::validate(&self.names, &stages)?;
        Ok(stages)
    }
}

/// Why a rule tree cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, Hash, thiserror::Error)]
pub struct TreeError {
    stage: Option<usize>,
    cause: String,
}

impl TreeError {
    #[doc(hidden)]
    pub fn new(cause: impl Into<String>) -> TreeError {
        TreeError { stage: None, cause: cause.into() }
    }

    fn at(stage: usize) -> impl Fn(String) -> TreeError {
        move |cause| TreeError { stage: Some(stage), cause }
    }
}

impl std::fmt::Display for TreeError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.stage {
            Some(stage) => write!(f, "observation {}: {}", stage + 1, self.cause),
            None => f.write_str(&self.cause),
        }
    }
}
