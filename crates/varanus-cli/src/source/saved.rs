//! Loads what `compile --json` printed: a tree, a list of trees, or several of those joined.

use anyhow::{Result, anyhow, ensure};
use ofpp_wire::RuleTree;
use serde_json::Deserializer;
use serde_json::value::RawValue;
use varanus_lang::limits::MAX_QUERIES;

use super::Loaded;
use crate::terminal::printable;

pub fn load(name: &str, json: &str) -> Result<Vec<Loaded>> {
    let json = json.trim_start_matches('\u{feff}');
    let invalid = |cause| anyhow!("{name}: this is not a saved rule tree: {cause}");
    let mut queries: Vec<Loaded> = Vec::new();
    for document in Deserializer::from_str(json).into_iter::<&RawValue>() {
        let document = document.map_err(invalid)?;
        let trees = match document.get().starts_with('[') {
            true => serde_json::from_str(document.get()).map_err(invalid)?,
            false => vec![document],
        };
        for text in trees.into_iter().map(RawValue::get) {
            ensure!(
                queries.len() < MAX_QUERIES,
                "{name}: more queries than the limit of {MAX_QUERIES}"
            );
            let tree = RuleTree::from_json(text).map_err(|cause| {
                let line =
                    1 + json[..text.as_ptr().addr() - json.as_ptr().addr()].matches('\n').count();
                anyhow!(
                    "{name}:{line}: in the saved tree that begins here: {}",
                    printable(&cause.to_string())
                )
            })?;
            let is_new = queries.iter().all(|earlier| earlier.query.name() != tree.name());
            ensure!(is_new, "{name}: two queries are called `{}`", printable(tree.name()));
            queries.push(Loaded::new(tree, Vec::new())?);
        }
    }
    ensure!(!queries.is_empty(), "{name}: there is no query in it");
    Ok(queries)
}
