//! The searches of a step's rules, and the row that serves them.

use super::condition::{Operand, of_run};
use super::draft::Draft;
use super::row::Row;
use super::search::{Search, primary_key};
use super::usage::{self, Use};

/// How a step finds its runs, and so what their rows are like.
pub(super) struct Shape {
    pub row: Row,
    /// The trigger with its follower, and the same as one search for each alternative.
    pub trigger: Search,
    pub triggers: Vec<Search>,
    pub blockers: Vec<Search>,
    /// Where this step and the later ones read the run.
    pub uses: Vec<Use>,
}

impl Shape {
    pub fn all(drafts: &[Draft<'_>], witness: &[Operand]) -> Vec<Shape> {
        (0..drafts.len()).map(|number| Shape::new(&drafts[number..], witness)).collect()
    }

    /// Of the first of some steps, which are the query's last.
    fn new(drafts: &[Draft<'_>], witness: &[Operand]) -> Shape {
        let draft = &drafts[0];
        let trigger = Search::new(&[&draft.trigger[..], &draft.of_copy].concat(), of_run);
        let triggers = trigger.alternatives(of_run);
        let blocker = draft.stage.blocker.as_ref().map(|_| Search::new(&draft.blocker, of_run));
        let blockers = match (blocker, &draft.shadow) {
            (None, _) => Vec::new(),
            (Some(blocker), None) => blocker.alternatives(of_run),
            (Some(mut guard), Some(_)) => {
                guard.rest.retain(|condition| !condition.reads(of_run));
                vec![guard]
            }
        };
        let is_bound =
            |value: &Operand| matches!(value, Operand::Run(it) if it.stage < draft.index);
        let uses: Vec<Use> = drafts.iter().flat_map(Draft::uses).collect();
        let identity: Vec<Operand> = usage::values(&uses).into_iter().filter(is_bound).collect();
        let witness: Vec<Operand> = witness.iter().copied().filter(is_bound).collect();
        let primary = primary_key(&triggers.iter().chain(&blockers).collect::<Vec<_>>());
        let unkeyed = if draft.stage.negative { &[][..] } else { &identity };
        let row = Row::new(primary.as_deref().unwrap_or(unkeyed), &identity, &witness);
        Shape { row, trigger, triggers, blockers, uses }
    }
}
