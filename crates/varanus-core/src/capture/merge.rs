//! Puts the packets of several interfaces and files in order of time, in bounded memory.
//!
//! Each interface has a *lane*, whose packets come nearly in order. A packet is released when every
//! lane has got past it, or when too much is held for the sake of an idle one.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

use ofpp_engine::{Frame, is_cut};
use ofpp_wire::{Headers, Link, Time};

use super::Sighting;

/// The most bytes held: some 300,000 packets.
const MAX_HELD: usize = 64 << 20;
/// Processors stamp packets before they queue them for capture, so even one interface's are a
/// little out of order. That much is put right, or an egress could come before its arrival.
const JITTER: Duration = Duration::from_millis(20);
/// The most packets that one may overtake in its lane.
const MAX_OVERTAKEN: usize = 4096;

struct Held {
    sighting: Sighting,
    link: Link,
    length: u32,
    head: [u8; Headers::MAX],
    kept: u8,
    /// All the bytes, if some field lies past the head.
    whole: Option<Box<[u8]>>,
}

impl Held {
    #[inline]
    fn frame(&self) -> Frame<'_> {
        let bytes = self.whole.as_deref().unwrap_or(&self.head[..self.kept.into()]);
        Frame { link: self.link, bytes, length: self.length }
    }

    #[inline]
    fn size(&self) -> usize {
        size_of::<Held>() + self.whole.as_ref().map_or(0, |bytes| bytes.len())
    }

    /// Packets of one instant stay in the order of their files.
    #[inline]
    fn order(&self) -> (Time, u32, u64) {
        (self.sighting.time, self.sighting.place.input, self.sighting.place.frame)
    }
}

#[derive(Default)]
struct Lane {
    held: VecDeque<Held>,
    latest: Time,
    /// Unset if its link cannot be read, so that no packet will come.
    is_used: bool,
    /// How far its packets are put back in order. Further than that, a timestamp is replaced.
    jitter: Duration,
}

#[derive(Default)]
struct Source {
    lanes: Vec<Lane>,
    /// What a pipe is taken to have reached, though some interface has not said so.
    presumed: Time,
    has_ended: bool,
    latest: Time,
}

fn minus(time: Time, duration: Duration) -> Time {
    Time::ZERO + time.since(Time::ZERO + duration)
}

impl Source {
    /// No more of its packets are expected before this time.
    fn watermark(&self) -> Time {
        let used = self.lanes.iter().filter(|lane| lane.is_used);
        let slowest = used.map(|lane| minus(lane.latest, lane.jitter)).min();
        slowest.unwrap_or(Time::ZERO).max(self.presumed)
    }
}

pub struct Merge {
    sources: Vec<Source>,
    held: usize,
    /// Nothing earlier will be released.
    now: Time,
    /// Timestamps that were missing, or could not be put in order.
    backwards: u64,
}

impl Merge {
    pub fn new(inputs: usize) -> Merge {
        let sources = std::iter::repeat_with(Source::default).take(inputs).collect();
        Merge { sources, held: 0, now: Time::ZERO, backwards: 0 }
    }

    /// Makes sure that the interface with this index has a lane. With `sorts`, packets that are
    /// a little out of order within it are put right.
    pub fn describe(&mut self, input: u32, index: usize, sorts: bool) {
        let lanes = &mut self.sources[input as usize].lanes;
        lanes.resize_with(lanes.len().max(index + 1), Lane::default);
        lanes[index].is_used = true;
        lanes[index].jitter = if sorts { JITTER } else { Duration::ZERO };
    }

