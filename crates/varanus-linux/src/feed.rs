//! Keeps the tracker supplied with records and ports.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};

use crate::error::{Doing, Error};
use crate::handlers::{Handlers, SOCKETS};
use crate::netlink::{Device, Netlink};
use crate::ovsdb::Database;
use crate::probes::{Probes, check_privileges, has_open_vswitch};
use crate::target::Bridge;
use crate::{Reasons, Target, Topology, Tracker, record};

/// How often to look at what has no event of its own.
const CHORES: Duration = Duration::from_millis(50);
/// A port is in the datapath a moment before it is in the database. The ring waits this long for it.
const PORT_PATIENCE: Duration = Duration::from_secs(1);
/// How long a port that has gone is kept, for its last packets.
const PORT_MEMORY: Duration = Duration::from_millis(200);
const DATAPATH: &str = "ovs-system";

type Recorder = Box<dyn FnMut(&[u8]) + Send>;

/// The sources of what is known of ports.
struct Directory {
    netlink: Netlink,
    bridge: Option<Bridge>,
    /// `None` while the database's server is away.
    database: Option<Database>,
    /// The ports as they are, and when the tracker may forget those that have gone.
    exact: Option<(Topology, Instant)>,
    /// Devices that the database was waited for in vain.
    unlisted: HashSet<u32>,
}

impl Directory {
    fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        [self.netlink.changes()].into_iter().chain(self.database.as_ref().map(AsFd::as_fd))
    }

    fn read(&self) -> Result<Option<(Topology, Vec<Device>)>, Error> {
        let devices = self.netlink.devices().doing("cannot list the devices")?;
        let is_datapath =
            |device: &&Device| device.name == DATAPATH && device.kind == "openvswitch";
        // The datapath may be deleted between the two questions, and then there is another change.
        let ports = devices
            .iter()
            .find(is_datapath)
            .and_then(|it| self.netlink.datapath_ports(it.index).ok());
        let ports = ports.unwrap_or_default();
        let topology = match (&self.bridge, &self.database) {
            (None, _) => Topology::of_namespace(&devices, &ports),
            (Some(_), None) => return Ok(None),
            (Some(Bridge { name, .. }), Some(Database { replica, .. })) => {
                replica.kernel_bridge(name).ok_or_else(|| Error::new("the bridge has gone"))?;
                Topology::of_bridge(name, &devices, &ports, &replica.interfaces())
            }
        };
        Ok(Some((topology, devices)))
    }

    fn update(&mut self, tracker: &mut Tracker, mut changed: bool) -> Result<(), Error> {
        changed |= self.netlink.has_changed();
        match self.database.as_mut().map(Database::has_changed) {
            Some(Err(_)) => self.database = None,
            news => changed |= matches!(news, Some(Ok(true))),
        }
        if changed && let Some((topology, _)) = self.read()? {
            tracker.set_topology(topology.clone().remembering(tracker.topology()));
            let due = self.exact.as_ref().map_or(Instant::now() + PORT_MEMORY, |(_, due)| *due);
            self.exact = Some((topology, due));
        }
        Ok(())
    }

    #[cold]
    fn wait_for(&mut self, device: u32, tracker: &mut Tracker) -> Result<(), Error> {
        let start = Instant::now();
        // A port that is moved to another namespace is announced there, so ask at once.
        let mut changed = true;
        while !self.unlisted.contains(&device) {
            self.update(tracker, std::mem::take(&mut changed))?;
            if tracker.topology().knows(device) {
                break;
            } else if start.elapsed() > PORT_PATIENCE {
                self.unlisted.insert(device);
            }
            wait(self.descriptors().map(|it| (it, PollFlags::IN)), CHORES);
        }
        Ok(())
    }
}

/// Sleeps until one of some descriptors is ready, for at most so long.
pub(crate) fn wait<'a>(
    descriptors: impl Iterator<Item = (BorrowedFd<'a>, PollFlags)>,
    longest: Duration,
) {
    let mut polled: Vec<_> =
        descriptors.map(|(it, flags)| PollFd::from_borrowed_fd(it, flags)).collect();
    // Waking early does no harm, whatever the cause.
    let _ = rustix::event::poll(&mut polled, Timespec::try_from(longest).ok().as_ref());
}

/// The probes on one target, and a tracker for their records.
pub struct Feed {
    /// Its assembler has the passages.
    pub tracker: Tracker,
    probes: Probes,
    target: Target,
    namespace: u64,
    directory: Directory,
    handlers: Handlers,
    /// Sockets that were done with just before a tick. That holds only once the tick is reached.
    done_with: Option<(u32, Vec<u32>)>,
    ticks: u32,
    skipped: u64,
    chores_done: Instant,
    recorder: Option<Recorder>,
}

