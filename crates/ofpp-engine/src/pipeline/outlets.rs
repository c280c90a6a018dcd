//! Where a step finds its filters' answers and its keys' hashes, in the work that queries share.

use super::ahead::Lookup;
use super::shared::{Joining, Key};
use super::{Context, StepState};
use crate::chunk::Point;
use crate::criteria::{Criterion, Filtering, Outlet};
use crate::plan::{Plan, Role, Rule, Step, Wait};
use crate::state::{KeyId, PRIMARY, Table};

#[derive(Default)]
pub(super) struct Outlets {
    /// For each trigger, and then each blocker.
    pub rules: Vec<RuleOutlets>,
    /// The key of the incoming runs, if they are lanes of the chunk.
    pub incoming: Option<Key>,
    pub lookups: Vec<Lookup>,
}

#[derive(Clone)]
pub(super) struct RuleOutlets {
    filter: Outlet,
    unless: Outlet,
    /// The lanes that pass [`Rule::repeats_own_run`], if the graph can tell.
    pub repeats_own_run: Outlet,
    /// The key of the table that its events search by, and their cells to hash.
    pub searched: KeyId,
    pub key: Key,
}

/// Has the shared work do what it can for a query's steps.
pub(crate) fn join(steps: &mut [StepState], plan: &Plan, joining: &mut Joining<'_>) {
    // The first step's trigger, for the step after it.
    let mut source = None;
    for (state, step) in steps.iter_mut().zip(&plan.steps) {
        let (mut outlets, table) = (Outlets::default(), state.searched());
        for (place, rule) in step.triggers.iter().chain(&step.blockers).enumerate() {
            let own = RuleOutlets::new((step, place, rule), table, joining);
            if let Some(table) = table.filter(|_| rule.role == Role::Trigger) {
                let may_add = state.runs.table().is_none() && place >= step.triggers.len();
                let index = table.layout().entry(own.searched);
                outlets.expect((index, &own.key, may_add), own.events(rule));
            }
            outlets.rules.push(own);
        }
        if let Some((table, events)) = table.zip(source.take()) {
            let key = joining.key(&step.incoming[..table.layout().primary_width()]);
            outlets.expect((PRIMARY, &key, true), events);
            outlets.incoming = Some(key);
        }
        if let Wait::Start { .. } = step.wait {
            source = Some(outlets.rules[0].events(&step.triggers[0]));
        }
        state.work.outlets = outlets;
    }
}

impl Outlets {
    fn expect(
        &mut self,
        (index, key, may_add): (KeyId, &Key, bool),
        events: (Point, Outlet, Outlet),
    ) {
        match self.lookups.iter_mut().find(|it| it.index == index && it.key == *key) {
            Some(lookup) => {
                lookup.events.push(events);
                lookup.may_add |= may_add;
            }
            None => {
                self.lookups.push(Lookup { index, key: key.clone(), may_add, events: vec![events] })
            }
        }
    }
}

impl RuleOutlets {
    fn new(
        (step, place, rule): (&Step, usize, &Rule),
        table: Option<&Table>,
        joining: &mut Joining<'_>,
    ) -> RuleOutlets {
        let (searched, offsets) = match (&step.wait, &step.shadows) {
            (Wait::Start { .. }, Some(shadows)) if place < step.triggers.len() => {
                (shadows.searches[0].key, &shadows.searches[0].offsets)
            }
            (Wait::Start { .. }, Some(shadows)) => (PRIMARY, &shadows.kept),
            _ => (rule.key, &rule.wanted),
        };
        let width = table.map_or(0, |table| table.layout().hashed_width(searched));
        let mut optional = |filter: &Option<_>| filter.as_ref().map(|it| joining.filter(it));
        RuleOutlets {
            unless: optional(&rule.unless).unwrap_or_default(),
            repeats_own_run: optional(&rule.repeats_own_run).unwrap_or_default(),
            filter: joining.filter(&rule.filter),
            searched,
            // A retraction searches the notes, and so has no key here.
            key: joining.key(offsets.get(..width).unwrap_or_default()),
        }
    }

    fn events(&self, rule: &Rule) -> (Point, Outlet, Outlet) {
        (rule.events, self.filter, self.unless)
    }

    /// The lanes of a block that have the rule's events.
    #[inline(always)]
    pub fn lanes(&self, rule: &Rule, block: usize, cx: &Context<'_>) -> u64 {
        let lanes = filter(&rule.filter, self.filter, (block, rule.events), cx);
        match &rule.unless {
            Some(unless) if lanes != 0 => (0..cx.chunk.blocks()).fold(lanes, |lanes, block| {
                let copies = filter(unless, self.unless, (block, Point::Copy), cx);
                lanes & !cx.chunk.passages_of(block, copies)
            }),
            _ => lanes,
        }
    }
}

#[inline(always)]
fn filter(
    criterion: &Criterion,
    outlet: Outlet,
    (block, events): (usize, Point),
    cx: &Context<'_>,
) -> u64 {
    let lanes = cx.answers.wires.lanes(outlet, block) & cx.chunk.lanes(block, events);
    if outlet.is_exact || lanes == 0 {
        return lanes;
    }
    Filtering { block: cx.chunk.block(block), bearers: cx.bearers }.select(criterion, lanes)
}
