//! What a session knows of one query.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use ofpp_wire::control::{Installed, Position, encode_tree};
use ofpp_wire::network::Split;
use ofpp_wire::tree::{Names, Need};
use ofpp_wire::{Gap, Limits, Match, Observation, Overflow, PortRef, Query, RawMatch, Sighting};

use super::exported::Exported;
use super::inbox::{Inbox, Unread};
use crate::{Error, ErrorKind, Event, QueryStatus, StateLoss};

/// A valid query, ready to send to any number of switches.
pub struct Prepared {
    pub names: Arc<Names>,
    pub tree: Vec<u8>,
    pub need: Need,
    pub observations: Vec<Observation>,
    /// The tree for a switch that speaks only version 1, and what that tree lacks.
    pub stand_in: Option<(Vec<u8>, &'static str)>,
    pub ports: Vec<PortRef>,
    pub limits: Limits,
    /// If it is network-wide, what its checker needs.
    pub network_wide: Option<(Query, Split)>,
}

impl Prepared {
    pub fn new<M>(query: &Query<M>) -> Result<Arc<Prepared>, Error> {
        let invalid = |error| Error::new(ErrorKind::InvalidQuery, error).at(query.name());
        let tree = encode_tree(query.tree()).map_err(invalid)?;
        let (names, need) = (query.tree().names().clone(), query.tree().need());
        let stages = query.tree().stages().map_err(invalid)?;
        let (observations, ports) = (Observation::all(&names, &stages), stages.ports());
        let stand_in = super::version_1::stand_in(query.tree());
        let stand_in = stand_in.and_then(|(tree, lack)| Some((encode_tree(&tree).ok()?, lack)));
        let limits = query.limits();
        let split =
            stages.is_network_wide().then(|| Split::new(&stages)).transpose().map_err(invalid)?;
        let network_wide = split.map(|split| (query.clone().untyped(), split));
        Ok(Arc::new(Prepared {
            names,
            tree,
            need,
            observations,
            stand_in,
            ports,
            limits,
            network_wide,
        }))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    /// For a connection.
    Waiting,
    Installing,
    Running,
    Ended,
}

pub struct Tracked {
    pub prepared: Arc<Prepared>,
    pub phase: Phase,
    pub stopping: bool,
    /// Another query may have its name by now.
    pub retired: bool,
    /// The end of what has been received.
    pub received: Option<Position>,
    /// The end of what the program has taken.
    pub taken: Option<Position>,
    /// The end of what it has dealt with, which is what the switch may forget.
    pub handled: Option<Position>,
    pub inbox: Inbox,
    pub exported: Exported,
    pub status: QueryStatus,
    incarnation: u64,
    /// The latest at each cap, because a resumed query repeats them.
    overflows: Vec<Overflow>,
    /// The total of the last gap, for the same reason.
    gaps: u64,
    /// The places of the ports that the program believes missing.
    missing: BTreeSet<u16>,
    /// What the program last heard, unless that was good news, so that retries stay quiet.
    trouble: Option<Event>,
}

impl Tracked {
    pub fn new(prepared: Arc<Prepared>) -> Tracked {
        Tracked {
            status: QueryStatus {
                name: prepared.names.query.clone(),
                observations: prepared.observations.clone(),
                ..QueryStatus::default()
            },
            prepared,
            phase: Phase::Waiting,
            stopping: false,
            retired: false,
            received: None,
            taken: None,
            handled: None,
            inbox: Inbox::default(),
            exported: Exported::default(),
            incarnation: 0,
            overflows: Vec::new(),
            gaps: 0,
            missing: BTreeSet::new(),
            trouble: None,
        }
    }

    pub fn tell(&mut self, event: Event, at: Option<Instant>) {
        self.inbox.push(Unread { event, at, position: None });
    }

    pub fn disconnected(&mut self, error: &Error) {
        if self.phase != Phase::Ended {
            self.phase = Phase::Waiting;
            if !matches!(self.trouble, Some(Event::Disconnected(_))) {
                self.complain(Event::Disconnected(error.clone()), None);
            }
        }
    }

    pub fn fail(&mut self, error: Error, now: Option<Instant>) {
        self.phase = Phase::Ended;
        self.complain(Event::Failed(error), now);
    }

    fn complain(&mut self, event: Event, at: Option<Instant>) {
        if self.trouble.as_ref() != Some(&event) {
            self.trouble = Some(event.clone());
            self.tell(event, at);
        }
    }

