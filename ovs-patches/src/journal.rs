//! One thread's record of what the datapath does with one batch.

use std::collections::BTreeSet;
use std::sync::Arc;

use ofpp_engine::{Arrival, Batch, Egress, Frame, PassageId};
use ofpp_wire::{Port, Time};
use parking_lot::Mutex;

use crate::BridgeId;
use crate::held::{Held, Key, Unfinished};
use crate::pages::{Page, Pages};
use crate::reason::{Cause, Reason};

/// Where a packet arrives or leaves: `struct ofpp_site`.
#[repr(C)]
pub struct Site {
    pub bridge: BridgeId,
    pub tunnel_id: u32,
    pub port: u16,
    pub injected: bool,
    pub flooded: bool,
}

/// Ties a packet, and every copy made of it, to its passage.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub struct Tag(u32);

impl Tag {
    /// `OFPP_TAG_FLOODED`, which the datapath sets.
    const FLOODED: u32 = 1;
    /// `OFPP_TAG_HELD`. The rest is a [`Key`]; otherwise it counts the journal's passages from 1.
    const HELD: u32 = 2;
    const SHIFT: u32 = u32::BITS - Key::BITS;

    fn of_passage(index: usize) -> Tag {
        Tag((index as u32 + 1) << Tag::SHIFT)
    }

    fn of_held(key: Key) -> Tag {
        Tag(key.0 << Tag::SHIFT | Tag::HELD)
    }

    fn passage(self) -> Option<usize> {
        ((self.0 >> Tag::SHIFT) as usize).checked_sub(1).filter(|_| self.held().is_none())
    }

    fn held(self) -> Option<Key> {
        (self.0 & Tag::HELD != 0).then_some(Key(self.0 >> Tag::SHIFT))
    }

    fn is_flooded(self) -> bool {
        self.0 & Tag::FLOODED != 0
    }
}

#[derive(Clone, Copy)]
enum Place {
    /// Its bridge has no query, but it may lead to one that has, and back.
    Nowhere,
    Page(Page, PassageId),
    Held(Key),
}

struct Passage {
    bridge: BridgeId,
    place: Place,
    /// The passage in the bridge that the packet came from, by a patch port or a tunnel.
    outer: Tag,
}

/// The bridges that have queries.
pub type Watched = Arc<BTreeSet<BridgeId>>;

#[derive(Default)]
pub struct Journal {
    time: Time,
    watched: Watched,
    pages: Pages,
    passages: Vec<Passage>,
    /// The passages here that are or were held.
    set_aside: Vec<(Key, usize)>,
    /// Why passages are drops, if they turn out to be. The latest for each one counts.
    reasons: Vec<(Tag, Reason)>,
    /// For each passage, how many copies have gone into a meter and not come out.
    in_meters: Vec<u32>,
}

impl Journal {
    /// Every passage until [`Journal::close`] will carry this time.
    pub fn open(&mut self, time: Time, pages: Pages, watched: &Watched) {
        (self.time, self.pages) = (time, pages);
        if !Arc::ptr_eq(&self.watched, watched) {
            self.watched = Arc::clone(watched);
        }
    }

    pub fn time(&self) -> Time {
        self.time
    }

    pub fn close(&mut self) -> Pages {
        // A batch keeps the first cause that it is given.
        for (passage, _) in self.passages.iter().zip(self.in_meters.drain(..)).filter(|m| m.1 > 0) {
            if let Place::Page(page, id) = passage.place {
                self.pages.batch(page).dropped(id, Cause::Meter.describe());
            }
        }
        while let Some((tag, reason)) = self.reasons.pop() {
            if let Some(&Passage { place: Place::Page(page, id), .. }) = self.passage(tag) {
                self.pages.batch(page).dropped(id, reason.describe());
            }
        }
        self.passages.clear();
        self.set_aside.clear();
        std::mem::take(&mut self.pages)
    }

