//! What a monitor's tasks, handles and streams share: a session for each switch, and who reads it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::task::Waker;

use ofpp_wire::SwitchName;
use tokio::sync::Notify;

use crate::session::Prepared;
use crate::{Error, Options, Session};

/// Past this many switches, the one that connected to us first and is now away is forgotten.
const MAX_SWITCHES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SwitchId(u64);

/// The member that stands for the checkers of network-wide queries. It is no switch, and has no
/// connection. It is there from the first such query on.
pub const NETWORK: SwitchId = SwitchId(0);
/// What notices call it.
pub const NETWORK_NAME: &str = "network";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReaderId(u64);

/// A connection that a session can use.
pub struct Carrier {
    pub version: u8,
    pub wake: Arc<Notify>,
}

pub struct Member {
    pub name: Arc<str>,
    /// The same as a value, once a network-wide query has needed it.
    switch_name: Option<SwitchName>,
    pub datapath_id: Option<u64>,
    /// It connected to us, so it is known by its datapath id.
    pub inbound: bool,
    /// [`Monitor::accept`](super::Monitor::accept) has yet to give it out.
    pub unclaimed: bool,
    pub session: Session,
    /// The session uses the last. An older one may be dead without our knowing yet.
    pub carriers: Vec<Carrier>,
}

impl Member {
    fn new(name: &str, inbound: bool, options: &Options) -> Member {
        Member {
            name: name.into(),
            switch_name: None,
            datapath_id: None,
            inbound,
            unclaimed: inbound,
            session: Session::new(options.clone()).named(name.into()),
            carriers: Vec::new(),
        }
    }

    pub fn switch_name(&mut self) -> Option<SwitchName> {
        self.switch_name = self.switch_name.or_else(|| self.name.parse().ok());
        self.switch_name
    }

    pub fn uses(&self, wake: &Arc<Notify>) -> bool {
        self.carriers.last().is_some_and(|carrier| Arc::ptr_eq(&carrier.wake, wake))
    }

    pub fn wake_carrier(&self) {
        if let Some(carrier) = self.carriers.last().filter(|_| self.session.has_output()) {
            carrier.wake.notify_one();
        }
    }
}

/// The switches that one of a stream's queries is for, if not all.
pub enum Place {
    Named(Vec<String>),
    /// Those that connect to us.
    Inbound,
    Everywhere,
    Nowhere,
}

impl Place {
    pub fn has(&self, member: &Member) -> bool {
        match self {
            Place::Named(names) => names.iter().any(|name| **name == *member.name),
            Place::Everywhere => true,
            Place::Inbound => member.inbound,
            Place::Nowhere => false,
        }
    }
}

/// The shared part of one stream.
pub struct Reader {
    /// Its one switch; `None` for all.
    pub only: Option<SwitchId>,
    pub queries: BTreeMap<u32, Arc<Prepared>>,
    pub places: BTreeMap<u32, Place>,
    /// Where there may be an unread event.
    pub ready: BTreeSet<(SwitchId, u32)>,
    pub stopping: bool,
    pub waker: Option<Waker>,
}

impl Reader {
    pub fn reads(&self, switch: SwitchId) -> bool {
        self.only.is_none_or(|only| only == switch || switch == NETWORK)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.waker.take().into_iter().for_each(Waker::wake);
    }
}

#[derive(Default)]
pub struct State {
    pub members: BTreeMap<SwitchId, Member>,
    pub readers: BTreeMap<ReaderId, Reader>,
    pub closed: bool,
    /// Whether some switch may be on another machine.
    pub has_remote_switch: bool,
    last_id: u64,
    last_query: u32,
}

impl State {
    pub fn add_switch(&mut self, name: &str, inbound: bool, options: &Options) -> SwitchId {
        let mut member = Member::new(name, inbound, options);
        for reader in self.readers.values().filter(|r| r.only.is_none() && !r.stopping) {
            for (&id, query) in &reader.queries {
                if reader.places.get(&id).is_none_or(|place| place.has(&member)) {
                    member.session.install_as(id, query.clone());
                }
            }
        }
        self.last_id += 1;
        self.members.insert(SwitchId(self.last_id), member);
        SwitchId(self.last_id)
    }

