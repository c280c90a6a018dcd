//! `count` and `report once` in plain words.

use ofpp_wire::DurationText;
use ofpp_wire::tree::{Count, Once};

use super::{Subject, Words};
use crate::text::counted;

/// The wording of one clause.
pub struct Clause {
    /// As a query would write it.
    pub heading: String,
    /// When it lets a candidate through.
    pub passes: String,
    /// What becomes of the others.
    pub otherwise: &'static str,
    remembers: String,
    key: Option<String>,
    forgets: String,
}

impl Clause {
    /// A query's clauses, in the order that a candidate meets them.
    pub fn all<'a>(query: impl Into<Subject<'a>>) -> Vec<Clause> {
        let query = query.into();
        let stages = query.stages;
        let words = Words::new(query, stages.stages.len() - 1);
        let fields = |places: &[usize]| words.fields(places.iter().map(|&at| stages.witness[at]));
        let count = stages.count.iter().map(|it| count(it, fields(&it.distinct), fields(&it.per)));
        count.chain(stages.once.iter().map(|it| once(it, fields(&it.per)))).collect()
    }

    /// The lines of `varanus explain`, each after its label.
    pub fn facts(&self, is_last: bool) -> Vec<(&'static str, String)> {
        let onward = if is_last { "reports a match" } else { "hands it to `report once`" };
        vec![
            ("waits for", format!("a candidate, when {}", self.passes)),
            ("remembers", self.remembers.clone()),
            ("keyed by", self.key.clone().unwrap_or("nothing: there is one group".into())),
            ("forgets", self.forgets.clone()),
            ("then", format!("{onward}; other candidates are {}", self.otherwise)),
        ]
    }
}

fn count(count: &Count, distinct: Option<String>, key: Option<String>) -> Clause {
    let (at_least, over) = (u64::from(count.at_least), DurationText(count.over));
    let (things, last_seen) = match &distinct {
        Some(fields) => (
            format!("{} of {fields}", counted(at_least, "value", "different values")),
            "was last seen",
        ),
        None => (counted(at_least, "candidate", "candidates"), "came"),
    };
    Clause {
        heading: format!(
            "count {at_least}{}{} over {over}",
            part("distinct", &distinct),
            part("per", &key)
        ),
        passes: format!("its group has had {things} in {over}"),
        otherwise: "only counted",
        remembers: format!("up to {things} in each group"),
        key,
        forgets: format!("each of them {over} after it {last_seen}"),
    }
}

fn once(once: &Once, key: Option<String>) -> Clause {
    let quiet = once.quiet.map(|quiet| DurationText(quiet).to_string());
    let (passes, forgets) = match &quiet {
        Some(quiet) => {
            (format!("its group has had no match in {quiet}"), format!("{quiet} after that match"))
        }
        None => ("its group has never had a match".into(), "never: there is no `for`".into()),
    };
    Clause {
        heading: format!("report once{}{}", part("per", &key), part("for", &quiet)),
        passes,
        otherwise: "suppressed",
        remembers: "each group's last match".into(),
        key,
        forgets,
    }
}

fn part(keyword: &str, value: &Option<String>) -> String {
    value.as_ref().map_or(String::new(), |value| format!(" {keyword} {value}"))
}
