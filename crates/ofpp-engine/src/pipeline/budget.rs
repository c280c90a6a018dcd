//! A query's caps, and what it has lost to them.
//!
//! Time is counted in *steps* of work, of which examining one run is one. Each event may look up
//! its key and examine one run for nothing. In a live engine all further work is paid for out of
//! *credit*, which events and the clock earn. A query that keeps running out is *shed*: for a while
//! it sees no events.

use ofpp_wire::{Cap, Limits, Overflow, Time};

use crate::Options;
use crate::memory::Id;
use crate::plan::Plan;
use crate::state::{Room, Windows};

/// In nanoseconds: how often a lasting overflow is reported, how long a query is shed for, and how
/// long running out of credit is held against it.
const SECOND: u64 = 1_000_000_000;
/// The most credit that a query saves. A step takes up to about 50 ns.
const MOST_CREDIT: i64 = 50_000;
/// Enough for the shapes that dominance tames, such as a third distinct value, which takes 78.
const EARNED_BY_AN_EVENT: i64 = 128;
const NANOSECONDS_TO_EARN_A_STEP: u64 = 1000;
/// A query is shed when it has run out in so many chunks.
const STRIKES: u32 = 3;
/// Steps that sending a run on counts as, for storing it.
const COST_OF_SENDING: i64 = 3;
/// A query that holds more than this is not in any cache. Examining a run then costs so many more
/// steps, and ending one so many more again, for the lists that it leaves.
const CACHED_BYTES: u64 = 32 << 20;
const COST_OF_A_MISS: i64 = 2;
const COST_OF_ENDING: i64 = 13;
/// Deadlines that a query may pass in any call.
const OWN_DEADLINES: usize = 64;
/// Pruning gets this much for each event even under a lower cap, since it saves later work.
const LEAST_PRUNING: usize = 256;

/// What all queries together may do in one call, beyond what its events earn.
pub(crate) struct Allowance {
    credit: i64,
    deadlines: usize,
    /// Steps of sweeping.
    pub sweeping: usize,
}

impl Allowance {
    /// For so many events, each shown to so many queries.
    pub fn new(events: usize, queries: usize) -> Allowance {
        let shown = events * queries;
        Allowance {
            credit: MOST_CREDIT * 3 / 2,
            deadlines: 2048 + 2 * shown,
            sweeping: 8192 + 16 * shown,
        }
    }

    pub fn is_out_of_deadlines(&self) -> bool {
        self.deadlines == 0
    }
}

pub(crate) struct Budget {
    limits: Limits,
    options: Options,
    row_cost: i64,
    is_past_cache: bool,
    /// How many more runs, blockers and counted candidates may be held.
    pub room: Room,
    /// Runs that the search at hand has examined.
    examined: u32,
    /// The event that pruning was last done for, and the steps that it has left.
    pruning: (u64, usize),
    /// What may still be spent on this chunk, and what could at its start.
    credit: i64,
    granted: i64,
    saved: i64,
    earned_until: u64,
    deadlines: usize,
    /// When each of the latest strikes was, and whether this chunk is one.
    strikes: (u64, u32),
    has_run_out: bool,
    shed_until: Option<u64>,
    uncertain_until: Option<u64>,
    /// When each cap's next overflow is reported.
    next_reports: Vec<(Cap, u64)>,
    pub reports: Vec<Overflow>,
    pub overflows: u64,
    pub work: u64,
}

impl Budget {
    pub fn new(plan: &Plan, limits: Limits, options: Options, now: u64) -> Budget {
        Budget {
            limits,
            options,
            row_cost: plan.row_cost as i64,
            is_past_cache: false,
            room: limits.runs as usize,
            examined: 0,
            pruning: (0, 0),
            credit: 0,
            granted: 0,
            saved: MOST_CREDIT,
            earned_until: now,
            deadlines: 0,
            strikes: (0, 0),
            has_run_out: false,
            shed_until: None,
            uncertain_until: None,
            next_reports: Vec::new(),
            reports: Vec::new(),
            overflows: 0,
            work: 0,
        }
    }

    /// The query holds so many bytes.
    #[inline(always)]
    pub fn weigh(&mut self, bytes: u64) {
        self.is_past_cache = self.options.live && bytes > CACHED_BYTES;
    }

    /// Begins a chunk of so many events, from the first's time to the last's.
    #[inline(always)]
    pub fn open(&mut self, events: usize, (first, last): (u64, u64), allowance: &Allowance) {
        // Its own share, so that another query's crowd of deadlines costs it nothing.
        self.deadlines = allowance.deadlines.max(OWN_DEADLINES + 2 * events);
        self.granted = i64::MAX / 2;
        if self.options.live {
            let waited = last.saturating_sub(self.earned_until) / NANOSECONDS_TO_EARN_A_STEP;
            self.earned_until += waited * NANOSECONDS_TO_EARN_A_STEP;
            self.saved = (self.saved + waited as i64).min(MOST_CREDIT);
            let earned = EARNED_BY_AN_EVENT * events as i64;
            self.granted = earned + self.saved.min(allowance.credit.max(0));
            self.saved += earned;
            self.shed_until = self.shed_until.filter(|&until| first <= until);
        }
        self.credit = self.granted;
    }

