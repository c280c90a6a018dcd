//! Tells the assembler which sightings are one packet.
//!
//! A sighting that is no copy of an open passage opens one, which stays open for the transit time.
//!
//! | Module | Job |
//! |---|---|
//! | `open` | the open passages, and how they are found |
//! | `likeness` | how well a sighting would do as a copy of one |
//! | `copies` | finding the passage that a sighting belongs to |
//! | `pieces` | the same for a packet that was cut up or joined to others |
//! | `stacked` | devices that show a packet a second time |
//! | `host` | what the capturing host turns out to be, and so what became of a packet seen once |
//! | `coverage` | when the captures could have shown a copy |

mod copies;
mod coverage;
mod host;
mod likeness;
mod open;
mod pieces;
mod stacked;

use std::time::Duration;

use coverage::Coverage;
pub use coverage::Span;
use host::{Fate, Host};
use ofpp_engine::{Arrival, Batch, Frame, fingerprint};
use ofpp_wire::{Headers, Port, Time};
use open::{Open, Opens, Seen};
use varanus_assembler::Assembler;
use varanus_input::Heading;

use super::outline::{Outline, Scope};
use super::{Place, Sighting};

/// The most passages that are open at once. Beyond that, the oldest is closed early and in doubt.
const MAX_OPEN: usize = 1 << 19;

/// How long a packet that was seen once waits for later ones to show the host's addresses, or that
/// the capture misses packets, and behind how many passages. TCP and ARP try again after a second.
const LOOK_AHEAD: Duration = Duration::from_secs(3);
const MAX_LOOK_AHEAD: usize = 1 << 13;

/// How far the sightings have come.
#[derive(Clone, Copy)]
pub struct Clock {
    /// By their timestamps.
    pub now: Time,
    /// By the silence of a pipe, which is less sure.
    pub presumed: Time,
}

impl Clock {
    pub const END: Clock = Clock::at(Time::MAX);

    pub const fn at(now: Time) -> Clock {
        Clock { now, presumed: now }
    }
}

/// How many passages ended in each way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fates {
    pub forwarded: u64,
    /// Those of them whose addresses or ports were changed.
    pub translated: u64,
    pub to_host: u64,
    pub from_host: u64,
    pub dropped: u64,
    /// Those of the drops that are not certain.
    pub doubtful: u64,
    /// Those from the host that were someone else's: their arrivals were missed, or too long ago.
    pub strays: u64,
}

/// A passage that is ready for [`Pairer::write`].
pub struct Closed {
    pub time: Time,
    pub place: Place,
    /// Where it arrived.
    pub port: Port,
    /// If it may lack a copy: until when copies may be missing.
    pub doubt: Option<Time>,
}

pub struct Pairer {
    assembler: Assembler,
    opens: Opens,
    host: Host,
    coverage: Coverage,
    transit: Duration,
    /// How many ports there are.
    ports: usize,
    /// Whether fingerprints have matched though the snap length was too short for them.
    pairs_cut_packets: bool,
    /// How many strays are open, and the time of the last that was closed.
    open_strays: usize,
    last_stray: Option<Time>,
    pub fates: Fates,
}

impl Pairer {
    pub fn new(transit: Duration) -> Pairer {
        Pairer {
            assembler: Assembler::default(),
            opens: Opens::default(),
            host: Host::default(),
            coverage: Coverage::default(),
            transit,
            ports: 0,
            pairs_cut_packets: false,
            open_strays: 0,
            last_stray: None,
            fates: Fates::default(),
        }
    }

    /// Tells it what has been read so far: of each input, and how many ports.
    pub fn cover(&mut self, spans: &[Span], ports: usize) {
        (self.coverage, self.ports) = (Coverage::new(spans, self.transit), ports);
    }

    /// Takes the next sighting.
    #[inline]
    pub fn handle(&mut self, sighting: &Sighting, frame: Frame<'_>) {
        self.opens.expire(sighting.time, self.transit);
        let outline = Outline::of(frame, sighting.sender);
        let seen = Seen {
            sighting: *sighting,
            heading: self.host.heading(sighting.heading, sighting.port, &outline),
            fingerprint: fingerprint(frame),
            is_cut: frame.bytes.len() < Headers::MAX.min(frame.length as usize),
            outline,
        };
        if !self.join(&seen, frame) {
            let swapped = self.early_copy(&seen);
            self.begin(&seen, frame, swapped.is_some());
            if let Some(early) = swapped {
                self.adopt(early);
            }
        }
    }

