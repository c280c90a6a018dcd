//! When the captures could have shown a packet's other sightings.
//!
//! A file does not say when its capture began or ended, so its first and last packets stand for that.

use std::time::Duration;

use ofpp_wire::Time;
use varanus_input::Heading;

use crate::capture::Sighting;

/// What has been read of one input.
#[derive(Clone, Copy, Default)]
pub struct Span {
    pub first: Option<Time>,
    /// Its last time, once it has ended.
    pub last: Option<Time>,
    /// Each is opened in turn, so they do not begin together.
    pub interfaces: usize,
}

#[derive(Default)]
pub struct Coverage {
    inputs: Vec<Covered>,
}

/// For the packets of one input.
struct Covered {
    /// Before this, or after `until`, a copy may have left where nothing was capturing.
    from: Time,
    until: Time,
    /// Before this, a packet's other sighting may have come just before the capture began.
    settled: Time,
    has_several_interfaces: bool,
}

impl Coverage {
    pub fn new(spans: &[Span], transit: Duration) -> Coverage {
        let covered = |(input, own): (usize, &Span)| {
            let others = || spans.iter().enumerate().filter(|it| it.0 != input).map(|it| it.1);
            let start = |span: &Span| span.first.unwrap_or(Time::MAX);
            let all_begun = others().map(start).max().unwrap_or(Time::ZERO);
            let earlier = |time: Time| Time::ZERO + time.since(Time::ZERO + transit);
            let shows_own_copies = spans.len() == 1 || own.interfaces > 1;
            let last = others().chain(shows_own_copies.then_some(own)).filter_map(|it| it.last);
            Covered {
                from: earlier(all_begun),
                until: last.min().map_or(Time::MAX, earlier),
                settled: all_begun.max(if shows_own_copies { start(own) } else { Time::ZERO })
                    + transit,
                has_several_interfaces: spans.len() > 1 || own.interfaces > 1,
            }
        };
        Coverage { inputs: spans.iter().enumerate().map(covered).collect() }
    }

    /// If a copy of a packet that arrived then could have gone unseen: until when that lasts.
    #[inline]
    pub fn blind(&self, input: u32, time: Time) -> Option<Time> {
        let covered = &self.inputs[input as usize];
        if time >= covered.until {
            return Some(Time::MAX);
        }
        (time < covered.from).then_some(covered.from)
    }

    /// The same, for a packet that was seen once and so near the start that this tells nothing.
    pub fn too_early(&self, sighting: &Sighting) -> Option<Time> {
        let covered = &self.inputs[sighting.place.input as usize];
        let may_lack = covered.has_several_interfaces || sighting.heading == Heading::Unknown;
        (may_lack && sighting.time < covered.settled).then_some(sighting.time)
    }
}