impl Feed {
    /// Starts watching. When it returns, every packet is being recorded.
    pub fn open(target: &Target) -> Result<Feed, Error> {
        check_privileges()?;
        let (namespace, opened) =
            target.enter(|| io::Result::Ok((Netlink::open()?, File::open(SOCKETS)?)))?;
        let (netlink, sockets) = opened.doing("cannot open a netlink socket")?;
        let connect = |bridge: &Bridge| {
            Database::connect(&bridge.database)
                .doing(format_args!("cannot read {}", bridge.database.display()))
        };
        let (bridge, database) =
            (target.bridge.clone(), target.bridge.as_ref().map(connect).transpose()?);
        let directory =
            Directory { netlink, bridge, database, exact: None, unlisted: HashSet::new() };
        let (topology, devices) = directory.read()?.unwrap_or_default();
        let is_remote = |device: &&Device| {
            ["vlan", "macvlan", "ipvlan"].contains(&&*device.kind) && device.lower.is_none()
        };
        for device in devices.iter().filter(is_remote) {
            tracing::warn!(device = ?device.name, "its packets arrive in another namespace, and are not seen");
        }

        let mut probes = Probes::attach(namespace as u32)?;
        // These are from before all the programs were there.
        while probes.ring.next().is_some() {}
        let mut tracker = Tracker::new(probes.reasons.clone());
        tracker.is_blind_to_ovs = !probes.with_ovs;
        tracker.boot = ofpp_agent::wall::origin();
        tracker.set_topology(topology);
        Ok(Feed {
            tracker,
            skipped: probes.skipped(),
            probes,
            target: target.clone(),
            namespace,
            directory,
            handlers: Handlers::new(sockets, namespace),
            done_with: None,
            ticks: 0,
            chores_done: Instant::now(),
            recorder: None,
        })
    }

    /// Shows every record to a function too, and gives what a [`Tracker`] needs to read them again.
    pub fn record(&mut self, recorder: impl FnMut(&[u8]) + Send + 'static) -> &Reasons {
        self.recorder = Some(Box::new(recorder));
        &self.probes.reasons
    }

    /// What the target calls itself in OpenFlow.
    pub(crate) fn datapath_id(&self) -> u64 {
        let Directory { bridge, database, .. } = &self.directory;
        let of_bridge = || database.as_ref()?.replica.kernel_bridge(&bridge.as_ref()?.name);
        of_bridge().unwrap_or(self.namespace)
    }

    /// Readable when ports have changed.
    pub(crate) fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.directory.descriptors()
    }

    /// Catches up with the ports, and marks the present in the ring. It fails if the target has gone.
    pub fn tick(&mut self) -> Result<u32, Error> {
        self.directory.update(&mut self.tracker, false)?;
        if self.chores_done.elapsed() > CHORES {
            self.chores_done = Instant::now();
            self.do_chores()?;
        }
        self.ticks = self.ticks.wrapping_add(1);
        self.probes.tick(self.ticks)?;
        Ok(self.ticks)
    }

    /// Whether the tracker has had every record up to a tick.
    pub fn has_reached(&self, tick: u32) -> bool {
        self.tracker.last_tick().wrapping_sub(tick).cast_signed() >= 0
    }

    /// Gives the tracker at most so many records, and none past a tick. Returns how many.
    pub fn read(&mut self, most: usize) -> Result<usize, Error> {
        let last_tick = self.tracker.last_tick();
        for count in 0..most {
            let Some(record) = self.probes.ring.next() else { return Ok(count) };
            if self.directory.bridge.is_some()
                && let Some(device) = self.tracker.unknown_port(&record)
            {
                self.directory.wait_for(device, &mut self.tracker)?;
            }
            if let Some(recorder) = &mut self.recorder {
                recorder(&record);
            }
            self.tracker.handle_record(&record);
            if self.tracker.last_tick() != last_tick {
                drop(record);
                self.note_read_upcalls();
                return Ok(count + 1);
            }
        }
        Ok(most)
    }

    fn do_chores(&mut self) -> Result<(), Error> {
        // Our sockets keep a namespace alive, and with it devices that its deletion should remove.
        if self.target.has_left(self.namespace) {
            return Err(Error::new("the namespace has gone"));
        }
        let directory = &mut self.directory;
        if let (Some(bridge), None) = (&directory.bridge, &directory.database) {
            directory.database = Database::connect(&bridge.database).ok();
            directory.update(&mut self.tracker, true)?;
        }
        if let Some((topology, _)) = directory.exact.take_if(|(_, due)| *due < Instant::now()) {
            self.tracker.set_topology(topology);
        }
        if !self.probes.with_ovs && has_open_vswitch() && self.can_see_ovs() {
            self.probes = Probes::attach(self.namespace as u32)?;
            self.tracker.handle_new_probes(self.probes.reasons.clone());
            (self.tracker.is_blind_to_ovs, self.skipped) = (!self.probes.with_ovs, 0);
        }
        let skipped = self.probes.skipped();
        if std::mem::replace(&mut self.skipped, skipped) != skipped {
            self.tracker.handle_skipped();
        }
        if self.done_with.is_none() {
            let sockets = self.handlers.done_with(self.tracker.upcall_sockets().collect());
            self.done_with = Some((self.ticks.wrapping_add(1), sockets.doing(SOCKETS)?));
        }
        Ok(())
    }

    /// A module is listed before it has finished loading, but has no devices until then.
    fn can_see_ovs(&self) -> bool {
        self.directory
            .netlink
            .devices()
            .is_ok_and(|all| all.iter().any(|device| device.kind == "openvswitch"))
    }

    fn note_read_upcalls(&mut self) {
        if !self.done_with.as_ref().is_some_and(|(tick, _)| self.has_reached(*tick)) {
            return;
        }
        for socket in self.done_with.take().into_iter().flat_map(|(_, sockets)| sockets) {
            let record = record::upcalls_read(socket);
            if let Some(recorder) = &mut self.recorder {
                recorder(&record);
            }
            self.tracker.handle_record(&record);
        }
    }
}
