//! What one host does, as `episodes.toml` gives it.

use std::time::Duration;

use anyhow::{Context, Result};
use ofpp_wire::Passage;
use varanus_input::trace::{self, Line};
use varanus_oracle::notation::trace_line;

pub struct Episode {
    /// How long a run lives; `None` if the property keeps none.
    pub span: Option<Duration>,
    /// Each step on a sound network, and in a planted episode.
    pub steps: Vec<(Passage, Option<Passage>)>,
}

impl Episode {
    pub fn of(property: &str) -> Result<Episode> {
        let file: toml::Table = include_str!("episodes.toml").parse()?;
        let entry = file.get(property).with_context(|| format!("{property} has no episode"))?;
        let lines = |key: &str| entry[key].clone().try_into::<Vec<String>>();
        let (sound, fault) = (lines("steps")?, lines("fault")?);
        let passage = |line: &str| match trace::parse(&trace_line(line, &file["words"]))?.pop() {
            Some(Line::Passage(passage)) => Ok(passage),
            _ => anyhow::bail!("{line:?} is no packet"),
        };
        let mut steps = Vec::new();
        for (index, line) in sound.iter().enumerate() {
            let step = passage(line)?;
            let planted = match (index + fault.len()).checked_sub(sound.len()) {
                None => Some(step.clone()),
                Some(index) if fault[index].is_empty() => None,
                Some(index) => Some(passage(&format!("{} {}", step.time, fault[index]))?),
            };
            steps.push((step, planted));
        }
        let span = entry.get("span").map(|seconds| seconds.clone().try_into()).transpose()?;
        Ok(Episode { span: span.map(Duration::from_secs_f64), steps })
    }
}
