//! A tree read as a chain of stages.
//!
//! All runs made from one `learn` template have the same rules, and differ only in the values
//! substituted. A stage is that template, with its shadows folded into one condition. Nothing is
//! lowered on the way down, so a deferral here is the index of the stage whose packet it names.

use std::time::Duration;

use super::{
    Action, Count, Deferral, FieldRef, MAX_STAGES, Once, Role, Rule, Run, Side, Table, Test,
    Timeout, TreeError,
};

/// A valid tree, as stages.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stages {
    /// One for each observation.
    pub stages: Vec<Stage>,
    /// The stage whose packet a match names.
    pub packet: Option<Deferral>,
    /// What a match carries.
    pub witness: Vec<FieldRef>,
    /// Holds back candidates until there are enough.
    pub count: Option<Count>,
    /// Suppresses repeats among those that `count` lets through.
    pub once: Option<Once>,
}

/// What the runs waiting at one observation have in common.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stage {
    /// The events that the trigger sees.
    pub side: Side,
    /// How long a run waits.
    pub timeout: Timeout,
    /// How long a shadow hides the trigger from a new run.
    pub grace: Option<Duration>,
    /// Whether the trigger ends a run and the timeout advances it, rather than the reverse.
    pub negative: bool,
    /// The trigger applies if all of these hold.
    pub tests: Vec<Test>,
    /// The until-block.
    pub blocker: Option<Blocker>,
}

/// A stage's until-block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Blocker {
    /// The events that it sees.
    pub side: Side,
    /// It learns a shadow if all of these hold.
    pub tests: Vec<Test>,
    /// The shadow's match. The blocker's packet has the stage's deferral, the trigger's one more.
    pub shadow: Vec<Test>,
    /// How long the shadow stays, if not as long as the run.
    pub lifetime: Option<Duration>,
}

impl Stages {
    pub(super) fn read(mut rules: &[Rule]) -> Result<Stages, TreeError> {
        let mut stages = Vec::new();
        while stages.len() < MAX_STAGES {
            let here = TreeError::at(stages.len());
            let (stage, onward) = read_stage(rules).map_err(|cause| here(cause.into()))?;
            stages.push(stage);
            match onward {
                [Action::Inc, Action::Learn(next)] => rules = next,
                [Action::Controller { packet, witness, count, once }] => {
                    let (witness, count, once) = (witness.clone(), count.clone(), once.clone());
                    return Ok(Stages { stages, packet: *packet, witness, count, once });
                }
                _ => return Err(here("a run goes on by `inc, learn` or by `controller`".into())),
            }
        }
        Err(TreeError::new(format!("`learn` is nested more than {MAX_STAGES} deep")))
    }

    /// Whether any rule sees egresses, so that a source of arrivals alone will not do.
    pub fn observes_egress(&self) -> bool {
        self.stages.iter().any(|stage| {
            stage.side == Side::Egress
                || stage.blocker.as_ref().is_some_and(|blocker| blocker.side == Side::Egress)
        })
    }
}

/// One run's rules as a stage, with the actions that advance the run.
fn read_stage(rules: &[Rule]) -> Result<(Stage, &[Action]), &'static str> {
    if rules.iter().any(|rule| rule.table.run != Run::Next) {
        return Err("a new run's rules belong in NEXT");
    }
    let (mut triggers, blockers): (Vec<&Rule>, Vec<&Rule>) =
        rules.iter().partition(|rule| rule.table.role == Role::Trigger);
    let run_timeout = triggers.last().ok_or("a run needs a trigger rule")?.timeout;
    let grace = match triggers[..] {
        [first, _, ..] if first.is_shadow() && first.tests.is_empty() => {
            let Timeout::After(grace) = first.timeout else {
                return Err("a shadow that matches everything needs a timeout");
            };
            Some((grace, triggers.remove(0).table))
        }
        _ => None,
    };
    let (trigger, tests) = fold_shadows(&triggers, run_timeout)?;
    if grace.is_some_and(|(_, table)| table != trigger.table) {
        return Err("a grace shadow belongs in its trigger's table");
    }
    let (negative, onward) = match (&trigger.actions[..], &trigger.timeout_actions[..]) {
        ([Action::DeleteAll], onward) => (true, onward),
        (onward, []) => (false, onward),
        _ => return Err("a trigger with timeout actions must `delete_all` when it applies"),
    };
    let blocker = (!blockers.is_empty()).then(|| read_blocker(&blockers, trigger)).transpose()?;
    let stage = Stage {
        side: trigger.table.side,
        timeout: run_timeout,
        grace: grace.map(|(grace, _)| grace),
        negative,
        tests,
        blocker,
    };
    Ok((stage, onward))
}

fn read_blocker(rules: &[&Rule], trigger: &Rule) -> Result<Blocker, &'static str> {
    let (block, tests) = fold_shadows(rules, trigger.timeout)?;
    let triggers_table = Table { run: Run::Same, ..trigger.table };
    let shadow = match (&block.actions[..], &block.timeout_actions[..]) {
        ([Action::Learn(learned)], []) if learned.len() == 1 => &learned[0],
        _ => return Err("an until-block learns one rule and does nothing else"),
    };
    if !shadow.is_shadow() || shadow.table != triggers_table {
        return Err("an until-block learns a shadow, into its own run's trigger table");
    }
    let lifetime = match shadow.timeout {
        Timeout::Never => None,
        Timeout::After(lifetime) => Some(lifetime),
        _ => return Err("a learned shadow's timeout is a duration or none"),
    };
    Ok(Blocker { side: block.table.side, tests, shadow: shadow.tests.clone(), lifetime })
}

/// A table's last rule, and the condition under which it is the one that applies.
fn fold_shadows<'a>(
    table: &[&'a Rule],
    timeout: Timeout,
) -> Result<(&'a Rule, Vec<Test>), &'static str> {
    let (&last, shadows) = table.split_last().ok_or("a table needs a rule")?;
    if table.iter().any(|rule| rule.table != last.table || rule.timeout != timeout) {
        return Err("a run's rules share a timeout, and shadows share their rule's table");
    }
    if !shadows.iter().all(|rule| rule.is_shadow()) {
        return Err("only the last rule of a table may have actions");
    }
    let unshadowed = shadows.iter().map(|shadow| match &shadow.tests[..] {
        [test] => Test::Not(Box::new(test.clone())),
        tests => Test::Not(Box::new(Test::All(tests.to_vec()))),
    });
    Ok((last, last.tests.iter().cloned().chain(unshadowed).collect()))
}
