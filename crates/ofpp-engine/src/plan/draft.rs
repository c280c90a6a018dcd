//! Groups a tree's stages into steps, and gives each step its conditions.

use std::time::Duration;

use ofpp_wire::tree::{Side, Stage, Stages, Test, Timeout};

use super::Follower;
use super::condition::{Condition, Operand, Variable, of_run};
use super::usage::{self, Use};
use super::variables::{AtHand, Variables, View};

pub(super) struct Draft<'a> {
    /// The stage at which runs wait, and its index.
    pub stage: &'a Stage,
    pub index: usize,
    pub follower: Follower,
    /// The stage's own conditions, and a positive follower's.
    pub trigger: Vec<Condition>,
    pub of_copy: Vec<Condition>,
    /// A negative follower's, if they are on the passage alone.
    pub unless: Option<Vec<Condition>>,
    pub veto: Option<Vec<Condition>>,
    /// The blocker's conditions that do not name the trigger, with the blocker as the event.
    pub blocker: Vec<Condition>,
    /// Those that tie a remembered blocker to the run or the trigger, unless blockers end runs.
    pub shadow: Option<Vec<Condition>>,
    /// Runs that differ in these get rows of their own, whether or not a rule reads them.
    pub kept_apart: Vec<Variable>,
}

const ARRIVAL: AtHand = AtHand::Event(Side::Ingress);
const COPY: AtHand = AtHand::Event(Side::Egress);

pub(super) fn drafts<'a>(tree: &'a Stages, variables: &mut Variables) -> Vec<Draft<'a>> {
    let waits = tree.stages.iter().enumerate().filter(|(_, it)| it.timeout != Timeout::Passage);
    let draft = |(index, stage): (usize, &'a Stage)| {
        let view = View { first: index, packets: &[AtHand::Event(stage.side)] };
        let mut draft = Draft {
            stage,
            index,
            follower: Follower::None,
            trigger: variables.conditions(&stage.tests, view),
            of_copy: Vec::new(),
            unless: None,
            veto: None,
            blocker: Vec::new(),
            shadow: None,
            kept_apart: Vec::new(),
        };
        draft.add_blocker(variables);
        if let Some(next) = tree.stages.get(index + 1).filter(|it| it.timeout == Timeout::Passage) {
            draft.add_follower(next, variables);
        }
        if !stage.negative {
            variables.pin(&draft.trigger, |side| draft.stage_of(side));
            variables.pin(&draft.of_copy, |side| draft.stage_of(side));
        }
        draft
    };
    waits.map(draft).collect()
}

impl Draft<'_> {
    fn add_blocker(&mut self, variables: &mut Variables) {
        let (first, Some(blocker)) = (self.index, &self.stage.blocker) else { return };
        let names_trigger =
            |test: &&Test| test.references().iter().any(|it| usize::from(it.deferral.0) > first);
        let (tied, free): (Vec<&Test>, Vec<&Test>) =
            blocker.tests.iter().chain(&blocker.shadow).partition(names_trigger);
        let view = View { first, packets: &[AtHand::Event(blocker.side)] };
        self.blocker = variables.conditions(free.iter().copied(), view);
        if !tied.is_empty() || blocker.lifetime.is_some() {
            let view = View { first, packets: &[AtHand::Other, AtHand::Event(self.stage.side)] };
            let mut shadow = variables.conditions(free, view);
            shadow.retain(|condition| condition.reads(of_run));
            shadow.extend(variables.conditions(tied, view));
            self.shadow = Some(shadow);
        }
    }

    fn add_follower(&mut self, stage: &Stage, variables: &mut Variables) {
        let view = |packets| View { first: self.index, packets };
        let conditions = variables.conditions(&stage.tests, view(&[ARRIVAL, COPY]));
        if !stage.negative {
            (self.follower, self.of_copy) = (Follower::Positive, conditions);
            // No arrival lies between a packet's own and its copies.
            self.veto =
                stage.blocker.as_ref().filter(|it| it.side == Side::Egress).map(|blocker| {
                    let tests = blocker.tests.iter().chain(&blocker.shadow);
                    variables.conditions(tests, view(&[ARRIVAL, AtHand::Other, COPY]))
                });
        } else if conditions.iter().any(|condition| condition.reads(of_run)) {
            self.follower = Follower::Negative;
            self.veto = Some(variables.conditions(&stage.tests, view(&[ARRIVAL, AtHand::Other])));
        } else {
            (self.follower, self.unless) = (Follower::Negative, Some(conditions));
        }
    }

    /// The stage that sees one side of the lane at hand.
    pub fn stage_of(&self, side: Side) -> usize {
        self.index + usize::from(self.follower != Follower::None && side == Side::Egress)
    }

    /// How this step reads what one of its own stages gives.
    pub fn event(&self, Variable { stage, source }: Variable) -> Operand {
        Operand::Event(if stage == self.index { self.stage.side } else { Side::Egress }, source)
    }

    /// The variable that an operand is, or will be once this step is passed.
    pub fn variable(&self, operand: Operand) -> Option<Variable> {
        match operand {
            Operand::Event(side, source) => Some(Variable { stage: self.stage_of(side), source }),
            Operand::Run(variable) => Some(variable),
            _ => None,
        }
    }

    /// Every place where this step reads the run.
    pub fn uses(&self) -> Vec<Use> {
        let refuting = self.veto.iter().chain(&self.shadow).chain([&self.blocker]).flatten();
        let mut uses = usage::exact(refuting, of_run);
        let kept_apart: Vec<_> =
            self.kept_apart.iter().map(|&it| Condition::Has(Operand::Run(it))).collect();
        uses.extend(usage::exact(&kept_apart, of_run));
        uses.extend(match self.stage.negative {
            true => usage::exact(&self.trigger, of_run),
            false => usage::wanted(self.trigger.iter().chain(&self.of_copy), of_run, |it| {
                self.variable(it)
            }),
        });
        uses
    }

    /// How long a run waits, if not for good.
    pub fn window(&self) -> Option<u64> {
        if let Timeout::After(window) = self.stage.timeout { Some(nanos(window)) } else { None }
    }

    /// How long a shadow matters, if not for good.
    pub fn shadow_lifetime(&self) -> Option<u64> {
        let lifetime = self.stage.blocker.as_ref()?.lifetime;
        lifetime.map(nanos).into_iter().chain(self.window()).min()
    }

    pub fn is_start(&self) -> bool {
        let blocker_ends_it = self.stage.blocker.is_some() && self.shadow.is_none();
        self.index == 0 && self.window().is_none() && !blocker_ends_it
    }
}

pub(super) fn nanos(duration: Duration) -> u64 {
    duration.as_nanos() as u64
}
