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
    /// The lookup of the incoming runs, if they are lanes of the chunk.
    pub incoming: Option<usize>,
    pub lookups: Vec<Lookup>,
}

#[derive(Clone)]
pub(super) struct RuleOutlets {
    filter: Outlet,
    unless: Outlet,
    /// The lanes that pass [`Rule::repeats_own_run`], if the graph can tell.
    pub repeats_own_run: Outlet,
    /// The key of the table that its events search by, and the lookup that begins that.
    pub searched: KeyId,
    pub lookup: usize,
}

/// Has the shared work do what it can for a query's steps.
pub(crate) fn join(steps: &mut [StepState], plan: &Plan, joining: &mut Joining<'_>) {
    // The first step's trigger, for the step after it.
    let mut source = None;
    for (state, step) in steps.iter_mut().zip(&plan.steps) {
        let (mut outlets, table) = (Outlets::default(), state.searched());
        for (place, rule) in step.triggers.iter().chain(&step.blockers).enumerate() {
            outlets.add_rule((step, place, rule), table, joining);
        }
        if let Some((table, events)) = table.zip(source.take()) {
            let key = joining.key(&step.incoming[..table.layout().primary_width()]);
            let number = outlets.lookup(PRIMARY, key);
            outlets.lookups[number].events.push(events);
            (outlets.lookups[number].may_add, outlets.incoming) = (true, Some(number));
        }
        if let Wait::Start { .. } = step.wait {
            source = Some(outlets.rules[0].events(&step.triggers[0]));
        }
        state.work.outlets = outlets;
    }
}

impl Outlets {
    /// The number of a lookup, which is added if it is new.
    fn lookup(&mut self, index: KeyId, key: Key) -> usize {
        self.lookups.iter().position(|it| it.index == index && it.key == key).unwrap_or_else(|| {
            self.lookups.push(Lookup::new(index, key));
            self.lookups.len() - 1
        })
    }

    fn add_rule(
        &mut self,
        (step, place, rule): (&Step, usize, &Rule),
        table: Option<&Table>,
        joining: &mut Joining<'_>,
    ) {
        // At the first step, the table has the shadows, and the blockers add to it.
        let (searched, offsets, adds) = match (&step.wait, &step.shadows) {
            (Wait::Start { .. }, Some(shadows)) if place < step.triggers.len() => {
                (shadows.searches[0].key, &shadows.searches[0].offsets, false)
            }
            (Wait::Start { .. }, Some(shadows)) => (PRIMARY, &shadows.kept, true),
            _ => (rule.key, &rule.wanted, false),
        };
        let (index, width) = (table.map(Table::layout))
            .map_or((PRIMARY, 0), |layout| (layout.entry(searched), layout.hashed_width(searched)));
        // A retraction searches the notes, and so has no key here.
        let lookup = self.lookup(index, joining.key(offsets.get(..width).unwrap_or_default()));
        let mut optional = |filter: &Option<_>| filter.as_ref().map(|it| joining.filter(it));
        let outlets = RuleOutlets {
            unless: optional(&rule.unless).unwrap_or_default(),
            repeats_own_run: optional(&rule.repeats_own_run).unwrap_or_default(),
            filter: joining.filter(&rule.filter),
            searched,
            lookup,
        };
        if rule.role == Role::Trigger {
            self.lookups[lookup].events.push(outlets.events(rule));
            self.lookups[lookup].may_add |= adds;
        }
        self.rules.push(outlets);
    }
}

impl RuleOutlets {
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