    pub fn installed(
        &mut self,
        installed: Installed,
        incarnation: u64,
        now: Instant,
    ) -> Result<(), Error> {
        let Installed { position, adopted } = installed;
        let event = match self.received {
            None if adopted => Event::Resumed,
            None => Event::Installed,
            Some(received) if received == position => Event::Resumed,
            Some(received) if received.installation == position.installation => {
                return Err(Error::protocol("the switch resumed a query from the wrong place"));
            }
            Some(_) => {
                self.status.state_losses += 1;
                self.status.statistics = Default::default();
                self.overflows.clear();
                self.gaps = 0;
                let restarted = incarnation != self.incarnation;
                Event::StateLost(if restarted { StateLoss::Restarted } else { StateLoss::Removed })
            }
        };
        (self.received, self.incarnation) = (Some(position), incarnation);
        self.recover(event, now);
        Ok(())
    }

    /// It runs, as this event says.
    pub fn recover(&mut self, event: Event, now: Instant) {
        (self.phase, self.trouble) = (Phase::Running, None);
        self.tell(event, Some(now));
    }

    pub fn matched(&mut self, sequence: u64, found: RawMatch, at: Instant) -> Result<(), Error> {
        let names = &self.prepared.names;
        let is_known = |seen: &Sighting| usize::from(seen.observation) < names.observations.len();
        let fits =
            found.witness.len() == names.witness.len() && found.sightings.iter().all(is_known);
        if !fits || self.distance(sequence) != Some(1) {
            return Err(Error::protocol(format!("match {sequence} is not one that can come next")));
        }
        self.advance(sequence, Event::Match(Match::new(names.clone(), found)), at);
        Ok(())
    }

    pub fn lost(&mut self, through: u64, now: Instant) -> Result<(), Error> {
        let behind = || Error::protocol(format!("match {through} is reported twice"));
        let count = self.distance(through).filter(|&count| count > 0).ok_or_else(behind)?;
        self.advance(through, Event::Lost(count), now);
        Ok(())
    }

    fn distance(&self, sequence: u64) -> Option<u64> {
        sequence.checked_sub(self.received?.sequence)
    }

    fn advance(&mut self, sequence: u64, event: Event, at: Instant) {
        self.received = self.received.map(|received| Position { sequence, ..received });
        self.inbox.push(Unread { event, at: Some(at), position: self.received });
    }

    pub fn overflowed(&mut self, overflow: Overflow, at: Instant) {
        if !self.overflows.contains(&overflow) {
            self.overflows.retain(|earlier| earlier.cap != overflow.cap);
            self.overflows.push(overflow);
            self.tell(Event::Overflow(overflow), Some(at));
        }
    }

    pub fn gap(&mut self, gap: Gap, at: Instant) {
        if gap.total() > self.gaps {
            self.gaps = gap.total();
            self.tell(Event::Gap(gap), Some(at));
        }
    }

    pub fn missing_ports(
        &mut self,
        places: Vec<u16>,
        wanted: bool,
        at: Instant,
    ) -> Result<(), Error> {
        let (missing, prepared) = (BTreeSet::from_iter(places), self.prepared.clone());
        if missing.last().is_some_and(|&last| usize::from(last) >= prepared.ports.len()) {
            return Err(Error::protocol("the switch misses a port that the query does not have"));
        }
        // Programs that predate these events may take any surprise for a failure, and it is common
        // to install a query before its ports exist. Such programs have no names.
        let wanted = wanted || prepared.ports.iter().any(|port| matches!(port, PortRef::Name(_)));
        for place in &missing ^ &self.missing {
            let event =
                if missing.contains(&place) { Event::PortMissing } else { Event::PortPresent };
            let event = event(prepared.ports[usize::from(place)].clone());
            if wanted {
                self.tell(event, Some(at));
            } else {
                tracing::warn!(query = self.status.name, "{event}");
            }
        }
        self.missing = missing;
        Ok(())
    }

    /// The next event, entered in the account. A match of the wrong shape counts as lost.
    pub fn take<M>(
        &mut self,
        convert: fn(Match) -> Option<M>,
    ) -> Option<(Event<M>, Option<Instant>)> {
        let unread = self.inbox.pop()?;
        self.taken = unread.position.or(self.taken);
        let event =
            unread.event.and_then(|found| convert(found).map_or(Event::Lost(1), Event::Match));
        match event {
            Event::Match(_) => self.status.delivered += 1,
            Event::Lost(count) => self.status.lost = self.status.lost.saturating_add(count),
            _ => {}
        }
        Some((event, unread.at))
    }

    /// The sequence number to acknowledge, if it means anything to the switch as it now is.
    pub fn acknowledgeable(&self) -> Option<u64> {
        let (handled, received) = (self.handled?, self.received?);
        (self.phase == Phase::Running && handled.installation == received.installation)
            .then_some(handled.sequence)
    }
}
