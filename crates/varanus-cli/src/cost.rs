//! The shapes of query that traffic can drive into a cap.

use std::collections::BTreeSet;

use anyhow::Result;
use ofpp_engine::StageOutline;
use ofpp_wire::tree::{Deferral, Stage, Test, Timeout};
use varanus_lang::limits::MAX_ERRORS;

use crate::source::Loaded;
use crate::terminal::{self, printable, say};

/// With values from this many packets that must all differ, the runs that a stage has to keep for
/// one key reach the hundreds, and each further packet multiplies them.
const MANY_UNEQUAL: usize = 4;

/// What is costly about a stage, and on a second line what to do. Each follows "this stage".
pub fn hazards(query: &Loaded, index: usize, outline: &StageOutline) -> Vec<String> {
    let stage = &query.stages.stages[index];
    let mut hazards = Vec::new();
    if outline.scans {
        hazards.push(
            "scans: the work for one event can grow with the live runs, up to\n\
             --max-work; an `=` with an earlier packet's field narrows the search"
                .into(),
        );
    }
    let unequal = unequal_packets(stage, index);
    if unequal >= MANY_UNEQUAL {
        hazards.push(format!(
            "keeps runs for the combinations of {unequal} packets that differ by `!=`, up to\n\
             --max-work; `count N distinct` finds different values in bounded time"
        ));
    }
    // With a source, the language's own checks say this, and point at the place.
    if query.written.is_empty() && only_grows(query, index, outline) {
        hazards.push(
            "has state that can only grow, up to --max-runs or --max-bytes;\n\
             `within` or `for` lets it expire"
                .into(),
        );
    }
    hazards
}

/// Prints the first few of all the queries' hazards. The catalogue's are left to `explain`, since
/// a user cannot act on them.
pub fn warn(queries: &[Loaded]) -> Result<()> {
    let mut shown = 0;
    for query in queries.iter().filter(|query| !query.is_from_catalogue) {
        for (index, outline) in ofpp_engine::outline(query.query.tree())?.iter().enumerate() {
            let name = printable(query.query.name());
            let line = query.written.get(index).map(|written| format!(" (line {})", written.line));
            let place = format!("stage {} of {name}{}", index + 1, line.unwrap_or_default());
            for hazard in hazards(query, index, outline) {
                if shown == MAX_ERRORS {
                    say(format_args!("note: only the first {shown} costly stages are shown\n"));
                    return Ok(());
                }
                shown += 1;
                terminal::warn(format_args!("{place} {}\n", hazard.replace('\n', " ")));
            }
        }
    }
    Ok(())
}

/// How many earlier packets the stage's trigger must differ from.
fn unequal_packets(stage: &Stage, index: usize) -> usize {
    fn collect(test: &Test, negated: bool, packets: &mut BTreeSet<u8>) {
        match test {
            Test::Eq(..) if negated => {
                packets.extend(test.references().iter().map(|field| field.deferral.0));
            }
            Test::Not(test) => collect(test, !negated, packets),
            Test::All(tests) | Test::Any(tests) => {
                tests.iter().for_each(|test| collect(test, negated, packets));
            }
            _ => {}
        }
    }
    let mut packets = BTreeSet::new();
    stage.tests.iter().for_each(|test| collect(test, false, &mut packets));
    packets.iter().filter(|&&packet| usize::from(packet) < index).count()
}

fn only_grows(query: &Loaded, index: usize, outline: &StageOutline) -> bool {
    let stage = &query.stages.stages[index];
    let is_blockers = |Deferral(packet)| usize::from(packet) == index;
    let blockers_stay = stage.blocker.as_ref().is_some_and(|blocker| {
        let mut fields = blocker.shadow.iter().flat_map(Test::references);
        blocker.lifetime.is_none() && fields.any(|field| is_blockers(field.deferral))
    });
    let is_untimed = !matches!(stage.timeout, Timeout::After(_) | Timeout::Passage);
    let groups_stay = index + 1 == query.stages.stages.len()
        && query.stages.once.as_ref().is_some_and(|it| it.quiet.is_none() && !it.per.is_empty());
    groups_stay || (is_untimed && (blockers_stay || !outline.remembered.is_empty()))
}
