//! `varanus explain`: what each stage waits for, remembers, is keyed by, and when it forgets.
//!
//! `dot` draws the automaton, and `split` says what a network-wide query leaves to each switch.

mod dot;
mod split;

use std::io::{self, Write};

use anyhow::Result;
use ofpp_engine::StageOutline;
use ofpp_wire::DurationText;
use ofpp_wire::tree::{FieldRef, Stage, Stages, Test, Timeout};
use varanus_core::story::{Clause, Words};

use crate::cost;
use crate::source::Loaded;
use crate::terminal::{Brush, DOUBTFUL, NAME, printable};

const LABEL_WIDTH: usize = 12;

pub fn run(queries: &[Loaded], as_dot: bool) -> Result<()> {
    let (brush, mut out) = (Brush::of(&io::stdout()), io::stdout().lock());
    if as_dot {
        return Ok(dot::write(&mut out, queries)?);
    }
    for (number, query) in queries.iter().enumerate() {
        let gap = if number == 0 { "" } else { "\n" };
        writeln!(out, "{gap}query {}", brush.paint(NAME, printable(query.query.name())))?;
        for (index, outline) in ofpp_engine::outline(query.query.tree())?.iter().enumerate() {
            let words = Words::new(query, index);
            let line = query.written.get(index).map(|written| format!(" (line {})", written.line));
            let heading = brush.paint(NAME, words.heading());
            writeln!(out, "\n  stage {}: {heading}{}", index + 1, line.unwrap_or_default())?;
            let mut facts = facts(&query.stages, index, outline, &words);
            let hazards = cost::hazards(query, index, outline).into_iter();
            facts.extend(hazards.map(|hazard| ("warning", format!("this stage {hazard}"))));
            write_facts(&mut out, brush, facts)?;
        }
        let clauses = Clause::all(query);
        for (index, clause) in clauses.iter().enumerate() {
            writeln!(out, "\n  {}", brush.paint(NAME, &clause.heading))?;
            write_facts(&mut out, brush, clause.facts(index + 1 == clauses.len()))?;
        }
        let split = query.stages.is_network_wide().then(|| split::sections(query)).transpose()?;
        for (heading, facts) in split.into_iter().flatten() {
            writeln!(out, "\n  {}", brush.paint(NAME, heading))?;
            write_facts(&mut out, brush, facts)?;
        }
    }
    Ok(())
}

fn write_facts(out: &mut impl Write, brush: Brush, facts: Vec<(&str, String)>) -> io::Result<()> {
    facts.into_iter().try_for_each(|(label, text)| {
        let padded = format!("{label:LABEL_WIDTH$}");
        let label = if label == "warning" { brush.paint(DOUBTFUL, padded) } else { padded };
        let text = text.replace('\n', &format!("\n    {:LABEL_WIDTH$}  ", ""));
        writeln!(out, "    {label}{text}")
    })
}

fn facts(
    Stages { stages, count, once, .. }: &Stages,
    index: usize,
    outline: &StageOutline,
    words: &Words<'_>,
) -> Vec<(&'static str, String)> {
    let stage = &stages[index];
    let absence = if stage.negative { "the absence of " } else { "" };
    let mut facts =
        vec![("waits for", such_that(absence.to_owned() + &words.event(), words.conditions()))];
    facts.extend(words.blocker().map(|(event, tests)| ("blocked by", such_that(event, tests))));
    if stage.timeout == Timeout::Passage {
        facts.push(("remembers", "nothing: it is decided within the passage".into()));
    } else {
        let of_runs = |fields: &[FieldRef]| words.fields(fields.iter().copied());
        let (blocker_fields, blocker_key) = blockers(stage, index, words).unzip();
        facts.push(("remembers", both(of_runs(&outline.remembered), blocker_fields, "no fields")));
        facts.push(("keyed by", both(of_runs(&outline.key), blocker_key.flatten(), "nothing")));
        facts.push(("forgets", forgetting(stage, index, words)));
    }
    let onward = match index + 1 == stages.len() {
        true if count.is_some() || once.is_some() => "makes a candidate".into(),
        true => "reports a match".into(),
        false => format!("starts a run at stage {}", index + 2),
    };
    let when = match (stage.negative, stage.timeout) {
        (false, _) => "on each such event",
        (true, Timeout::Passage) => "when the passage ends, if there was none",
        (true, _) => "at the deadline, if there was none",
    };
    facts.push(("then", format!("{onward} {when}")));
    facts
}

fn such_that(event: String, conditions: Vec<String>) -> String {
    match conditions.is_empty() {
        true => event,
        false => format!("{event}, where\n{}", conditions.join("\n")),
    }
}

/// What is kept of each blocker, and what blockers are looked up by, if they are kept at all.
fn blockers(stage: &Stage, index: usize, words: &Words<'_>) -> Option<(String, Option<String>)> {
    let (blocker, inside) = (stage.blocker.as_ref()?, words.inside_blocker());
    let is_own = |field: &FieldRef| usize::from(field.deferral.0) == index;
    let own_fields = |test: &Test| test.references().into_iter().filter(is_own);
    let kept = inside.fields(blocker.shadow.iter().flat_map(own_fields));
    let equalities = blocker.shadow.iter().filter(|test| matches!(test, Test::Eq(..)));
    let key = inside.fields(equalities.flat_map(own_fields));
    let lifetime = blocker.lifetime.map(|lifetime| DurationText(lifetime).to_string());
    let kept = match (kept, lifetime) {
        (None, None) => return None,
        (kept, lifetime) => format!(
            "{} of each blocker, for {}",
            kept.as_deref().unwrap_or("the time"),
            lifetime.as_deref().unwrap_or("as long as the run")
        ),
    };
    Some((kept, key.map(|key| format!("{key}, for blockers"))))
}

fn both(of_runs: Option<String>, of_blockers: Option<String>, neither: &str) -> String {
    let parts = of_runs.into_iter().chain(of_blockers);
    parts.reduce(|first, second| format!("{first}; and {second}")).unwrap_or(neither.into())
}

fn forgetting(stage: &Stage, index: usize, words: &Words<'_>) -> String {
    let blocked_for_good = (stage.blocker.as_ref())
        .is_some_and(|blocker| blocker.shadow.is_empty() && blocker.lifetime.is_none());
    let sooner = match (stage.negative, blocked_for_good) {
        (true, _) => ", or when the event comes",
        (false, true) => ", or when a blocker comes",
        (false, false) => "",
    };
    match stage.timeout {
        Timeout::After(limit) => {
            format!("{} after {}{sooner}", DurationText(limit), words.previous())
        }
        _ if blocked_for_good => "only when a blocker comes".into(),
        _ if index == 0 => "never: its run waits as long as the query is installed".into(),
        _ => "never: there is no `within`".into(),
    }
}
