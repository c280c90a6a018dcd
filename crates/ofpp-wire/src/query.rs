//! A rule tree together with the type of its matches.

use std::fmt;

use crate::{Limits, Match, RuleTree};

/// A compiled query whose matches are values of type `M`.
pub struct Query<M = Match> {
    tree: RuleTree,
    limits: Limits,
    convert: fn(Match) -> Option<M>,
}

impl<M> Query<M> {
    /// The name that the switch lists it under.
    pub fn name(&self) -> &str {
        self.tree.name()
    }

    /// The compiled rules.
    pub fn tree(&self) -> &RuleTree {
        &self.tree
    }

    /// Its caps on live runs and on work.
    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// The same query under another name.
    pub fn named(self, name: impl Into<String>) -> Query<M> {
        Query { tree: self.tree.named(name), ..self }
    }

    /// The same query with other caps.
    pub fn with_limits(self, limits: Limits) -> Query<M> {
        Query { limits, ..self }
    }

    /// The same query with plain [`Match`]es, so that different queries fit in one list.
    pub fn untyped(self) -> Query {
        Query { tree: self.tree, limits: self.limits, convert: Some }
    }
}

/// For the other Varanus crates; not promised to programs.
#[doc(hidden)]
impl<M> Query<M> {
    /// `convert` gives `None` for a match that this tree cannot have made.
    pub fn typed(tree: RuleTree, convert: fn(Match) -> Option<M>) -> Query<M> {
        Query { tree, limits: Limits::default(), convert }
    }

    pub fn converter(&self) -> fn(Match) -> Option<M> {
        self.convert
    }
}

impl From<RuleTree> for Query {
    fn from(tree: RuleTree) -> Query {
        Query::typed(tree, Some)
    }
}

impl<M> Clone for Query<M> {
    fn clone(&self) -> Query<M> {
        Query { tree: self.tree.clone(), ..*self }
    }
}

impl<M> fmt::Debug for Query<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Query").field("name", &self.name()).finish_non_exhaustive()
    }
}

impl<M> fmt::Display for Query<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.tree.fmt(f)
    }
}