    /// Ends the chunk. If that sheds the query, it gives the time up to which events are lost.
    #[inline(always)]
    pub fn close(&mut self, events: usize, now: u64, allowance: &mut Allowance) -> Option<u64> {
        let spent = self.granted - self.credit;
        self.work += spent as u64;
        allowance.deadlines = allowance.deadlines.min(self.deadlines);
        if !self.options.live {
            return None;
        }
        self.saved = (self.saved - spent).max(-MOST_CREDIT);
        allowance.credit -= (spent - EARNED_BY_AN_EVENT * events as i64).max(0);
        let is_strike = std::mem::take(&mut self.has_run_out) || (self.credit < 0 && spent > 0);
        if is_strike { self.strike(now) } else { None }
    }

    #[cold]
    fn strike(&mut self, now: u64) -> Option<u64> {
        let (first, count) = self.strikes;
        self.strikes =
            if count > 0 && now <= first + SECOND { (first, count + 1) } else { (now, 1) };
        if self.strikes.1 < STRIKES {
            return None;
        }
        (self.strikes, self.shed_until) = ((0, 0), Some(now + SECOND));
        self.overflow(Cap::Time, now);
        self.shed_until
    }

    /// The time up to which the query sees no events, if it is shed.
    #[inline(always)]
    pub fn shed_until(&self) -> Option<u64> {
        self.shed_until
    }

    #[inline(always)]
    pub fn is_shed(&self) -> bool {
        self.shed_until.is_some()
    }

    #[inline(always)]
    pub(super) fn counts_exactly(&self) -> bool {
        self.options.counting
    }

    /// Counts lookups, which are free unless the query is huge.
    #[inline(always)]
    pub(super) fn count_ops(&mut self, ops: usize) {
        self.work += ops as u64;
        self.credit -= ops as i64 * (self.row_cost - 1);
    }

    /// Counts work that is done whatever the credit.
    #[inline(always)]
    pub fn charge(&mut self, steps: usize) {
        self.credit -= steps as i64;
    }

    /// Steps that can be spared for work that need not be done.
    pub fn spare(&self) -> usize {
        self.credit.max(0) as usize / 2
    }

    #[inline(always)]
    pub(super) fn count_sent(&mut self) {
        self.credit -= COST_OF_SENDING;
    }

    #[inline(always)]
    pub(super) fn begin_search(&mut self) {
        self.examined = 0;
    }

    /// Runs that the search at hand has examined.
    pub(super) fn examined(&self) -> usize {
        self.examined as usize
    }

    /// Counts one run examined, and says whether the search may go on.
    #[inline(always)]
    pub(super) fn examine(&mut self, now: u64) -> bool {
        self.examined += 1;
        self.examined == 1 || self.examine_another(now)
    }

    fn examine_another(&mut self, now: u64) -> bool {
        if self.examined > self.limits.work {
            self.overflow(Cap::Work, now);
            return false;
        }
        self.spend(now)
    }

    /// The same for a row that is met only once, such as one that ends. That takes time, but
    /// cannot make the work grow faster than the input, so the cap on work leaves it out.
    #[inline(always)]
    pub(super) fn spend(&mut self, now: u64) -> bool {
        self.credit -= self.row_cost + if self.is_past_cache { COST_OF_A_MISS } else { 0 };
        self.credit >= 0 || self.run_out(now)
    }

    /// The same for a run that the search will end.
    #[inline(always)]
    pub(super) fn spend_on_ending(&mut self, now: u64) -> bool {
        self.credit -= if self.is_past_cache { COST_OF_ENDING } else { 0 };
        self.spend(now)
    }

    #[cold]
    fn run_out(&mut self, now: u64) -> bool {
        self.has_run_out = true;
        self.overflow(Cap::Time, now);
        false
    }

    /// Prunes around a new row, with what is left for the event with this sequence number.
    #[inline(always)]
    pub(super) fn prune(&mut self, windows: &mut Windows, new: Id, sequence: u64, now: u64) {
        if self.pruning.0 != sequence {
            self.pruning = (sequence, (self.limits.work as usize).max(LEAST_PRUNING));
        }
        let allowed = self.pruning.1.min(self.spare());
        let mut left = allowed;
        windows.prune(new, now, &mut left, &mut self.room);
        self.pruning.1 -= allowed - left;
        self.charge(allowed - left);
    }

    /// Only a live engine makes a run wait that has further steps to go, since it is then lost.
    #[inline(always)]
    pub(super) fn may_pass_deadline(&mut self, at_last_step: bool) -> bool {
        let may = self.deadlines > 0 || !(at_last_step || self.options.live);
        self.deadlines = self.deadlines.saturating_sub(self.row_cost as usize);
        self.work += u64::from(may);
        may
    }

    /// Lets at least so many deadlines pass in this chunk, whatever other queries have used.
    pub fn allow_deadlines(&mut self, deadlines: usize) {
        self.deadlines = self.deadlines.max(deadlines);
    }

    /// Counts a loss, and reports it unless this cap's last was reported lately.
    #[cold]
    pub fn overflow(&mut self, cap: Cap, now: u64) {
        self.overflows += 1;
        if !self.next_reports.iter().any(|&(reported, next)| reported == cap && now < next) {
            self.next_reports.retain(|&(reported, _)| reported != cap);
            self.next_reports.push((cap, now + SECOND));
            self.reports.push(Overflow::new(Time::from_nanos(now), cap, self.overflows));
        }
    }

    /// Something that could rule out a match was lost, and might matter for this long.
    #[cold]
    pub(super) fn doubt(&mut self, now: u64, length: u64) {
        self.uncertain_until = self.uncertain_until.max(Some(now.saturating_add(length)));
    }

    #[inline(always)]
    pub(super) fn is_in_doubt(&self, time: u64) -> bool {
        self.uncertain_until.is_some_and(|until| time <= until)
    }
}