    #[inline]
    fn begin(&mut self, seen: &Seen, frame: Frame<'_>, is_arrival: bool) {
        let Sighting { time, port, tunnel_id, .. } = seen.sighting;
        let id = self.assembler.arrival(Arrival { tunnel_id, ..Arrival::new(time, port) }, frame);
        let open = self.opens.push(Open::new(id, seen));
        if seen.heading == Heading::Out && !is_arrival {
            self.assembler[id].sent_by_host();
            self.host.sent(&seen.outline);
            (open.is_from_host, open.is_stray) = (true, self.host.is_stray(&seen.outline));
            self.open_strays += usize::from(open.is_stray);
        } else if seen.heading == Heading::Unknown {
            self.host.heard(&seen.outline);
        }
    }

    /// The time of the oldest open passage.
    pub fn oldest(&self) -> Option<Time> {
        self.opens.oldest().map(|open| open.seen.sighting.time)
    }

    /// Closes the oldest passage, if no later sighting can belong to it or tell its fate.
    #[inline]
    pub fn close(&mut self, clock: Clock) -> Option<Closed> {
        loop {
            let open = self.opens.oldest()?;
            let Sighting { time, place, .. } = open.seen.sighting;
            let age =
                if clock.now == Time::MAX { Duration::MAX } else { clock.presumed.since(time) };
            let is_due = age > self.transit;
            if !is_due && self.opens.len() < MAX_OPEN {
                return None;
            }
            if open.is_adopted {
                self.opens.pop();
                continue;
            }
            let is_alone = !open.has_left && !open.is_from_host;
            let is_silent = clock.presumed.since(clock.now) > self.transit;
            let may_wait = age < LOOK_AHEAD && self.opens.len() < MAX_LOOK_AHEAD && !is_silent;
            if is_alone && may_wait && !self.host.knows_fate(&open.seen) {
                return None;
            }
            let id = open.id;
            let is_presumed = clock.now.since(time) <= self.transit;
            let doubt = self.conclude(is_presumed).or((!is_due).then_some(time));
            self.opens.pop();
            return Some(Closed { time, place, port: self.assembler[id].arrived_at(), doubt });
        }
    }

    /// Adds the passage that was closed last to a batch.
    #[inline]
    pub fn write(&mut self, batch: &mut Batch) {
        self.assembler.append_next(batch);
    }

    /// Finishes the oldest passage, and gives its doubt. `is_early` says that a copy could yet come.
    #[inline]
    fn conclude(&mut self, is_early: bool) -> Option<Time> {
        let open = self.opens.oldest()?;
        let Sighting { time, place, .. } = open.seen.sighting;
        let (passage, fates) = (&mut self.assembler[open.id], &mut self.fates);
        let fate = match open {
            Open { is_from_host: true, .. } => Fate::FromHost,
            Open { has_left: true, .. } => Fate::Forwarded,
            _ => self.host.fate(&open.seen),
        };
        let mut doubt = None;
        match fate {
            Fate::Forwarded => {
                fates.forwarded += 1;
                // With two ports, one copy is all there is to miss.
                doubt = self.coverage.blind(place.input, time).filter(|_| self.ports > 2);
            }
            Fate::FromHost => {
                fates.from_host += 1;
                if open.is_stray {
                    fates.strays += 1;
                    (self.open_strays, self.last_stray) = (self.open_strays - 1, Some(time));
                }
                if !open.is_from_host {
                    passage.sent_by_host();
                    self.host.sent(&open.seen.outline);
                }
            }
            Fate::ToHost => {
                fates.to_host += 1;
                passage.egress_unchanged(Port::LOCAL);
                // A bridge would have passed it on as well.
                let is_for_all = open.seen.outline.scope == Scope::Group;
                doubt =
                    self.coverage.blind(place.input, time).filter(|_| is_for_all && self.ports > 1);
            }
            Fate::Dropped { is_certain } => {
                let is_ambiguous = !is_certain
                    || is_early
                    || self.open_strays > 0
                    || self.last_stray.is_some_and(|stray| time.since(stray) < LOOK_AHEAD)
                    || open.has_rival
                    || self.opens.was_crowded(open)
                    || (open.seen.is_cut && !self.pairs_cut_packets);
                doubt = (self.coverage.blind(place.input, time))
                    .or(self.coverage.too_early(&open.seen.sighting))
                    .or(is_ambiguous.then_some(time));
                fates.dropped += 1;
                fates.doubtful += u64::from(doubt.is_some());
            }
        }
        self.assembler.finish(open.id);
        doubt
    }
}
