//! From live switches' parcels to a checker's steps.
//!
//! The checker waits for the slowest switch, but not for long. One that falls behind is *lost*: the
//! rest go on without it, and the time until it has caught up is a gap.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use ofpp_wire::network::{Parcel, Split};
use ofpp_wire::{Gap, SwitchName, Time};

use crate::{RESOLUTION, Step};

/// How long the others wait for a switch.
pub const PATIENCE: Duration = Duration::from_secs(1);
/// Switches' watermarks are this far apart in any case, as each sends its own in its own time.
const STAGGER: Duration = Duration::from_millis(20);
/// They wait less if their records would take more than this meanwhile.
const MOST_WAITING: usize = 64 << 20;
/// A smaller change in a switch's lead is only the error in reading it. In nanoseconds.
const CLOCK_STEP: u64 = 100_000;

struct Stream {
    /// Whether the query has any use for its events, and whether they can rule out a match.
    matters: bool,
    refutes: bool,
    next_number: u64,
    lead: Option<i64>,
    watermark: Option<Time>,
    is_lost: bool,
    has_stopped: bool,
}

/// How far the foremost switch had come at some moment, and how many bytes had come from all.
#[derive(Clone, Copy)]
struct Milestone {
    at: Instant,
    foremost: Time,
    bytes: usize,
}

/// One query's switches.
pub struct Intake {
    split: Split,
    skew: Duration,
    streams: BTreeMap<SwitchName, Stream>,
    /// The last moment at which a switch began to export, and whether the query has started.
    start: Time,
    has_started: bool,
    foremost: Option<Time>,
    bytes: usize,
    milestones: VecDeque<Milestone>,
    /// A switch that has not come this far is lost.
    overdue: Option<Time>,
    watermark: Time,
    has_wrong_clock: bool,
    steps: VecDeque<Step>,
    gaps: VecDeque<Gap>,
    total_gaps: u64,
}

impl Intake {
    /// With no switches yet.
    pub fn new(split: Split, skew: Duration) -> Intake {
        Intake {
            split,
            skew,
            streams: BTreeMap::new(),
            start: Time::ZERO,
            has_started: false,
            foremost: None,
            bytes: 0,
            milestones: VecDeque::new(),
            overdue: None,
            watermark: Time::ZERO,
            has_wrong_clock: false,
            steps: VecDeque::new(),
            gaps: VecDeque::new(),
            total_gaps: 0,
        }
    }

    /// Says which switches there are, in order, whether or not they can be reached.
    pub fn set_switches(&mut self, names: &[SwitchName]) {
        self.streams.retain(|name, _| names.binary_search(name).is_ok());
        for &name in names {
            self.streams.entry(name).or_insert_with(|| {
                let marks = self.split.marks_on(Some(name));
                Stream {
                    matters: marks != 0,
                    refutes: marks & self.split.refuters != 0,
                    next_number: 0,
                    lead: None,
                    watermark: None,
                    is_lost: false,
                    has_stopped: false,
                }
            });
        }
    }

    /// Takes a switch's next parcel.
    pub fn handle_parcel(&mut self, switch: SwitchName, parcel: Parcel) {
        let Some(stream) = self.streams.get_mut(&switch) else { return };
        let has_stepped = stream.lead.is_some_and(|lead| lead.abs_diff(parcel.lead) > CLOCK_STEP);
        let lead = stream.lead.filter(|_| !has_stepped).unwrap_or(parcel.lead);
        let dated = |time: Time| {
            Time::ZERO + Duration::from_nanos(time.as_nanos().saturating_add_signed(lead))
        };
        let (since, watermark) = (dated(parcel.since), dated(parcel.watermark));
        let expected = std::mem::replace(&mut stream.next_number, parcel.number.wrapping_add(1));
        let before = stream.watermark.replace(watermark);
        stream.lead = Some(lead);

        let cause = match before {
            None if !self.has_started => {
                self.start = self.start.max(since);
                None
            }
            None => Some("began to export after the query had started"),
            Some(_) if has_stepped => Some("had its clock set"),
            Some(_) if parcel.number != expected => Some("exported events that did not arrive"),
            Some(_) => None,
        };
        if let Some(cause) = cause.filter(|_| stream.matters) {
            let (before, is_told) = (before.unwrap_or(Time::ZERO), stream.is_lost);
            self.steps
                .extend(stream.refutes.then_some(Step::Gap(before.min(since), before.max(since))));
            if !is_told {
                self.tell(format!("{switch} {cause}"), since);
            }
        }
        // The switch has told the program of this one itself.
        self.steps.extend(parcel.lost_until.map(|until| Step::Gap(since, dated(until))));
        self.steps.extend(parcel.ports.map(|ports| Step::Ports(Some(switch), since, ports)));
        self.foremost = self.foremost.max(Some(watermark));
        self.bytes += parcel.records.len();
        if !parcel.records.is_empty() {
            self.steps.push_back(Step::Records(Some(switch), since, parcel.records));
        }
    }

