//! The saved form of a tree, with its version.

use serde::{Deserialize, Serialize};

use super::{
    Label, MAX_STAGES, MAX_TEST_DEPTH, Names, Rule, RuleTree, TreeError, VERSION, VERSIONS,
};

/// A `learn` opens four brackets and a nested test two; the rest is slack.
const MAX_BRACKETS: usize = 4 * MAX_STAGES + 2 * MAX_TEST_DEPTH + 16;

impl RuleTree {
    /// Loads a saved tree. Unlike `serde_json::from_str`, this reads trees of every valid depth.
    pub fn from_json(json: &str) -> Result<RuleTree, TreeError> {
        if deepest_nesting(json) > MAX_BRACKETS {
            return Err(TreeError::new(format!("brackets nest more than {MAX_BRACKETS} deep")));
        }
        let mut reader = serde_json::Deserializer::from_str(json.trim_start_matches('\u{feff}'));
        reader.disable_recursion_limit();
        RuleTree::deserialize(&mut reader)
            .and_then(|tree| reader.end().map(|()| tree))
            .map_err(|error| TreeError::new(error.to_string()))
    }
}

fn deepest_nesting(json: &str) -> usize {
    let (mut depth, mut deepest, mut quoted) = (0usize, 0, false);
    let mut bytes = json.bytes();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => quoted = !quoted,
            b'\\' if quoted => drop(bytes.next()),
            b'[' | b'{' if !quoted => depth += 1,
            b']' | b'}' if !quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

/// Refuses a later version as soon as it is read, before the rules that it could not explain.
#[derive(Serialize, Deserialize)]
#[serde(try_from = "u32")]
struct Version(u32);

impl TryFrom<u32> for Version {
    type Error = String;

    fn try_from(version: u32) -> Result<Version, String> {
        match u16::try_from(version) {
            Ok(known) if VERSIONS.contains(&known) => Ok(Version(version)),
            _ => Err(format!(
                "this rule tree has format version {version}, but this release reads versions 1 to {VERSION}"
            )),
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Saved {
    version: Version,
    query: String,
    observations: Vec<String>,
    witness: Vec<Label>,
    rules: Vec<Rule>,
}

impl From<RuleTree> for Saved {
    fn from(tree: RuleTree) -> Saved {
        let Names { query, observations, witness } = (*tree.names).clone();
        let version = Version(tree.need().version.into());
        Saved { version, query, observations, witness, rules: tree.rules }
    }
}

impl TryFrom<Saved> for RuleTree {
    type Error = TreeError;

    fn try_from(saved: Saved) -> Result<RuleTree, TreeError> {
        let Saved { version: _, query, observations, witness, rules } = saved;
        let tree = RuleTree::new(Names { query, observations, witness }, rules);
        tree.stages()?;
        Ok(tree)
    }
}
