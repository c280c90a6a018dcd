//! A query that is ready to start.

use std::time::Duration;

use ofpp_wire::network::Split;
use ofpp_wire::tree::TreeError;
use ofpp_wire::{RuleTree, SwitchName, Time};

use crate::Options;
use crate::plan::{Export, Plan};

/// A query that is ready to start. Making one can take long, and needs no engine.
pub struct Prepared(pub(crate) Job);

#[expect(clippy::large_enum_variant, reason = "it lives only until the query starts")]
pub(crate) enum Job {
    Match(Plan),
    Export(Export),
}

impl Prepared {
    /// Validates and plans a tree, for an engine with these options.
    pub fn new(tree: &RuleTree, options: Options) -> Result<Prepared, TreeError> {
        Ok(Prepared(Job::Match(Plan::new(&tree.stages()?, options, None))))
    }

    /// The part of a network-wide query that runs on the switch of this name. It makes
    /// [parcels](crate::Engine::poll_parcel), whose events have their packets' first bytes if asked.
    pub fn export(
        tree: &RuleTree,
        switch: Option<SwitchName>,
        with_headers: bool,
    ) -> Result<Prepared, TreeError> {
        Ok(Prepared(Job::Export(Export::new(&tree.stages()?, switch, with_headers)?)))
    }

    /// The rest of such a query, for an engine that is shown [exported](crate::Batch::exported) events
    /// alone. Unless the skew is zero, it must be shown their echoes too.
    pub fn check(split: &Split, skew: Duration, options: Options) -> Prepared {
        let query = if skew.is_zero() { split.rest.clone() } else { split.with_echoes() };
        Prepared(Job::Match(Plan::new(&query, options, Some((Time::ZERO + skew).as_nanos()))))
    }
}
