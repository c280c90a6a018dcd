//! A scan of captures, or of a trace.

use anyhow::{Error, Result};
use ofpp_wire::Field;
use varanus_core::replay::{Finding, Inputs, Player, Reading};

use super::Report;
use super::checks::{NEEDS_PAIRING, TUNNELLED};
use super::findings::Cause;
use super::judgement::{View, judge};
use super::selection::{Property, Reason, select};
use crate::arguments::Scan;
use crate::replay::Opened;
use crate::terminal::counted;

/// The report, and the fault that ended the input early if one did.
pub fn scan(arguments: &Scan) -> Result<(Report, Result<()>)> {
    // Unpaired, a frame that crosses a bridge would look like a host that moves.
    let reading = Reading { pair_interfaces: true, ..arguments.inputs.reading() };
    let opened = Opened::new(&arguments.inputs, reading)?;
    let (name, is_capture) = (opened.inputs.name().to_owned(), opened.inputs.is_capture());
    let (properties, mut skipped) =
        select(arguments.caps.limits(), |it| objection(&opened.inputs, it))?;
    let queries = properties.iter().map(|property| property.query.clone()).collect();
    let mut player = Player::new(queries, false).map_err(Error::msg)?;

    if !is_capture {
        player.tolerate_missing_egress();
    }

    let mut causes: Vec<_> = properties.into_iter().map(Cause::new).collect();
    let outcome = opened.play(&mut player, |all| {
        for (property, finding) in all {
            if let Finding::Match(found) = finding {
                causes[property].add(&found, None);
            }
        }
        Ok(())
    });
    let outcome = match outcome {
        Err(error) if player.packets() == 0 => return Err(error),
        outcome => outcome,
    };

    let (summaries, account) = (player.summaries(), player.account());
    // A capture that records direction may be of a host, or of a mirror port. Only its end tells.
    let forwards = account.shows_forwarding();
    let mut notes = if forwards { account.notes() } else { account.without_pairing().notes() };
    for (cause, summary) in causes.iter_mut().zip(&summaries) {
        cause.repeats = summary.suppressed.unwrap_or(0);
        if cause.property.name() == TUNNELLED
            && summary.matches > 0
            && is_capture
            && !reading.decapsulate
        {
            let packets = counted(summary.matches + cause.repeats, "packet", "packets");
            notes.push(format!("{packets} in tunnels; --decap scans what is inside"));
        }
        if summary.overflows > 0 {
            let name = cause.property.name();
            notes.push(format!("{name} reached a cap, so it may have missed some; see --max-runs, --max-work and --max-bytes"));
        }
    }
    causes.retain(|Cause { property, .. }| {
        property.objection(forwards).map(|reason| skipped.add(reason, property.name())).is_none()
    });
    let checked = causes.iter().filter(|cause| !cause.property.is_clue()).count();
    let view = View { is_one_way: account.is_one_way(), is_bystander: is_capture && !forwards };
    let causes = judge(causes, view, &mut notes);
    let malformed = match summaries.first().map_or(0, |summary| summary.malformed) {
        0 => String::new(),
        malformed => format!(", {malformed} malformed"),
    };
    let subject = format!("{name}: {}{malformed}", counted(player.packets(), "packet", "packets"));
    Ok((Report { subject, is_capture, checked, causes, notes, skipped }, outcome))
}

fn objection(inputs: &Inputs<'_>, property: &Property) -> Option<Reason> {
    if property.name() == NEEDS_PAIRING && inputs.is_unpaired_capture() {
        return Some(Reason::Egress);
    }
    let stages = &property.stages;
    let is_unrecorded = stages.reads(Field::Flooded) || stages.reads(Field::DropReason);
    inputs
        .objection(stages)
        .map(|_| if is_unrecorded { Reason::Unrecorded } else { Reason::Egress })
}
