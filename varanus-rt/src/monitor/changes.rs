//! Changing a stream's queries and a monitor's switches while they run. It is for the command, which
//! reloads its site file, and not promised to programs.

use ofpp_wire::Query;

use super::hub::closed;
use super::state::{Member, Place};
use super::{Notice, Notices, Switch};
use crate::session::Prepared;
use crate::{Error, QueryHandle};

/// How far a retired query has come with ending.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Retirement {
    /// All its events have been read.
    Over,
    /// The rest of them are on a switch that is out of reach.
    Stalled,
    /// More are on their way.
    Underway,
}

#[doc(hidden)]
impl<M> Notice<M> {
    /// The number that [`Notices::add`] gave its query.
    pub fn number(&self) -> u32 {
        self.number
    }
}

#[doc(hidden)]
impl<M> Notices<M> {
    /// Adds a query for the switch of this name, or else for every switch that connects to us, and
    /// gives it a number.
    pub fn add(&mut self, query: &Query<M>, switch: Option<&str>) -> Result<u32, Error> {
        let prepared = Prepared::new(query)?;
        let place = switch.map_or(Place::Inbound, |name| Place::Named(name.into()));
        let state = &mut *self.monitor.hub.state();
        let id = state.next_query();
        let reader = state.readers.get_mut(&self.reader).ok_or_else(closed)?;
        for member in state.members.values_mut().filter(|member| place.has(member)) {
            member.session.install_as(id, prepared.clone());
            member.wake_carrier();
        }
        let switches = state.members.iter().filter(|(_, member)| place.has(member));
        reader.ready.extend(switches.map(|(&switch, _)| (switch, id)));
        reader.queries.insert(id, prepared);
        reader.places.insert(id, place);
        self.handles.insert(id, QueryHandle { id, convert: query.converter() });
        Ok(id)
    }

    /// Like [`Notices::stop`], for one query, which also leaves the switches' statistics.
    pub fn retire(&mut self, number: u32) {
        let state = &mut *self.monitor.hub.state();
        if let Some(reader) = state.readers.get_mut(&self.reader) {
            reader.places.insert(number, Place::Nowhere);
        }
        for member in state.members.values_mut() {
            member.session.retire(number);
            member.wake_carrier();
        }
    }

    pub fn retirement(&self, number: u32) -> Retirement {
        let progress = |Member { session, .. }: &Member| match session.has_ended(number) {
            _ if session.peek(number).is_some() => Retirement::Underway,
            true => Retirement::Over,
            false if session.is_ready() => Retirement::Underway,
            false => Retirement::Stalled,
        };
        self.monitor.hub.state().members.values().map(progress).max().unwrap_or(Retirement::Over)
    }

    /// Removes one query, with its unread events.
    pub fn remove(&mut self, number: u32) {
        let state = &mut *self.monitor.hub.state();
        if let Some(reader) = state.readers.get_mut(&self.reader) {
            reader.queries.remove(&number);
            reader.places.remove(&number);
        }
        for member in state.members.values_mut() {
            member.session.remove_id(number);
            member.wake_carrier();
        }
        self.handles.remove(&number);
    }
}

#[doc(hidden)]
impl Switch {
    /// Closes the connection for good, once the switch has dealt with all that it has been sent.
    pub async fn forget(self) {
        // One that is out of reach has nothing to deal with.
        let _ = self.synchronise().await;
        self.monitor.hub.state().forget(self.id);
    }
}