    /// Begins a passage for each packet. It lies within the passage that the tag names, if any.
    #[inline]
    pub fn arrive<'a>(
        &mut self,
        site: &Site,
        packets: impl Iterator<Item = (&'a mut Tag, Frame<'a>)>,
    ) {
        let &Site { bridge, tunnel_id, injected, .. } = site;
        let port = Port::new(site.port.into());
        let arrival = Arrival { time: self.time, port, injected, tunnel_id };
        let page = self.page(bridge);
        let passages = &mut self.passages;
        let mut begin = |tag: &mut Tag, place| {
            let outer = std::mem::replace(tag, Tag::of_passage(passages.len()));
            passages.push(Passage { bridge, place, outer });
        };
        match page {
            None => packets.for_each(|(tag, _)| begin(tag, Place::Nowhere)),
            Some(page) => self.pages.batch(page).fill(
                #[inline(always)]
                |batch| {
                    for (tag, frame) in packets {
                        begin(tag, Place::Page(page, batch.arrival(arrival, frame)));
                    }
                },
            ),
        }
    }

    #[inline]
    pub fn depart<'a>(
        &mut self,
        site: &Site,
        packets: impl Iterator<Item = (Tag, Frame<'a>)>,
        held: &Mutex<Held>,
    ) {
        let Site { bridge, tunnel_id, flooded, .. } = *site;
        let (port, passages) = (Port::new(site.port.into()), &self.passages[..]);
        let locate = |tag: Tag, Frame { link, bytes, length }| {
            let passage = passages.get(tag.passage()?).filter(|it| it.bridge == bridge)?;
            // Each is built where it is used. One that lay in memory would be read back in larger
            // pieces than it was written in, which stalls.
            let egress = || Egress { port, flooded: flooded | tag.is_flooded(), tunnel_id };
            match passage.place {
                Place::Page(_, id) => return Some((id, egress())),
                Place::Held(key) => add_to_held(held, key, egress(), Frame { link, bytes, length }),
                Place::Nowhere => {}
            }
            None
        };
        match self.pages.of_mut(bridge) {
            None => packets.for_each(|(tag, frame)| _ = locate(tag, frame)),
            Some(batch) => batch.fill(
                #[inline(always)]
                |batch| {
                    for (tag, frame) in packets {
                        if let Some((id, egress)) = locate(tag, frame) {
                            batch.egress(id, egress, frame);
                        }
                    }
                },
            ),
        }
    }

    /// The port could not send the copy that [`Journal::depart`] recorded.
    pub fn unsent(&mut self, site: &Site, tag: Tag, length: u32, cause: Cause) {
        if let Some(&Passage { bridge, place: Place::Page(page, id), .. }) = self.passage(tag)
            && bridge == site.bridge
        {
            let port = Port::new(site.port.into());
            self.pages.batch(page).was_unsent(id, port, length, cause.describe());
        }
    }

    /// Says why the passage is a drop, should it have no egress.
    pub fn explain(&mut self, tag: Tag, reason: Reason) {
        if !matches!(reason.cause, Cause::Meter | Cause::MeterPassed) {
            return self.reasons.push((tag, reason));
        }
        self.in_meters.resize(self.passages.len(), 0);
        if let Some(copies) = tag.passage().and_then(|index| self.in_meters.get_mut(index)) {
            *copies =
                copies.saturating_add_signed(if reason.cause == Cause::Meter { 1 } else { -1 });
        }
    }

    /// Takes the passage out, since a part of one would pass for the whole.
    pub fn abandon(&mut self, tag: Tag) {
        if let Some(passage) = tag.passage().and_then(|index| self.passages.get_mut(index))
            && let Place::Page(page, id) = std::mem::replace(&mut passage.place, Place::Nowhere)
        {
            self.pages.batch_less_one(page).withdraw(id);
        }
        self.pages.has_abandoned = true;
    }

    /// The tag for what the previous bridge goes on to do with the packet.
    pub fn leave(&self, tag: Tag) -> Tag {
        self.passage(tag).map_or(Tag::default(), |passage| passage.outer)
    }

    /// Moves the whole passage out of the journal, and gives a tag that any later one understands.
    pub fn hold(&mut self, tag: Tag, held: &Mutex<Held>) -> Tag {
        let Some(index) = tag.passage().filter(|&index| index < self.passages.len()) else {
            return Tag::default();
        };
        let passage = &mut self.passages[index];
        match passage.place {
            Place::Nowhere => Tag::default(),
            Place::Held(key) => Tag::of_held(key),
            Place::Page(page, id) => {
                let mut batch = Batch::new();
                let Some(id) = batch.take_passage(self.pages.batch_less_one(page), id, self.time)
                else {
                    return Tag::default();
                };
                let key = held.lock().insert(Unfinished { bridge: passage.bridge, batch, id });
                passage.place = Place::Held(key);
                self.set_aside.push((key, index));
                Tag::of_held(key)
            }
        }
    }

    /// Takes up a held passage as the journal's latest, with the journal's time.
    pub fn release(&mut self, tag: Tag, held: &Mutex<Held>) -> Tag {
        let Some(key) = tag.held() else { return Tag::default() };
        let known = self.set_aside.iter().find(|(other, _)| *other == key).map(|(_, index)| *index);
        let Some(Unfinished { bridge, mut batch, id }) = held.lock().take(key) else {
            // Another held copy of the packet may have brought it back already.
            return known.map_or(Tag::default(), Tag::of_passage);
        };
        let index = known.unwrap_or_else(|| {
            self.set_aside.push((key, self.passages.len()));
            self.passages.push(Passage { bridge, place: Place::Nowhere, outer: Tag::default() });
            self.passages.len() - 1
        });
        let place = self.page(bridge).and_then(|page| {
            Some(Place::Page(page, self.pages.batch(page).take_passage(&mut batch, id, self.time)?))
        });
        self.passages[index].place = place.unwrap_or(Place::Nowhere);
        Tag::of_passage(index)
    }

    fn page(&mut self, bridge: BridgeId) -> Option<Page> {
        self.watched.contains(&bridge).then(|| self.pages.turn_to(bridge))
    }

    #[inline]
    fn passage(&self, tag: Tag) -> Option<&Passage> {
        self.passages.get(tag.passage()?)
    }
}

#[cold]
fn add_to_held(held: &Mutex<Held>, key: Key, egress: Egress, frame: Frame<'_>) {
    held.lock().add_egress(key, egress, frame);
}
