//! Puts captured passages into a chunk, each after the names and doubts that must come before it.

use ofpp_engine::{Arrival, Frame};
use ofpp_wire::{Port, Time};

use super::chunk::{Chunk, Event};
use super::load::Progress;
use crate::capture::{Clock, Pairer, Place, PortTable, Sighting};

pub(super) struct Outlet {
    pub ports: PortTable,
    /// What makes a place in these files a place in the whole replay.
    pub origin: Option<Place>,
    doubted_until: Option<Time>,
}

impl Outlet {
    pub fn new(ports: PortTable) -> Outlet {
        Outlet { ports, origin: None, doubted_until: None }
    }

    /// Adds a packet that is not paired.
    #[inline(always)]
    pub fn arrival(
        &mut self,
        time: Option<Time>,
        seen: &Sighting,
        frame: Frame<'_>,
        progress: &mut Progress,
        chunk: &mut Chunk,
    ) {
        let time = self.begin(time, seen.place, seen.port, progress, chunk);
        let arrival = Arrival { tunnel_id: seen.tunnel_id, ..Arrival::new(time, seen.port) };
        chunk.batch.arrival(arrival, frame);
    }

    /// Adds the next passage that is due, and says whether there was one.
    #[inline]
    pub fn paired(
        &mut self,
        pairer: &mut Pairer,
        clock: Clock,
        progress: &mut Progress,
        chunk: &mut Chunk,
    ) -> bool {
        let Some(closed) = pairer.close(clock) else { return false };
        let time = self.begin(Some(closed.time), closed.place, closed.port, progress, chunk);
        if let Some(until) = closed.doubt.map(|until| until.max(time))
            && Some(until) > self.doubted_until
        {
            self.doubted_until = Some(until);
            chunk.add(time, Event::Doubt(until));
        }
        pairer.write(&mut chunk.batch);
        true
    }

    /// Makes ready for a passage, and gives its time.
    #[inline(always)]
    fn begin(
        &mut self,
        time: Option<Time>,
        place: Place,
        port: Port,
        progress: &mut Progress,
        chunk: &mut Chunk,
    ) -> Time {
        let time = progress.stamp(time, chunk);
        if let Some(ports) = self.ports.poll(place) {
            chunk.add(time, Event::Ports(ports));
        }
        let origin = self.origin.unwrap_or_default();
        let place = Place { input: origin.input + place.input, frame: origin.frame + place.frame };
        progress.number(place, port, chunk);
        time
    }
}
