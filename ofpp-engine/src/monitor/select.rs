//! Which of a chunk's events concern each rule, and the rows that they are about to need.

use ofpp_wire::tree::{Role, Side};

use super::State;
use crate::cell::Addresses;
use crate::chunk::{Chunk, Event, LANES};
use crate::plan::{Keeping, Operand, Plan, Scope, Search, Watch, select};
use crate::store::{Hash, Lookup, PREFETCH_FROM, Table};
use crate::{Options, bits};

/// A trigger or until-block, with the events that pass its filter.
pub(super) struct Rule {
    pub stage: usize,
    pub role: Role,
    /// The passages that have such an event.
    pub passages: u64,
    /// A mask for each block of its side.
    events: Vec<u64>,
    hints: Vec<Hint>,
}

impl Rule {
    #[inline(always)]
    pub fn has_copy(&self, copy: usize) -> bool {
        self.events[copy / LANES] >> (copy % LANES) & 1 == 1
    }
}

/// A lookup whose key is known from the event alone.
struct Hint {
    stage: usize,
    in_shadows: bool,
    lookup: Lookup,
    key: Vec<Operand>,
    hashes: Vec<Hash>,
}

impl Hint {
    fn table<'a>(&self, states: &'a [State]) -> Option<&'a Table> {
        let state = &states[self.stage];
        if self.in_shadows { state.shadows.as_ref() } else { state.table() }
    }
}

pub(super) struct Selection {
    /// Later stages come first, so that a run never sees the event that made it. A trigger comes
    /// before its blocker, since an event does not block itself.
    ingress: Vec<Rule>,
    egress: Vec<Rule>,
    passages: u64,
    egress_passages: u64,
    /// Whether an arrival may be skipped because of what its own copies will do.
    look_ahead: bool,
}

impl Selection {
    pub fn new(plan: &Plan, options: Options) -> Selection {
        let (mut ingress, mut egress) = (Vec::new(), Vec::new());
        for stage in (0..plan.stages.len()).rev() {
            for role in [Role::Trigger, Role::Blocker] {
                let Some(watch) = watch(plan, stage, role) else { continue };
                let rules = if watch.side == Side::Ingress { &mut ingress } else { &mut egress };
                let hints = hints(plan, stage, role);
                rules.push(Rule { stage, role, passages: 0, events: Vec::new(), hints });
            }
        }
        Selection {
            ingress,
            egress,
            passages: 0,
            egress_passages: 0,
            look_ahead: !options.counting,
        }
    }

    #[inline(always)]
    pub fn rules(&self, side: Side) -> &[Rule] {
        if side == Side::Ingress { &self.ingress } else { &self.egress }
    }

    /// The passages with any event of interest.
    #[inline(always)]
    pub fn passages(&self) -> u64 {
        self.passages
    }

    /// Those with a copy of interest to a run that was not made by their arrival.
    #[inline(always)]
    pub fn egress_passages(&self) -> u64 {
        self.egress_passages
    }

    pub fn select(&mut self, plan: &Plan, chunk: &Chunk, addresses: &Addresses) {
        self.egress_passages = 0;
        for rule in &mut self.egress {
            let filter = watch(plan, rule.stage, rule.role).map_or(&[][..], |watch| &watch.filter);
            rule.events.clear();
            rule.passages = 0;
            for block in chunk.blocks(Side::Egress) {
                let events = select(filter, block, block.lanes(), addresses);
                rule.events.push(events);
                rule.passages |= chunk.passages_of(block, events);
            }
            if plan.stages[rule.stage].keeping != Keeping::Passage {
                self.egress_passages |= rule.passages;
            }
        }
        self.passages = self.egress_passages;
        let arrivals = &chunk.blocks(Side::Ingress)[0];
        for rule in &mut self.ingress {
            let filter = watch(plan, rule.stage, rule.role).map_or(&[][..], |watch| &watch.filter);
            let mut candidates = arrivals.lanes();
            if self.look_ahead && rule.role == Role::Trigger {
                candidates &= worth_following(plan, rule.stage + 1, &self.egress);
            }
            rule.passages = select(filter, arrivals, candidates, addresses);
            rule.events.clear();
            rule.events.push(rule.passages);
            self.passages |= rule.passages;
        }
    }