    /// The switch that has connected to us with this id, now or before.
    pub fn inbound(&mut self, datapath_id: u64, options: &Options) -> Result<SwitchId, Error> {
        let find = |wanted: &dyn Fn(&Member) -> bool| {
            self.members.iter().find(|(_, m)| m.inbound && wanted(m)).map(|(&id, _)| id)
        };
        if let Some(known) = find(&|member| member.datapath_id == Some(datapath_id)) {
            return Ok(known);
        }
        if self.members.len() >= MAX_SWITCHES {
            let full = || Error::connection(format!("{MAX_SWITCHES} switches are connected"));
            let away = find(&|member| member.carriers.is_empty()).ok_or_else(full)?;
            self.forget(away);
        }
        Ok(self.add_switch(&format!("{datapath_id:016x}"), true, options))
    }

    pub fn forget(&mut self, switch: SwitchId) {
        let carriers = self.members.remove(&switch).into_iter().flat_map(|member| member.carriers);
        carriers.for_each(|carrier| carrier.wake.notify_one());
        self.readers.retain(|_, reader| reader.only != Some(switch));
    }

    pub fn next_query(&mut self) -> u32 {
        self.last_query += 1;
        self.last_query
    }

    pub fn add_reader(&mut self, only: Option<SwitchId>, queries: Vec<Arc<Prepared>>) -> ReaderId {
        let queries = queries.into_iter().map(|query| (self.next_query(), query)).collect();
        let (places, ready) = Default::default();
        let reader = Reader { only, queries, places, ready, stopping: false, waker: None };
        self.last_id += 1;
        let id = ReaderId(self.last_id);
        if !self.closed {
            self.readers.insert(id, reader);
            self.for_each_query(id, |session, id, query| session.install_as(id, query.clone()));
        }
        id
    }

    /// Makes the place for a query's events across all switches, if it is network-wide.
    pub fn add_checked(&mut self, id: u32, query: &Arc<Prepared>, options: &Options) {
        if query.network_wide.is_some() {
            let network = self
                .members
                .entry(NETWORK)
                .or_insert_with(|| Member::new(NETWORK_NAME, false, options));
            network.session.install_as(id, query.clone());
        }
    }

    /// Does something to each of a reader's queries, on each of its switches.
    pub fn for_each_query(
        &mut self,
        id: ReaderId,
        act: impl Fn(&mut Session, u32, &Arc<Prepared>),
    ) {
        let Some(reader) = self.readers.get_mut(&id) else { return };
        for (&switch, member) in &mut self.members {
            if reader.reads(switch) {
                let queries = reader
                    .queries
                    .iter()
                    .filter(|it| switch != NETWORK || it.1.network_wide.is_some());
                queries.for_each(|(&id, query)| act(&mut member.session, id, query));
                spread(switch, member, reader);
                member.wake_carrier();
            }
        }
    }

    pub fn remove_reader(&mut self, id: ReaderId) {
        self.for_each_query(id, |session, query, _| session.remove_id(query));
        self.readers.remove(&id);
    }

    /// A query that is for all switches is tried again where it has failed.
    pub fn retry_failed(&mut self, switch: SwitchId) {
        let Some(member) = self.members.get_mut(&switch) else { return };
        for reader in self.readers.values().filter(|reader| reader.only.is_none()) {
            reader.queries.keys().for_each(|&id| member.session.retry(id));
        }
    }

    /// Wakes whoever has something to do after a change in a switch's session.
    pub fn settle(&mut self, switch: SwitchId) {
        let Some(member) = self.members.get(&switch) else { return };
        member.wake_carrier();
        for reader in self.readers.values_mut().filter(|reader| reader.reads(switch)) {
            spread(switch, member, reader);
        }
    }
}

fn spread(switch: SwitchId, member: &Member, reader: &mut Reader) {
    // The shorter list is walked: the reader's queries, unless they are divided among switches.
    if reader.places.is_empty() {
        let unread = reader.queries.keys().filter(|&&id| member.session.peek(id).is_some());
        reader.ready.extend(unread.map(|&id| (switch, id)));
    } else {
        let unread = member.session.with_unread().filter(|id| reader.queries.contains_key(id));
        reader.ready.extend(unread.map(|id| (switch, id)));
    }
    if !reader.ready.is_empty() || reader.stopping {
        reader.waker.take().into_iter().for_each(Waker::wake);
    }
}
