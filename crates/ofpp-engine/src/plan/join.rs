//! Finds the steps whose join can be deferred. `pipeline::deferred` says what that is.

use ofpp_wire::tree::Side;

use super::condition::{Condition, Operand, Variable, of_other, of_run};
use super::draft::Draft;
use super::row::Row;
use super::search::Search;
use super::shape::Shape;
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
        let (demands, retractions) = searches(drafts, shapes)?;
        let (trigger, next_identity) = (&shapes[0].triggers[0], shapes[1].row.identity());
        if !kept_apart(drafts, shapes)?.iter().all(|&it| next_identity.contains(&Operand::Run(it)))
        {
            return None;
        }
        let onward: Vec<Operand> = onward.iter().copied().map(noted).collect();
        let residual: Vec<Condition> = residual(trigger).map(|it| it.map(&noted)).collect();
        let primary: Vec<Operand> = trigger.key.iter().map(|part| noted(part.1)).collect();
        let compared = residual.iter().flat_map(Condition::operands);
        let identity = onward[..next_identity.len()].iter().copied().chain(compared);
        let identity: Vec<Operand> = identity.filter(|&it| of_other(it)).collect();
        let witness: Vec<Operand> = onward.iter().copied().filter(|&it| of_other(it)).collect();
        let row = Row::new(&primary, &identity, &witness);
        // Two values of a run may have to equal one of the event, which a note holds once.
        let is_one_to_one = row.widths[0] == primary.iter().map(|it| it.width()).sum::<usize>();
        is_one_to_one.then(|| Notes {
            row,
            key: trigger.stored(),
            residual,
            onward,
            demands,
            retractions,
        })
    }
}

/// If the first of some steps can defer its join, the values that the next must keep runs apart by.
/// Runs reach one of its rows in the order of their times only if they come from one row, and
/// during a grace period from one note.
pub(super) fn kept_apart(drafts: &[Draft<'_>], shapes: &[Shape]) -> Option<Vec<Variable>> {
    searches(drafts, shapes)?;
    let compared = residual(&shapes[0].triggers[0]).flat_map(Condition::operands);
    let compared = compared.filter(|_| drafts[1].stage.grace.is_some());
    let values = shapes[0].row.identity().iter().copied().chain(compared);
    Some(values.filter_map(|value| drafts[0].variable(value)).collect())
}

/// The demands and the retractions, if the first of some steps can defer its join.
fn searches(drafts: &[Draft<'_>], shapes: &[Shape]) -> Option<(Vec<Search>, Vec<Search>)> {
    let ([draft, next, ..], [shape, next_shape, ..]) = (drafts, shapes) else { return None };
    let ([trigger], stage) = (&shape.triggers[..], draft.stage) else { return None };
    let prunes = |draft: &Draft<'_>, shape: &Shape| {
        usage::dominance(&shape.row, &shape.uses, |it| it.stage >= draft.index).is_some()
    };
    let is_plain = !stage.negative
        && stage.side == Side::Ingress
        && stage.grace.is_none()
        && stage.blocker.is_none()
        && draft.follower == Follower::None;
    let takes_late_runs = !next.stage.negative && next.shadow.is_none();
    if !is_plain || !takes_late_runs || prunes(draft, shape) || prunes(next, next_shape) {
        return None;
    }

    // Deferring only pays if a demand picks out a few rows of a trigger's group.
    let demand = |mut search: Search| {
        search.key.retain(|part| shape.row.identity().contains(&part.0));
        search.rest.retain(|condition| !condition.reads(of_run));
        let has_group = trigger.key.iter().all(|part| search.wanted(part.0).is_some());
        (has_group && search.key.len() > trigger.key.len()).then_some(search)
    };
    let demands = Search::new(&next.trigger, of_run).alternatives(of_run);
    let demands = demands.into_iter().map(demand).collect::<Option<_>>()?;

    let in_note = |operand| match operand {
        Operand::Run(variable) if variable.stage >= draft.index => Operand::Other(variable.source),
        _ => trigger.wanted(operand).map_or(operand, noted),
    };
    let blocker: Vec<Condition> = next.blocker.iter().map(|it| it.map(&in_note)).collect();
    let retractions = next
        .stage
        .blocker
        .iter()
        .flat_map(|_| Search::new(&blocker, of_other).alternatives(of_other));
    (!blocker.iter().any(|condition| condition.reads(of_run)))
        .then(|| (demands, retractions.collect()))
}

fn residual(trigger: &Search) -> impl Iterator<Item = &Condition> {
    trigger.rest.iter().filter(|condition| condition.reads(of_run))
}

/// How a note gives what its trigger did.
fn noted(operand: Operand) -> Operand {
    if let Operand::Event(_, source) = operand { Operand::Other(source) } else { operand }
}
