//! From the runs that get past the last step to matches: one candidate for each packet, then
//! `count`, then `report once`. Only a candidate that gets through all three is built.

use std::time::Duration;

use ofpp_wire::{Counted, FromValue, RawMatch, Remarks, Sighting, SwitchName, Time, Type};

use super::clocks::Clocks;
use super::outbox::Incoming;
use super::select::Selection;
use super::{Budget, Context};
use crate::bits::each;
use crate::cell::pick;
use crate::chunk::heads;
use crate::memory::{Account, Hash, Hasher};
use crate::plan::{self, Held, Wait};
use crate::state::{Counters, Expiring, PRIMARY, Windows};
use crate::{Report, cell};

/// A report, with its place among those of all queries: by time, then deadlines after packets,
/// then by packet.
pub(crate) struct Made {
    pub order: (u64, bool, u64),
    pub report: Report,
}

pub(crate) struct Conclusion {
    last_packet: u64,
    counters: Option<Counters>,
    /// The groups that have been reported lately.
    reported: Option<Windows>,
    /// A row for that table, and the offsets of its cells.
    note: (Vec<u64>, Vec<usize>),
    /// A count up to this time may include an uncertain candidate.
    tainted_until: Option<u64>,
    clocks: Clocks,
    /// How many more matches are wanted, and how many were made but not built for that.
    pub wanted: u64,
    pub discarded: u64,
    pub matches: u64,
    pub suppressed: u64,
    pub made: Vec<Made>,
}

