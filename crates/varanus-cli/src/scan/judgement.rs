//! Which findings stand, and in what order. Those that the point of view explains become notes.

use std::cmp::Reverse;
use std::collections::HashSet;

use ofpp_wire::Value;

use super::checks::Evidence;
use super::findings::{Cause, Finding};
use crate::terminal::counted;

/// What is known of the point of view.
#[derive(Clone, Copy)]
pub struct View {
    /// Whether it seems to have only one direction of the traffic.
    pub is_one_way: bool,
    /// Whether it is a capture that follows no packet through a device.
    pub is_bystander: bool,
}

/// The causes that stand, worst first. Each match that is left out is counted in `notes`, unless a
/// finding that stands says the same.
pub fn judge(mut causes: Vec<Cause>, view: View, notes: &mut Vec<String>) -> Vec<Cause> {
    let uncertain = causes.iter().map(|cause| cause.uncertain).sum();
    if uncertain > 0 {
        let count = counted(uncertain, "uncertain match", "uncertain matches");
        notes.push(format!("{count} left out: not every event was seen"));
    }
    for index in 0..causes.len() {
        let check = causes[index].property.check;
        let mut leave_out = |causes: &mut [Cause],
                             why: &str,
                             applies: &dyn Fn(&Finding) -> bool| {
            let cause = &mut causes[index];
            let count = cause.findings.extract_if(.., |it| applies(it)).map(|it| it.count).sum();
            if count > 0 {
                let (count, name) = (counted(count, "match", "matches"), cause.property.name());
                notes.push(format!("{count} of {name} left out: {why}"));
            }
        };
        match check.evidence {
            Evidence::Absence if view.is_one_way => {
                leave_out(&mut causes, "the capture seems to hold one direction only", &|_| true);
            }
            Evidence::Artefact(why) if view.is_bystander => leave_out(&mut causes, why, &|_| true),
            _ => {}
        }
        let refuted = hosts(&causes, check.refuted_by.as_slice());
        let why = "the client went on, so answers pass elsewhere";
        leave_out(&mut causes, why, &|finding| is_about(finding, &refuted));
        if let Some(clue) = check.confirmed_by {
            let confirmed = hosts(&causes, &[clue]);
            let why = "the host did not ask again, so the answer may have passed elsewhere";
            leave_out(&mut causes, why, &|finding| !is_about(finding, &confirmed));
        }
    }
    for index in 0..causes.len() {
        let explained = hosts(&causes, causes[index].property.check.symptom_of);
        let findings = &mut causes[index].findings;
        findings.retain(|finding| !is_about(finding, &explained));
        findings.sort_by_key(|finding| Reverse(finding.count));
    }
    causes.retain(|cause| !cause.findings.is_empty() && !cause.property.is_clue());
    causes.sort_by_cached_key(|cause| Reverse((cause.property.check.severity, cause.count())));
    causes
}

/// The hosts in the findings of these properties.
fn hosts(causes: &[Cause], properties: &[&str]) -> HashSet<Value> {
    let causes = causes.iter().filter(|cause| properties.contains(&cause.property.name()));
    causes.flat_map(|cause| &cause.findings).filter_map(|it| Some(it.host?.value)).collect()
}

fn is_about(finding: &Finding, hosts: &HashSet<Value>) -> bool {
    finding.host.is_some_and(|host| hosts.contains(&host.value))
}
