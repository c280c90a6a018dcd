//! Changing a stream's queries and a monitor's switches while they run. It is for the command, which
//! reloads its site file, and not promised to programs.

use ofpp_wire::Query;

use super::hub::closed;
use super::state::{Member, NETWORK, Place, SwitchId};
use super::{Monitor, Notice, Notices, Switch, network};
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

    /// Whether it is about one switch's part of a network-wide query.
    pub fn is_of_export(&self) -> bool {
        self.is_checked == Some(false)
    }

    /// Whether it is about the rest of such a query.
    pub fn is_of_checker(&self) -> bool {
        self.is_checked == Some(true)
    }
}

#[doc(hidden)]
impl<M> Notices<M> {
    /// Adds a query for the switches of these names, and gives it a number. With none, it is for every
    /// switch that connects to us or, if it is network-wide, for all.
    pub fn add(&mut self, query: &Query<M>, switches: Option<Vec<String>>) -> Result<u32, Error> {
        let (prepared, hub) = (Prepared::new(query)?, &self.monitor.hub);
        let unnamed =
            if prepared.network_wide.is_some() { Place::Everywhere } else { Place::Inbound };
        let place = switches.map_or(unnamed, Place::Named);
        let state = &mut *hub.state();
        let id = state.next_query();
        let reader = state.readers.get_mut(&self.reader).ok_or_else(closed)?;
        let is_there =
            |(switch, member): &(&SwitchId, &mut Member)| **switch != NETWORK && place.has(member);
        for (&switch, member) in state.members.iter_mut().filter(is_there) {
            member.session.install_as(id, prepared.clone());
            member.wake_carrier();
            reader.ready.insert((switch, id));
        }
        reader.queries.insert(id, prepared.clone());
        reader.places.insert(id, place);
        state.add_checked(id, &prepared, &hub.options);
        self.handles.insert(id, QueryHandle { id, convert: query.converter() });
        network::spawn(hub, self.reader, id, &prepared).map(|()| id)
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

#[doc(hidden)]
impl Monitor {
    /// What stands for the checkers of network-wide queries, if there have been any. It gives only
    /// its name and [`Switch::last_statistics`].
    pub fn network(&self) -> Option<Switch> {
        let state = self.hub.state();
        state.members.contains_key(&NETWORK).then(|| self.switch(&state, NETWORK))
    }
}
