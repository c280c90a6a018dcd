//! The thread that checks one network-wide query. It fetches the switches' parcels from their
//! sessions, and puts what it finds into the session of [`NETWORK`].

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant, SystemTime};

use ofpp_wire::network::Parcel;
use ofpp_wire::{PortRef, Query, SwitchName, Time};
use varanus_network::{Check, Checker, DEFAULT_SKEW, Intake, Names, Output, Settings, Step};

use super::clocks::Clocks;
use super::hub::Hub;
use super::state::{NETWORK, ReaderId};
use crate::session::Prepared;
use crate::{Error, ErrorKind, Event, Options};

/// How often it looks for parcels. Switches send one every 10 ms.
const PAUSE: Duration = Duration::from_millis(4);

/// Starts the checker if the query is network-wide. It ends with the query.
pub fn spawn(
    hub: &Arc<Hub>,
    reader: ReaderId,
    id: u32,
    prepared: &Arc<Prepared>,
) -> Result<(), Error> {
    if prepared.network_wide.is_none() {
        return Ok(());
    }
    let (hub, prepared) = (Arc::downgrade(hub), Arc::clone(prepared));
    let run = move || Task { hub, reader, id, prepared }.run();
    let spawned = std::thread::Builder::new().name("checker".into()).spawn(run);
    spawned
        .map(drop)
        .map_err(|cause| Error::configuration(format!("cannot start a thread: {cause}")))
}

struct Task {
    hub: Weak<Hub>,
    reader: ReaderId,
    id: u32,
    prepared: Arc<Prepared>,
}

/// What the switches have for it at one moment.
#[derive(Default)]
struct Haul {
    switches: BTreeSet<SwitchName>,
    parcels: Vec<(SwitchName, Parcel)>,
    complete: Vec<SwitchName>,
    /// Whether the program has asked it to stop, and no more parcels are to be waited for.
    is_last: bool,
    has_remote_switch: bool,
}

impl Task {
    /// `None` if the query or the monitor went first.
    fn run(&self) -> Option<()> {
        let (query, split) = self.prepared.network_wide.as_ref()?;
        let options = self.hub.upgrade()?.options.clone();
        // The default skew depends on where the switches are, and they may be added after the query.
        let mut haul = self.fetch()?;
        while haul.parcels.is_empty() && !haul.is_last && options.venue.is_none() {
            std::thread::sleep(PAUSE);
            haul = self.fetch()?;
        }
        let skew = options.skew.unwrap_or(if haul.has_remote_switch {
            DEFAULT_SKEW
        } else {
            Duration::ZERO
        });
        let check = match open(query, &options, skew) {
            Ok(check) => check,
            Err(error) => {
                return self.hub.upgrade()?.update(NETWORK, |it| it.session.fail(self.id, error));
            }
        };
        let mut named = query.tree().stages().ok()?.switches();
        named.retain(|&name| options.venue.as_ref().is_none_or(|it| !it.is_elsewhere(name)));
        let mut checking = Checking {
            check,
            intake: Intake::new(split.clone(), skew),
            clocks: Clocks::new(skew),
            named,
            ports: Names::default(),
            missing_ports: None,
            have_ports_changed: true,
            is_shared: options.venue.is_some(),
        };
        loop {
            let is_last = haul.is_last;
            checking.take(haul, &*self.hub.upgrade()?);
            // While the program is behind, parcels wait in the sessions, where there is a limit.
            while self.deliver(&mut checking)? || is_last {
                std::thread::sleep(PAUSE);
            }
            std::thread::sleep(PAUSE);
            haul = self.fetch()?;
        }
    }

    fn fetch(&self) -> Option<Haul> {
        let hub = self.hub.upgrade()?;
        let state = &mut *hub.state();
        state.readers.get(&self.reader)?;
        let is_last = state.members.get(&NETWORK)?.session.is_stopping(self.id)?;
        let mut haul =
            Haul { is_last, has_remote_switch: state.has_remote_switch, ..Haul::default() };
        for (_, member) in state.members.iter_mut().filter(|(id, _)| **id != NETWORK) {
            let Some(share) = member.session.take_share(self.id) else { continue };
            // A switch that was connected to twice sends everything twice.
            let Some(name) = member.switch_name().filter(|&name| haul.switches.insert(name)) else {
                continue;
            };
            haul.parcels.extend(share.parcels.into_iter().map(|parcel| (name, parcel)));
            haul.complete.extend(share.is_complete.then_some(name));
            haul.is_last &= !share.may_complete;
        }
        Some(haul)
    }