    /// The first observation's rule with this role, if it sees arrivals.
    #[inline(always)]
    pub fn first_rule(&mut self, role: Role) -> Option<&mut Rule> {
        self.ingress.iter_mut().rfind(|rule| (rule.stage, rule.role) == (0, role))
    }

    /// The passages that concern any other rule than that.
    #[inline(always)]
    pub fn passages_beside(&self, role: Option<Role>) -> u64 {
        let others = self.ingress.iter().filter(|rule| (rule.stage, Some(rule.role)) != (0, role));
        others.fold(self.egress_passages, |passages, rule| passages | rule.passages)
    }

    pub fn prefetch_slots(&mut self, states: &[State], chunk: &Chunk) {
        for (rules, side) in [(&mut self.ingress, Side::Ingress), (&mut self.egress, Side::Egress)]
        {
            for Rule { hints, events, .. } in rules {
                for hint in hints {
                    hint.hashes.clear();
                    let large = hint.table(states).filter(|table| table.rows() >= PREFETCH_FROM);
                    let Some(table) = large else { continue };
                    for (block, &lanes) in chunk.blocks(side).iter().zip(&*events) {
                        for lane in bits(lanes) {
                            let scope = Scope::of(Event { block, lane });
                            let hash = table.hash(hint.key.iter().map(|part| part.read(&scope)));
                            table.prefetch_slot(hint.lookup, hash);
                            hint.hashes.push(hash);
                        }
                    }
                }
            }
        }
    }

    pub fn prefetch_rows(&self, states: &[State]) {
        for hint in self.ingress.iter().chain(&self.egress).flat_map(|rule| &rule.hints) {
            if let Some(table) = hint.table(states) {
                hint.hashes.iter().for_each(|&hash| table.prefetch_row(hint.lookup, hash));
            }
        }
    }
}

/// The passages in which a run could get past this stage, if it is an `egress same`.
fn worth_following(plan: &Plan, index: usize, egress: &[Rule]) -> u64 {
    let same = plan.stages.get(index).filter(|stage| stage.keeping == Keeping::Passage);
    match same.zip(egress.iter().find(|rule| rule.stage == index)) {
        Some((stage, rule)) if !stage.layout.negative => rule.passages,
        Some((stage, rule)) if stage.trigger.runs.residual.is_empty() => !rule.passages,
        _ => u64::MAX,
    }
}

#[inline(always)]
fn watch(plan: &Plan, stage: usize, role: Role) -> Option<&Watch> {
    let stage = &plan.stages[stage];
    match role {
        Role::Trigger => Some(&stage.trigger),
        Role::Blocker => stage.blocker.as_ref().map(|blocker| &blocker.watch),
    }
}

fn hints(plan: &Plan, index: usize, role: Role) -> Vec<Hint> {
    let stage = &plan.stages[index];
    let shadows = stage.blocker.as_ref().and_then(|blocker| blocker.shadows.as_ref());
    let hint = |stage, in_shadows, lookup, key: &[Operand]| Hint {
        stage,
        in_shadows,
        lookup,
        key: key.to_vec(),
        hashes: Vec::new(),
    };
    let searches = |search: &Search, in_shadows| -> Vec<Hint> {
        search
            .probes
            .iter()
            .map(|probe| hint(index, in_shadows, probe.lookup, &probe.key))
            .collect()
    };
    let mut hints =
        watch(plan, index, role).map_or(Vec::new(), |watch| searches(&watch.runs, false));
    if role == Role::Blocker {
        hints.extend(shadows.map(|shadows| hint(index, true, Lookup::Identity, &shadows.values)));
    } else if !stage.layout.negative {
        hints.extend(shadows.into_iter().flat_map(|shadows| searches(&shadows.search, true)));
        let next = plan.stages.get(index + 1).map(|next| &stage.onward[..next.layout.identity]);
        hints.extend(next.map(|key| hint(index + 1, false, Lookup::Identity, key)));
    }
    hints.retain(|hint| !hint.key.iter().any(|operand| operand.is_stored()));
    hints
}
