//! The slow part of an install, which needs nothing of the agent and so can go to another thread.

use std::hash::{DefaultHasher, Hash, Hasher};

use ofpp_engine::{Options, Prepared};
use ofpp_wire::control::{ErrorCode, Install, decode_tree};
use ofpp_wire::{Field, Limits, Observation, PortRef, RuleTree};

use crate::failure::{Failure, bad_tree, malformed};
use crate::runner::OPTIONS;
use crate::source::{Knowledge, deep_fields};

/// An install that has come whole, and has yet to be read, checked and planned.
pub struct Preparation {
    pub(crate) number: u64,
    pub(crate) version: u16,
    pub(crate) whole: Vec<u8>,
    pub(crate) knowledge: Knowledge,
}

/// What [`Preparation::run`] gives, for [`Agent::handle_outcome`](crate::Agent::handle_outcome).
pub struct Outcome {
    pub(crate) number: u64,
    pub(crate) result: Result<Ready, Failure>,
}

pub struct Ready {
    /// Without its tree.
    pub install: Install,
    /// A hash of the tree, its limits and options: only the same query is resumed or adopted.
    pub fingerprint: u64,
    /// A failure here does not matter to a query that the bridge has already.
    pub query: Result<Planned, Failure>,
}

pub struct Planned {
    pub name: String,
    pub observations: Vec<Observation>,
    pub ports: Vec<PortRef>,
    pub deep_fields: Vec<Field>,
    pub tree: RuleTree,
    pub prepared: Prepared,
}

impl Preparation {
    /// Takes time in proportion to the query's size.
    pub fn run(self) -> Outcome {
        Outcome { number: self.number, result: self.read() }
    }

    fn read(&self) -> Result<Ready, Failure> {
        let mut install = Install::decode(self.version, &self.whole).map_err(malformed)?;
        let (tree, Limits { runs, work, bytes, .. }) =
            (std::mem::take(&mut install.tree), install.limits);
        let mut hasher = DefaultHasher::new();
        (&tree, runs, work, bytes, install.why, install.export).hash(&mut hasher);
        Ok(Ready { query: self.plan(&tree, &install), install, fingerprint: hasher.finish() })
    }

    fn plan(
        &self,
        tree: &[u8],
        &Install { why, export, .. }: &Install,
    ) -> Result<Planned, Failure> {
        let (tree, version) = (decode_tree(tree).map_err(bad_tree)?, self.version);
        let need = tree.need();
        if need.version > version {
            return Err(bad_tree(format!("{need}, and was sent in version {version}")));
        }
        let stages = tree.stages().map_err(bad_tree)?;
        if let Some(objection) = self.knowledge.objection(&stages) {
            let code = if version > 1 { ErrorCode::Unknowable } else { ErrorCode::Unmonitorable };
            return Err((code, objection));
        }
        let options = Options { sightings: why, headers: why, ..OPTIONS };
        let (prepared, ports) = match (export, stages.is_network_wide()) {
            // Most of its ports are on other switches, so the checker looks for them.
            (Some(_), true) => (Prepared::export(&tree, export, why), Vec::new()),
            (None, false) => (Prepared::new(&tree, options), stages.ports()),
            _ => {
                return Err(bad_tree(
                    "a switch exports a query if, and only if, it names `switch`",
                ));
            }
        };
        Ok(Planned {
            name: tree.name().into(),
            observations: Observation::all(tree.names(), &stages),
            ports,
            deep_fields: deep_fields(&stages),
            prepared: prepared.map_err(bad_tree)?,
            tree,
        })
    }
}