    /// A switch has sent its last parcel.
    pub fn handle_stop(&mut self, switch: SwitchName) {
        self.streams.entry(switch).and_modify(|stream| stream.has_stopped = true);
    }

    /// Says why the bound on the skew does not hold, or that it does. Meanwhile all is a gap.
    pub fn set_wrong_clock(&mut self, cause: Option<String>) {
        let was_wrong = std::mem::replace(&mut self.has_wrong_clock, cause.is_some());
        cause.filter(|_| !was_wrong).into_iter().for_each(|it| self.tell(it, self.watermark));
    }

    /// Call it after the parcels that have come by now. With a `date`, time goes on even if every
    /// switch is silent.
    pub fn handle_time(&mut self, now: Instant, date: Option<Time>) {
        let Some(foremost) = self.foremost.max(date) else { return };
        self.milestones.push_back(Milestone { at: now, foremost, bytes: self.bytes });
        let is_past =
            |it: &mut Milestone| now - it.at >= PATIENCE || self.bytes - it.bytes > MOST_WAITING;
        while let Some(milestone) = self.milestones.pop_front_if(is_past) {
            self.overdue = Some(milestone.foremost.before(self.skew + STAGGER));
        }
        let is_heard = |it: &Stream| it.watermark.is_some() || !it.matters;
        if !self.has_started && self.overdue.is_none() && !self.streams.values().all(is_heard) {
            return;
        }
        // One that is lost must catch up with the checker, and not only come back within reach.
        let (overdue, reached) = (self.overdue, self.watermark);
        self.judge(|it| it.watermark < overdue || (it.is_lost && it.watermark < Some(reached)));
        let waited_for = self.streams.values().filter(|it| it.matters && !it.is_lost);
        let slowest = waited_for.map(|it| it.watermark.unwrap_or(Time::ZERO)).min();
        let is_any_lost = self.streams.values().any(|it| it.is_lost);
        self.advance(slowest.or(overdue.filter(|_| is_any_lost)).unwrap_or(foremost));
        self.steps.push_back(Step::Watermark(self.watermark));
    }

    /// Ends the query where the first switch stopped. Those that have not are lost.
    pub fn finish(&mut self) {
        self.judge(|stream| !stream.has_stopped);
        let stopped = self.streams.values().filter(|it| it.matters && it.has_stopped);
        let end = stopped.filter_map(|it| it.watermark).min();
        self.advance(end.or(self.foremost).unwrap_or_default());
        self.steps.push_back(Step::End(self.watermark));
    }

    fn judge(&mut self, is_lost: impl Fn(&Stream) -> bool) {
        let mut news = Vec::new();
        for (switch, stream) in self.streams.iter_mut().filter(|(_, it)| it.matters) {
            let is_lost = is_lost(stream);
            if std::mem::replace(&mut stream.is_lost, is_lost) != is_lost {
                news.push(match is_lost {
                    true => {
                        format!("{switch} is silent or far behind, and is no longer waited for")
                    }
                    false => format!("{switch} was silent or far behind, and has caught up"),
                });
            }
        }
        news.into_iter().for_each(|cause| self.tell(cause, self.watermark.max(self.start)));
    }

    fn advance(&mut self, watermark: Time) {
        if !std::mem::replace(&mut self.has_started, true) {
            // By another switch's clock, what came just before the last one began may have come after.
            let start = if self.foremost.is_some() {
                (self.start + self.skew).before(RESOLUTION)
            } else {
                watermark
            };
            self.steps.push_back(Step::Start(start));
        }
        let (before, watermark) = (self.watermark, self.watermark.max(watermark));
        let lost = self.streams.values().filter(|it| it.is_lost && it.refutes);
        let from = lost.map(|it| it.watermark.unwrap_or(Time::ZERO));
        let from = from.chain(self.has_wrong_clock.then_some(before)).min();
        self.steps
            .extend(from.filter(|from| *from <= watermark).map(|it| Step::Gap(it, watermark)));
        self.watermark = watermark;
    }

    fn tell(&mut self, cause: String, until: Time) {
        self.total_gaps += 1;
        self.gaps.push_back(Gap::new(cause, until, self.total_gaps));
    }

    /// The next step for the checker.
    pub fn poll_step(&mut self) -> Option<Step> {
        self.steps.pop_front()
    }

    /// The next gap to tell the program of.
    pub fn poll_gap(&mut self) -> Option<Gap> {
        self.gaps.pop_front()
    }

    /// How many of those there have been.
    pub fn total_gaps(&self) -> u64 {
        self.total_gaps
    }
}