impl Conclusion {
    pub fn new(plan: &plan::Report, hasher: Hasher, account: &Account, now: u64) -> Conclusion {
        Conclusion {
            last_packet: 0,
            counters: plan.count.as_ref().map(|(layout, _)| Counters::new(layout, hasher, account)),
            reported: plan.once.as_ref().map(|(layout, _)| Windows::new(layout, hasher, account)),
            note: (Vec::new(), (0..plan.once.as_ref().map_or(0, |it| it.0.time + 1)).collect()),
            tainted_until: None,
            clocks: Clocks::new(now),
            wanted: u64::MAX,
            discarded: 0,
            matches: 0,
            suppressed: 0,
            made: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn tables(&self) -> impl Iterator<Item = &dyn Expiring> {
        let counters = self.counters.iter().map(|it| it as &dyn Expiring);
        counters.chain(self.reported.iter().map(|it| it as &dyn Expiring))
    }

    pub fn tables_mut(&mut self) -> impl Iterator<Item = &mut dyn Expiring> {
        let counters = self.counters.iter_mut().map(|it| it as &mut dyn Expiring);
        counters.chain(self.reported.iter_mut().map(|it| it as &mut dyn Expiring))
    }

    #[inline(never)]
    pub(super) fn conclude(
        &mut self,
        runs: &Incoming<'_>,
        selection: &mut Selection,
        cx: &mut Context<'_>,
    ) {
        // The hashes are for the first table that a candidate meets.
        let plan = &cx.plan.report;
        let of_count =
            self.counters.as_ref().map(|it| &it.table).zip(plan.count.as_ref().map(|it| &it.1));
        let of_once =
            self.reported.as_ref().map(|it| &it.table).zip(plan.once.as_ref().map(|it| &it.1));
        let first = of_count.or(of_once);
        let key = first.map_or(&[][..], |(table, it)| &it[..table.layout().primary_width()]);
        selection.clear();
        selection.add_runs(runs, (key, None), cx);
        first.into_iter().for_each(|(table, _)| selection.prefetch(table));
        for (number, (lot, sent)) in selection.parts().1.iter().zip(runs.blocks).enumerate() {
            let block = runs.block(number);
            if let Some((counters, (_, offsets))) = self.counters.as_ref().zip(plan.count.as_ref())
            {
                counters.prefetch_values(cx.answers.hasher, (block, sent.lanes), offsets);
            }
            for lane in each(sent.lanes) {
                let is_suspect = sent.suspects >> lane & 1 == 1;
                self.consider((lot.probe.hashes.of(lane), block.lane(lane)), is_suspect, cx);
            }
        }
    }

    #[inline(always)]
    fn consider(&mut self, (hash, run): (Hash, &[u64]), is_suspect: bool, cx: &mut Context<'_>) {
        let plan = &cx.plan.report;
        let (now, packet) =
            (run[plan.time], plan.packet.map(|(number, cell)| (run[number], run[cell])));
        // Runs come in the order of their last packets.
        if packet
            .is_none_or(|(number, _)| std::mem::replace(&mut self.last_packet, number) < number)
        {
            let mut is_uncertain = is_suspect || cx.budget.is_in_doubt(now);
            if let Some(skew) = &plan.skew {
                is_uncertain |= self.clocks.doubts_candidate(plan, skew, run);
            }
            if let Some(counted) = self.count(plan, (hash, run), &mut is_uncertain, cx.budget)
                && self.is_news(plan, (hash, run), is_uncertain, cx.budget)
            {
                self.report(run, (counted, is_uncertain), cx);
            }
        }
        packet.into_iter().for_each(|(_, cell)| cx.evidence.release(cell));
    }

    /// `None` if the count holds a candidate back.
    #[inline(always)]
    fn count(
        &mut self,
        plan: &plan::Report,
        (hash, run): (Hash, &[u64]),
        is_uncertain: &mut bool,
        budget: &mut Budget,
    ) -> Option<Option<Counted>> {
        let Some((counters, (layout, offsets))) = self.counters.as_mut().zip(plan.count.as_ref())
        else {
            return Some(None);
        };
        let now = run[plan.time];
        if *is_uncertain && layout.at_least > 1 {
            self.tainted_until = Some(now.saturating_add(layout.over));
        }
        let counted = counters.count(hash, (run, offsets), &mut budget.room);
        let span = counted.unwrap_or_else(|cap| {
            budget.overflow(cap, now);
            None
        })?;
        *is_uncertain |= self.tainted_until.is_some_and(|until| now <= until);
        if let Some(skew) = plan.skew.as_ref().filter(|_| layout.at_least > 1) {
            *is_uncertain |= self.clocks.doubts_count(skew, now, span, layout.over);
        }
        Some(Some(Counted { count: layout.at_least, span: Duration::from_nanos(span) }))
    }

    /// Whether `report once` lets a candidate through.
    #[inline(always)]
    fn is_news(
        &mut self,
        plan: &plan::Report,
        (hash, run): (Hash, &[u64]),
        is_uncertain: bool,
        budget: &mut Budget,
    ) -> bool {
        let Some((reported, (_, per))) = self.reported.as_mut().zip(plan.once.as_ref()) else {
            return true;
        };
        let (now, group) = (run[plan.time], || pick(run, per));
        let hash =
            if self.counters.is_some() { reported.table.hash(PRIMARY, group()) } else { hash };
        let last = reported.table.head(hash, group());
        // An uncertain report does not silence a certain one.
        if last.is_some_and(|(_, row)| {
            !reported.is_over(row, now) && (is_uncertain || row[per.len()] == 0)
        }) {
            self.suppressed += 1;
            return false;
        }
        let (row, offsets) = &mut self.note;
        row.clear();
        row.extend(group().chain([is_uncertain.into(), now]));
        if let Err(cap) = reported.admit((hash, None), (row, offsets), 0, &mut budget.room) {
            budget.overflow(cap, now);
        }
        true
    }

    #[inline(never)]
    fn report(
        &mut self,
        run: &[u64],
        (counted, uncertain): (Option<Counted>, bool),
        cx: &mut Context<'_>,
    ) {
        self.matches += 1;
        let Some(wanted) = self.wanted.checked_sub(1) else { return self.discarded += 1 };
        self.wanted = wanted;
        let plan = &cx.plan.report;
        let packet = plan.packet.map(|(number, cell)| (run[number], run[cell]));
        let (headers, cause) =
            packet.map(|it| cx.evidence.read(it, cx.chunk, cx.batches)).unwrap_or_default();
        let value = |(held, value_type): &(Held, _)| cell::value(held.cells(run), *value_type);
        let mut switches = plan.switches.iter().map(|it| cell::value(it.cells(run), Type::Switch));
        let mut heads = plan.heads.iter().map(|offsets| heads::read(offsets.map(|it| run[it])));
        let sighting = |&(observation, packet, time): &(u8, usize, Option<usize>)| Sighting {
            observation,
            packet: run[packet],
            time: Time::from_nanos(time.map_or(0, |time| run[time])),
            headers: heads.next().flatten(),
            switch: switches.next().flatten().and_then(SwitchName::from_value),
        };
        let drop = cause.map(|cause| (cause.reason(), cause.words()));
        let found = RawMatch {
            time: Time::from_nanos(run[plan.time]),
            packet: packet.map(|(number, _)| number),
            witness: plan.witness.iter().map(value).collect(),
            headers,
            uncertain,
            sightings: plan.sightings.iter().map(sighting).collect(),
            remarks: drop.is_some().then(|| Box::new(Remarks { drop, ..Remarks::default() })),
            counted,
        };
        let on_deadline =
            cx.plan.steps.last().is_some_and(|step| matches!(step.wait, Wait::Absence(_)));
        let order = (run[plan.time], on_deadline, found.packet.unwrap_or(0));
        self.made.push(Made { order, report: Report::Match(found) });
    }
}
