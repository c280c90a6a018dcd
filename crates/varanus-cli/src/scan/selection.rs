//! The properties that a scan runs, and why it skips the others.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow};
use ofpp_wire::tree::Stages;
use ofpp_wire::{Limits, Query};
use varanus::catalogue;
use varanus_lang::check_text;

use super::checks::{self, Check, Evidence};

const CLUES: &str = include_str!("clues.sq");

/// A property of the catalogue, or a clue.
pub struct Property {
    pub query: Query,
    pub stages: Stages,
    /// What a match means. A clue has none.
    pub summary: &'static str,
    pub check: Check,
}

impl Property {
    pub fn name(&self) -> &str {
        self.query.name()
    }

    pub fn is_clue(&self) -> bool {
        self.check.evidence == Evidence::Clue
    }

    /// Why it is of no use, given whether a device is seen to forward packets.
    pub fn objection(&self, forwards: bool) -> Option<Reason> {
        match forwards {
            true => self.check.ignores_rewriting.then_some(Reason::Rewriting),
            false => self.stages.observes_egress().then_some(Reason::Egress),
        }
    }
}

/// Why a property is skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Parameters,
    Assumption,
    NetworkWide,
    Egress,
    Unrecorded,
    Rewriting,
    Refused,
}

impl Reason {
    /// It follows a number of properties.
    fn words(self) -> &'static str {
        match self {
            Reason::Parameters => "with parameters to set for the site",
            Reason::Assumption => "that assume the site's policy",
            Reason::NetworkWide => "across switches",
            Reason::Egress => "on forwarding, of which the input shows none",
            Reason::Unrecorded => "on floods or drop reasons, which no capture records",
            Reason::Rewriting => "that NAT would mislead",
            Reason::Refused => "that a switch cannot run",
        }
    }
}

/// The names of the skipped properties, by reason.
#[derive(Default)]
pub struct Skipped(BTreeMap<Reason, Vec<String>>);

impl Skipped {
    pub fn add(&mut self, reason: Reason, name: &str) {
        self.0.entry(reason).or_default().push(name.into());
    }

    /// One line, or with `names` one for each reason.
    pub fn lines(&self, names: bool) -> Vec<String> {
        let reasons =
            self.0.iter().map(|(reason, all)| (format!("{} {}", all.len(), reason.words()), all));
        if names {
            return reasons
                .map(|(words, all)| format!("skipped {words}: {}", all.join(", ")))
                .collect();
        }
        let reasons: Vec<_> = reasons.map(|(words, _)| words).collect();
        vec![format!("skipped {} (--verbose names them)", reasons.join("; "))]
    }
}

/// The clues and the properties that hold on any site, less those to which `objection` gives a reason.
pub fn select(
    limits: Limits,
    objection: impl Fn(&Property) -> Option<Reason>,
) -> Result<(Vec<Property>, Skipped)> {
    let (mut candidates, mut skipped) = (compile(CLUES, "clues", "", limits)?, Skipped::default());
    for entry in catalogue::entries() {
        if !entry.site_parameters().is_empty() {
            skipped.add(Reason::Parameters, entry.name());
        } else if entry.is_network_wide() {
            skipped.add(Reason::NetworkWide, entry.name());
        } else if checks::ASSUMING.contains(&entry.name()) {
            skipped.add(Reason::Assumption, entry.name());
        } else {
            candidates.extend(compile(entry.source(), entry.name(), entry.summary(), limits)?);
        }
    }
    candidates.retain(|it| objection(it).map(|reason| skipped.add(reason, it.name())).is_none());
    Ok((candidates, skipped))
}

fn compile(text: &str, name: &str, summary: &'static str, limits: Limits) -> Result<Vec<Property>> {
    let checked =
        check_text(text, name, &[]).map_err(|errors| anyhow!(errors.render(name, false)))?;
    let property = |tree: ofpp_wire::RuleTree| {
        let (stages, check) = (tree.stages()?, checks::find(tree.name()));
        Ok(Property { query: Query::from(tree).with_limits(limits), stages, summary, check })
    };
    checked.queries.iter().map(|query| property(query.compile())).collect()
}