    /// Gives the program as much as it has room for, and says whether there may be more.
    fn deliver(&self, checking: &mut Checking) -> Option<bool> {
        let hub = self.hub.upgrade()?;
        let room = {
            let state = hub.state();
            state.readers.get(&self.reader)?;
            let session = &state.members.get(&NETWORK)?.session;
            (!session.has_ended(self.id)).then(|| session.room(self.id))?
        };
        let (mut outputs, mut has_ended) = (Vec::new(), false);
        while outputs.len() < room
            && !has_ended
            && let Some(output) = checking.check.poll()
        {
            has_ended = output == Output::Ended;
            outputs.push(output);
        }
        let is_full = outputs.len() == room;
        let mut events =
            checking.port_changes(&self.prepared.ports, outputs.contains(&Output::Started));
        events.extend(std::iter::from_fn(|| checking.intake.poll_gap()).map(Event::Gap));
        let mut statistics = checking.check.statistics();
        statistics.gaps = checking.intake.total_gaps();
        let (now, date) = (Instant::now(), date());
        let instant_of = |time: Time| now.checked_sub(date.since(time)).unwrap_or(now);
        hub.update(NETWORK, |member| {
            events.into_iter().for_each(|event| member.session.tell(self.id, event));
            member.session.checked(self.id, (outputs, statistics), instant_of);
            is_full
        })
    }
}

struct Checking {
    check: Box<dyn Check>,
    intake: Intake,
    clocks: Clocks,
    /// The switches that the query names. They are missed even if the monitor has never heard of them.
    named: BTreeSet<SwitchName>,
    ports: Names,
    /// From the start on, the query's ports that no switch has.
    missing_ports: Option<BTreeSet<PortRef>>,
    have_ports_changed: bool,
    /// Whether other processes have some of the switches.
    is_shared: bool,
}

impl Checking {
    fn take(&mut self, Haul { switches, parcels, complete, is_last, .. }: Haul, hub: &Hub) {
        self.intake.set_switches(&Vec::from_iter(&switches | &self.named));
        for (switch, parcel) in parcels {
            self.clocks.note_lead(switch, parcel.lead);
            self.intake.handle_parcel(switch, parcel);
        }
        complete.into_iter().for_each(|switch| self.intake.handle_stop(switch));
        if let Some(verdict) = self.clocks.compare(hub, self.is_shared) {
            self.intake.set_wrong_clock(verdict.map(|it| it.to_string()));
        }
        match is_last {
            true => self.intake.finish(),
            false => self.intake.handle_time(Instant::now(), self.is_shared.then(date)),
        }
        while let Some(step) = self.intake.poll_step() {
            if let Step::Ports(switch, time, ports) = &step {
                self.ports.handle_ports(*switch, *time, ports.clone());
                self.have_ports_changed = true;
            }
            self.check.handle(step);
        }
    }

    fn port_changes(&mut self, wanted: &[PortRef], has_just_started: bool) -> Vec<Event> {
        if has_just_started && !self.is_shared {
            self.missing_ports.get_or_insert_default();
        }
        let missing =
            self.missing_ports.as_mut().filter(|_| std::mem::take(&mut self.have_ports_changed));
        let Some(missing) = missing else { return Vec::new() };
        let change = |port: &PortRef| match self.ports.has(port) {
            true => missing.take(port).map(Event::PortPresent),
            false => missing.insert(port.clone()).then(|| Event::PortMissing(port.clone())),
        };
        wanted.iter().filter_map(change).collect()
    }
}

fn open(query: &Query, options: &Options, skew: Duration) -> Result<Box<dyn Check>, Error> {
    if let Some(venue) = &options.venue {
        return venue
            .open(query)
            .ok_or_else(|| Error::configuration("the cluster was started without this query"));
    }
    let settings = Settings::live(skew, options.why);
    let checker =
        Checker::new(query, settings).map_err(|it| Error::new(ErrorKind::InvalidQuery, it))?;
    Ok(Box::new(checker))
}

fn date() -> Time {
    Time::ZERO + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
