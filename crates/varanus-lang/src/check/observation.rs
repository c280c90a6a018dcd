//! Which words each form of observation allows, and where `egress same` may stand.

use ofpp_wire::tree::Side;

use super::Checker;
use super::lets::used_at;
use super::scope::{Place, Role, trigger_role};
use crate::query::{Blocker, Observation, Pattern, Wait};
use crate::syntax::{self, Timing};
use crate::{Diagnostic, Span};

impl Checker<'_> {
    /// One for each that was written. Faulty parts are left out, so that the rest is still checked.
    pub(super) fn observations(&mut self, query: &syntax::Query) -> Vec<Observation> {
        let mut observations = Vec::new();
        for (index, written) in query.observations.iter().enumerate() {
            if self.diagnostics.is_full() {
                break;
            }
            let previous = index.checked_sub(1).map(|index| &query.observations[index]);
            if let Some(blocker) = written.blocker.as_ref().filter(|blocker| !blocker.broken) {
                self.diagnostics.keep(blocker_form(blocker));
            }
            if !written.trigger.broken {
                self.diagnostics.keep(
                    same_form(&written.trigger, previous).and_then(|()| trigger_form(written)),
                );
            }
            observations.push(self.observation(index, written));
        }
        observations
    }

    fn observation(&mut self, index: usize, written: &syntax::Observation) -> Observation {
        let trigger = &written.trigger;
        let role = trigger_role(written);
        let blocker = written.blocker.as_ref().map(|blocker| {
            let mut pattern =
                self.pattern(blocker, Place { observation: index, role: Role::Blocker });
            if blocker.kind.is_none() {
                pattern.kind = trigger.kind.unwrap_or(pattern.kind);
                pattern.protocol = trigger.protocol.map(|(protocol, _)| protocol);
            }
            Blocker { pattern, lifetime: self.wait(blocker.lifetime.as_ref(), "for") }
        });
        let (after, within) = (
            self.wait(trigger.after.as_ref(), "after"),
            self.wait(trigger.within.as_ref(), "within"),
        );
        if let (Some(Wait::Constant(grace)), Some(Wait::Constant(window))) = (after, within)
            && let (Some(after), Some(within)) = (&trigger.after, &trigger.within)
            && grace >= window
        {
            self.diagnostics.push(
                Diagnostic::error(after.span, "`after` must be below `within`")
                    .related(within.span, "the wait is over before the grace period is")
                    .help("both count from the previous observation"),
            );
        }
        Observation {
            span: written.blocker.as_ref().unwrap_or(trigger).span.to(trigger.span),
            trigger: self.pattern(trigger, Place { observation: index, role }),
            negative: role == Role::Negative,
            same: trigger.same.is_some(),
            after,
            within,
            blocker,
        }
    }

    fn pattern(&mut self, written: &syntax::Pattern, place: Place) -> Pattern {
        Pattern {
            span: written.span,
            name: written.name.as_ref().map_or_else(String::new, |name| name.text.to_string()),
            kind: written.kind.unwrap_or(Side::Ingress),
            protocol: written.protocol.map(|(protocol, _)| protocol),
            conjuncts: self.conjuncts(&written.predicate, place),
        }
    }

    pub(super) fn wait(&mut self, timing: Option<&Timing>, keyword: &str) -> Option<Wait> {
        let atom = &timing?.duration;
        let wait = self.lets.scalar(atom).and_then(|scalar| {
            let duration = self.binder.duration(&scalar, keyword).map_err(used_at(atom.span()))?;
            Ok(duration.map_or(Wait::Unknown, Wait::Constant))
        });
        self.diagnostics.keep_fault(wait)
    }
}

fn refuse(span: Option<Span>, message: &str, help: &str) -> Result<(), Diagnostic> {
    span.map_or(Ok(()), |span| Err(Diagnostic::error(span, message).help(help)))
}

fn span_of(timing: &Option<Timing>) -> Option<Span> {
    timing.as_ref().map(|timing| timing.span)
}

fn blocker_form(blocker: &syntax::Pattern) -> Result<(), Diagnostic> {
    refuse(
        (!blocker.negated).then_some(blocker.head),
        "what stands before `until` is a blocker, and begins with `not see`",
        "add `not`, or remove `until` to see one packet and then the other",
    )?;
    refuse(
        span_of(&blocker.within),
        "`within` does not go on a blocker",
        "write `for` to let blockers expire, or move `within` to the trigger after `until`",
    )?;
    refuse(
        span_of(&blocker.after),
        "`after` does not go on a blocker",
        "move it to the trigger after `until`",
    )?;
    refuse(blocker.same, "`same` does not go on a blocker", "put it on the trigger after `until`")
}

fn trigger_form(observation: &syntax::Observation) -> Result<(), Diagnostic> {
    let trigger = &observation.trigger;
    refuse(
        span_of(&trigger.lifetime),
        "`for` goes only on a blocker, before `until`",
        "write `within` to give this observation a deadline",
    )?;
    if !trigger.negated {
        return Ok(());
    }
    refuse(
        observation.blocker.as_ref().map(|_| trigger.head),
        "what follows `until` is a packet that does come",
        "remove `not`",
    )?;
    refuse(
        span_of(&trigger.after),
        "`after` goes only on a positive observation",
        "remove it: `within` already gives the packet that long to come",
    )?;
    refuse(
        trigger.kind.is_none().then_some(trigger.head),
        "a negative observation needs a kind of event and `within`",
        "write it like `not see p: arrival within 5s`, or make it a blocker with `until see ...`",
    )?;
    refuse(
        (trigger.within.is_none() && trigger.same.is_none()).then_some(trigger.head),
        "a negative observation needs `within`, or its wait would never end",
        "add a deadline such as `within 5s`, or make it a blocker with `until see ...`",
    )
}

fn same_form(
    trigger: &syntax::Pattern,
    previous: Option<&syntax::Observation>,
) -> Result<(), Diagnostic> {
    let Some(same) = trigger.same else { return Ok(()) };
    refuse(
        (trigger.kind == Some(Side::Ingress)).then_some(same),
        "`same` goes only with `egress`",
        "a packet arrives once: write `egress same`, or remove `same` to match a later arrival",
    )?;
    for (keyword, timing) in [("after", &trigger.after), ("within", &trigger.within)] {
        refuse(
            span_of(timing),
            &format!("`{keyword}` does not go with `egress same`"),
            "a packet leaves at the instant it arrives: remove this, or remove `same`",
        )?;
    }
    let error = Diagnostic::error(same, "`egress same` must directly follow a positive arrival")
        .help("remove `same` to match any later egress");
    let Some(previous) = previous else { return Err(error) };
    let remark = match (trigger_role(previous), previous.trigger.kind) {
        _ if previous.trigger.broken => return Ok(()),
        (Role::Negative, _) => "this waits for an absence, so there is no packet to follow",
        (_, Some(Side::Egress)) => "this is an egress, and its packet has already left",
        _ => return Ok(()),
    };
    Err(error.related(previous.trigger.head, remark))
}
