//! Which of a chunk's events concern each rule.

use ofpp_wire::tree::{Role, Side};

use crate::Options;
use crate::cell::Addresses;
use crate::chunk::{Chunk, LANES};
use crate::plan::{Keeping, Lanes, Plan, Watch};

/// A trigger or until-block, with the events that pass its filter.
pub(super) struct Rule {
    pub stage: usize,
    pub role: Role,
    /// Whether its search for runs reads the arriving packet's copies.
    pub has_foresight: bool,
    /// Whether it is an `egress same`, and so has runs only after its passage's arrival.
    follows: bool,
    /// The passages that have such an event.
    pub passages: u64,
    /// For an egress rule, a mask for each block.
    copies: Vec<u64>,
}

impl Rule {
    #[inline(always)]
    pub fn has_copy(&self, copy: usize) -> bool {
        self.copies[copy / LANES] >> (copy % LANES) & 1 == 1
    }

    /// A mask for each block of its side.
    #[inline(always)]
    pub fn events(&self, side: Side) -> &[u64] {
        if side == Side::Ingress { std::slice::from_ref(&self.passages) } else { &self.copies }
    }

    #[inline(always)]
    pub fn watch<'a>(&self, plan: &'a Plan) -> &'a Watch {
        let stage = &plan.stages[self.stage];
        match (self.role, &stage.blocker) {
            (Role::Blocker, Some(blocker)) => &blocker.watch,
            _ => &stage.trigger,
        }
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
        for (index, stage) in plan.stages.iter().enumerate().rev() {
            let foresight = &stage.foresight;
            let searches_ahead = !(foresight.key.is_empty() && foresight.residual.is_empty());
            for role in
                [Role::Trigger].into_iter().chain(stage.blocker.iter().map(|_| Role::Blocker))
            {
                let rule = Rule {
                    stage: index,
                    role,
                    has_foresight: role == Role::Trigger && searches_ahead,
                    follows: stage.keeping == Keeping::Passage,
                    passages: 0,
                    copies: Vec::new(),
                };
                let is_ingress = rule.watch(plan).side == Side::Ingress;
                if is_ingress { &mut ingress } else { &mut egress }.push(rule);
            }
        }
        let look_ahead = !options.counting;
        Selection { ingress, egress, passages: 0, egress_passages: 0, look_ahead }
    }

    #[inline(always)]
    pub fn rules(&self, side: Side) -> &[Rule] {
        if side == Side::Ingress { &self.ingress } else { &self.egress }
    }

    /// Whether no event is of interest.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.passages == 0
    }

    /// The passages with a copy of interest to a run that was not made by their arrival.
    #[inline(always)]
    pub fn egress_passages(&self) -> u64 {
        self.egress_passages
    }

    pub fn select(&mut self, plan: &Plan, chunk: &Chunk, addresses: &Addresses) {
        self.egress_passages = 0;
        for rule in &mut self.egress {
            let filter = &rule.watch(plan).filter;
            rule.copies.clear();
            rule.passages = 0;
            for block in chunk.blocks(Side::Egress) {
                let copies = Lanes::of(block).select(filter, block.lanes(), addresses);
                rule.copies.push(copies);
                rule.passages |= chunk.passages_of(block, copies);
            }
            if !rule.follows {
                self.egress_passages |= rule.passages;
            }
        }
        self.passages = self.egress_passages;
        let events = &chunk.blocks(Side::Ingress)[0];
        for rule in &mut self.ingress {
            let is_followed = self.look_ahead && rule.role == Role::Trigger;
            let mut lanes = events.lanes();
            if is_followed {
                lanes &= worth_following(plan, rule.stage + 1, &self.egress);
            }
            lanes = Lanes::of(events).select(&rule.watch(plan).filter, lanes, addresses);
            let foreseen = &plan.stages[rule.stage].foresight.filter;
            if is_followed
                && !foreseen.is_empty()
                && let Some(leaving) = chunk.only_copies()
            {
                lanes = Lanes { events, leaving }.select(foreseen, lanes, addresses);
            }
            rule.passages = lanes;
            self.passages |= lanes;
        }
    }

    /// Takes some passages away from the first observation's trigger. If it sees egresses, they
    /// must be in the arrivals' lanes.
    #[inline(always)]
    pub fn pass_over(&mut self, among: impl FnOnce(u64) -> u64) {
        let mut rules = self.ingress.iter_mut().chain(&mut self.egress);
        if let Some(rule) = rules.find(|rule| (rule.stage, rule.role) == (0, Role::Trigger)) {
            rule.passages &= !among(rule.passages);
            rule.copies.fill(rule.passages);
        }
    }

    /// The passages that concern the first observation's rule with this role, and those that
    /// concern any other.
    #[inline(always)]
    pub fn split(&self, role: Option<Role>) -> (u64, u64) {
        let (mut first, mut others) = (0, 0);
        for rules in [&self.ingress, &self.egress] {
            for rule in rules.iter().filter(|rule| !rule.follows) {
                let is_first = (rule.stage, Some(rule.role)) == (0, role);
                *if is_first { &mut first } else { &mut others } |= rule.passages;
            }
        }
        (first, others)
    }
}

/// The passages in which a run could get past this stage, if it is an `egress same`.
fn worth_following(plan: &Plan, index: usize, egress: &[Rule]) -> u64 {
    let same = egress.iter().find(|rule| rule.follows && rule.stage == index);
    match same.map(|rule| (&plan.stages[index], rule)) {
        Some((stage, rule)) if !stage.layout.negative => rule.passages,
        Some((stage, rule)) if stage.trigger.runs.residual.is_empty() => !rule.passages,
        _ => u64::MAX,
    }
}