    /// Holds a packet of the interface with this index. `time` replaces the sighting's.
    #[inline]
    pub fn push(&mut self, index: usize, time: Option<Time>, seen: Sighting, frame: Frame<'_>) {
        let source = &mut self.sources[seen.place.input as usize];
        let lane = &mut source.lanes[index];
        let overtaken = match time {
            Some(time) if time >= lane.latest => Some(0),
            Some(time) if lane.latest.since(time) <= lane.jitter => {
                let later = lane.held.iter().rev().take_while(|held| held.sighting.time > time);
                Some(later.take(MAX_OVERTAKEN).count()).filter(|&count| count < MAX_OVERTAKEN)
            }
            _ => None,
        };
        let time = match (time, overtaken) {
            (Some(time), Some(_)) => time,
            (Some(_), None) => lane.latest,
            (None, _) => source.latest,
        };
        self.backwards += u64::from(overtaken.is_none() || time < self.now);
        let time = time.max(self.now);
        (lane.latest, source.latest) = (lane.latest.max(time), source.latest.max(time));

        let Frame { link, bytes, length } = frame;
        let head = &bytes[..bytes.len().min(Headers::MAX)];
        let needs_more = head.len() < bytes.len() && is_cut(Frame { bytes: head, ..frame });
        let held = lane.held.push_back_mut(Held {
            sighting: Sighting { time, ..seen },
            link,
            length,
            head: [0; Headers::MAX],
            kept: head.len() as u8,
            whole: needs_more.then(|| bytes.into()),
        });
        held.head[..head.len()].copy_from_slice(head);
        self.held += held.size();
        if let Some(overtaken @ 1..) = overtaken {
            lane.overtake(overtaken);
        }
    }

    /// Takes an input to have nothing more before this time.
    pub fn presume(&mut self, input: usize, time: Time) {
        self.sources[input].presumed = time;
    }

    pub fn is_full(&self) -> bool {
        self.held > MAX_HELD
    }

    pub fn end(&mut self, input: usize) {
        self.sources[input].has_ended = true;
    }

    /// The inputs that have not ended, beginning with the one that is furthest behind.
    pub fn unfinished(&self) -> Vec<usize> {
        let mut inputs: Vec<_> =
            (0..self.sources.len()).filter(|&input| !self.sources[input].has_ended).collect();
        inputs.sort_by_key(|&input| self.sources[input].latest);
        inputs
    }

    /// No more packets are expected before this time, unless all inputs have ended.
    pub fn watermark(&self) -> Option<Time> {
        self.sources.iter().filter(|source| !source.has_ended).map(Source::watermark).min()
    }

    /// The latest time in an input so far.
    pub fn latest(&self, input: usize) -> Time {
        self.sources[input].latest
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// How many timestamps were replaced since the last call.
    pub fn take_backwards(&mut self) -> u64 {
        std::mem::take(&mut self.backwards)
    }

    /// Hands over up to `most` packets that are ready, and says whether more are.
    #[inline]
    pub fn release(&mut self, most: usize, mut accept: impl FnMut(&Sighting, Frame<'_>)) -> bool {
        let watermark = self.watermark();
        let open = self.sources.iter().filter(|source| !source.has_ended);
        let read = open.map(|source| source.latest).min().unwrap_or(Time::MAX);
        let last = self.sources.iter().map(|source| source.latest).max().unwrap_or(Time::ZERO);
        let mut lanes: Vec<&mut Lane> =
            self.sources.iter_mut().flat_map(|source| &mut source.lanes).collect();
        let first =
            |(index, lane): (usize, &&mut Lane)| Some(Reverse((lane.held.front()?.order(), index)));
        let mut firsts: BinaryHeap<_> = lanes.iter().enumerate().filter_map(first).collect();
        for _ in 0..most {
            let is_ready = |time: Time| {
                watermark.is_none_or(|watermark| time < watermark)
                    || (self.held > MAX_HELD && time <= read)
            };
            let Some(mut first) = firsts.peek_mut().filter(|first| is_ready(first.0.0.0)) else {
                // Silence may release packets, but only a timestamp moves the clock.
                self.now = self.now.max(watermark.unwrap_or(last).min(last));
                lanes.into_iter().for_each(Lane::shrink);
                return false;
            };
            let Reverse((order, index)) = &mut *first;
            let lane = &mut lanes[*index].held;
            let held = &lane[0];
            (self.now, self.held) = (held.sighting.time, self.held - held.size());
            accept(&held.sighting, held.frame());
            lane.pop_front();
            match lane.front() {
                Some(next) => *order = next.order(),
                None => drop(PeekMut::pop(first)),
            }
        }
        true
    }
}

impl Lane {
    /// Moves the last packet forward by this many.
    #[cold]
    fn overtake(&mut self, count: usize) {
        if let Some(last) = self.held.pop_back() {
            self.held.insert(self.held.len() - count, last);
        }
    }

    /// The bound is for all lanes together, so one that was long gives its memory back.
    fn shrink(&mut self) {
        if self.held.capacity() > 8 * (self.held.len() + MAX_OVERTAKEN) {
            self.held.shrink_to(2 * self.held.len());
        }
    }
}
