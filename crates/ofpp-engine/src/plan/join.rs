//! Finds the steps whose join can be deferred. `pipeline::deferred` says what that is.

use super::build::Shape;
use super::condition::{Condition, Operand, of_other, of_run};
use super::draft::Draft;
use super::row::Row;
use super::search::Search;
use super::{Follower, usage};

/// How a step would note a trigger, in place of advancing runs. The note is the other packet.
pub(super) struct Notes {
    pub row: Row,
    /// The values of a run that its notes' primary key equals.
    pub key: Vec<Operand>,
    /// The trigger's residual, and the next step's values.
    pub residual: Vec<Condition>,
    pub onward: Vec<Operand>,
    /// The next step's trigger as a search of this step's runs, and its blocker as one of the notes.
    pub demands: Vec<Search>,
    pub retractions: Vec<Search>,
}

impl Notes {
    /// For the first of some steps. `onward` is how it reads the next one's values.
    pub fn new(drafts: &[Draft<'_>], shapes: &[Shape], onward: &[Operand]) -> Option<Notes> {
        let ([draft, next, ..], [shape, next_shape, ..]) = (drafts, shapes) else { return None };
        let [trigger] = &shape.triggers[..] else { return None };
        let stage = draft.stage;
        let is_plain = !stage.negative
            && stage.side == ofpp_wire::tree::Side::Ingress
            && stage.grace.is_none()
            && stage.blocker.is_none()
            && draft.follower == Follower::None;
        let takes_late_runs = !next.stage.negative
            && next.shadow.is_none()
            && usage::dominance(&next_shape.row, &next_shape.uses, |it| it.stage >= next.index)
                .is_none();
        let identity = shape.row.identity();
        if !is_plain || !takes_late_runs || trigger.key.len() == identity.len() {
            return None;
        }

        let noted = |operand| {
            if let Operand::Event(_, source) = operand { Operand::Other(source) } else { operand }
        };
        let onward: Vec<Operand> = onward.iter().copied().map(noted).collect();
        let residual = trigger.rest.iter().filter(|it| it.reads(of_run));
        let residual: Vec<Condition> = residual.map(|it| it.map(&noted)).collect();
        let primary: Vec<Operand> = trigger.key.iter().map(|part| noted(part.1)).collect();
        let of_note = |values: &[Operand]| {
            values.iter().copied().filter(|&it| of_other(it)).collect::<Vec<_>>()
        };
        let carried = of_note(&onward[..next_shape.row.identity().len()]);
        let compared = of_note(&residual.iter().flat_map(Condition::operands).collect::<Vec<_>>());
        let row = Row::new(&primary, &[&carried[..], &compared].concat(), &of_note(&onward));
        // The versions of one row of the next step must come in order, so from one note.
        let is_one_note = compared.iter().all(|it| carried.contains(it) || primary.contains(it));
        let has_plain_key = row.widths[0] == primary.iter().map(|it| it.width()).sum::<usize>();
        if !has_plain_key || (next.stage.grace.is_some() && !is_one_note) {
            return None;
        }

        let demand = |mut search: Search| {
            search.key.retain(|part| identity.contains(&part.0));
            search.rest.retain(|condition| !condition.reads(of_run));
            (search.key.len() == identity.len()).then_some(search)
        };
        let demands = Search::new(&next.trigger, of_run).alternatives(of_run);
        let demands = demands.into_iter().map(demand).collect::<Option<_>>()?;

        let in_note = |operand| match operand {
            Operand::Run(variable) if variable.stage >= draft.index => {
                Operand::Other(variable.source)
            }
            _ => trigger.wanted(operand).map_or(operand, noted),
        };
        let blocker: Vec<Condition> = next.blocker.iter().map(|it| it.map(&in_note)).collect();
        if blocker.iter().any(|condition| condition.reads(of_run)) {
            return None;
        }
        let retractions = next
            .stage
            .blocker
            .iter()
            .flat_map(|_| Search::new(&blocker, of_other).alternatives(of_other));
        Some(Notes {
            row,
            key: trigger.stored(),
            residual,
            onward,
            demands,
            retractions: retractions.collect(),
        })
    }
}
