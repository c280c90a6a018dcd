//! One switch of a replay. Its engine runs the queries that are for each switch apart, and exports
//! for those that are network-wide.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use ofpp_engine::{Batch, Coverage, Engine, Options, Prepared, QueryId, Report};
use ofpp_wire::network::{Cursor, Parcel, Record, RecordWriter};
use ofpp_wire::tree::{Stage, Stages, Timeout};
use ofpp_wire::{Match, Overflow, PortRef, Ports, Query, RawMatch, Statistics, SwitchName, Time};

use super::Chunk;
use super::chunk::Event;
use super::names::WatchedNames;
use super::numbers::Numbers;

/// In an exported packet's number, the bits below the one of its file.
const FRAME_BITS: u32 = 48;

/// What a query has to say.
#[derive(Clone, Debug)]
pub enum Finding {
    /// A violation.
    Match(Match),
    /// It reached a cap.
    Overflow(Overflow),
    /// From this time on, no port of this switch bears one of its names.
    PortMissing(PortRef, Time, Option<SwitchName>),
    /// From this time on, one does.
    PortPresent(PortRef, Time, Option<SwitchName>),
}

/// A valid query.
pub(super) struct Entry {
    pub query: Query,
    pub stages: Stages,
    pub is_network_wide: bool,
    /// Whether it is told of copies that are in doubt, which are nothing to a query of arrivals.
    pub observes_egress: bool,
}

impl Entry {
    pub fn prepare(
        &self,
        switch: Option<SwitchName>,
        options: Options,
    ) -> Result<Prepared, String> {
        let tree = self.query.tree();
        let prepared = match self.is_network_wide {
            true => Prepared::export(tree, switch, true),
            false => Prepared::new(tree, options),
        };
        prepared.map_err(|cause| format!("query `{}`: {cause}", tree.name().escape_debug()))
    }
}

pub(super) struct Site {
    pub name: Option<SwitchName>,
    pub engine: Engine,
    /// These two have one for each query.
    installed: Vec<QueryId>,
    pub names: Vec<WatchedNames>,
    /// Whether they have been compared with the input's.
    has_compared_names: bool,
    /// What has been found, short of what is still in the engine.
    findings: VecDeque<(usize, Finding)>,
    pub now: Time,
    ports: Ports,
    numbers: Numbers,
    inputs: Arc<[Option<Arc<str>>]>,
}

impl Site {
    /// The queries start at this time.
    pub fn new(
        name: Option<SwitchName>,
        queries: &[Entry],
        options: Options,
        now: Time,
    ) -> Result<Site, String> {
        // Whoever made the input chose the keys, so they must not know the seed.
        let mut engine = Engine::with_options(RandomState::new().hash_one(()), options);
        let start =
            |it: &Entry| Ok(engine.start(it.prepare(name, options)?, it.query.limits(), now));
        let apart = queries.iter().filter(|it| !it.is_network_wide);
        let memory = apart.map(|it| reach(&it.stages, options.sightings)).max();
        Ok(Site {
            name,
            installed: queries.iter().map(start).collect::<Result<_, String>>()?,
            engine,
            names: queries.iter().map(|it| WatchedNames::new(&it.stages)).collect(),
            has_compared_names: false,
            findings: VecDeque::new(),
            now,
            ports: Ports::default(),
            numbers: Numbers::new(memory.unwrap_or_default()),
            inputs: Arc::default(),
        })
    }

    /// Whether nothing but time has passed here.
    pub fn is_unused(&self) -> bool {
        !self.has_compared_names
    }

    /// Plays its part of a chunk, which lies between two times, and leaves that empty.
    pub fn play(&mut self, chunk: &mut Chunk, (first, last): (Time, Time), queries: &[Entry]) {
        chunk.account.iter().for_each(|account| self.inputs = account.inputs.clone());
        self.numbers.extend(&mut chunk.jumps, last);
        for (batch, time, event) in chunk.events.drain(..) {
            self.show(&batch, (first, time), queries);
            match event {
                Event::Ports(ports) => {
                    self.engine.handle_ports(&ports);
                    self.compare_names(&ports, time, queries);
                    self.ports = ports;
                }
                Event::Doubt(until) => {
                    for (&id, _) in
                        self.installed.iter().zip(queries).filter(|it| it.1.observes_egress)
                    {
                        self.engine.handle_gap_in(id, until);
                    }
                }
            }
        }
        self.show(&chunk.batch, (first, last), queries);
        chunk.batch.clear();
        self.engine.end_parcels();
        self.now = self.now.max(last);
    }

    fn show(&mut self, batch: &Batch, (from, until): (Time, Time), queries: &[Entry]) {
        if !self.has_compared_names && !batch.is_empty() {
            self.compare_names(&Ports::default(), from, queries);
        }
        self.engine.handle_batch(batch);
        self.engine.handle_time(until);
    }

    fn compare_names(&mut self, ports: &Ports, time: Time, queries: &[Entry]) {
        while let Some(earlier) = self.poll_engine(queries) {
            self.findings.push_back(earlier);
        }
        for (index, names) in self.names.iter_mut().enumerate() {
            // Most of a network-wide query's ports are on other switches.
            let changes =
                names.update(ports).into_iter().filter(|_| !queries[index].is_network_wide);
            for (name, is_borne) in changes {
                let finding = if is_borne { Finding::PortPresent } else { Finding::PortMissing };
                self.findings.push_back((index, finding(name, time, self.name)));
            }
        }
        self.has_compared_names = true;
    }

    /// The next finding in time order, with its query's index. Take the parcels first.
    pub fn poll(&mut self, queries: &[Entry]) -> Option<(usize, Finding)> {
        let found = self.findings.pop_front().or_else(|| self.poll_engine(queries));
        if found.is_none() {
            self.numbers.forget(self.now);
        }
        found
    }

    fn poll_engine(&mut self, queries: &[Entry]) -> Option<(usize, Finding)> {
        let (id, report) = self.engine.poll_report()?;
        let index = self.installed.binary_search(&id).ok()?;
        let finding = match report {
            Report::Overflow(overflow) => Finding::Overflow(overflow),
            Report::Match(raw) => Finding::Match(self.locate(&queries[index].query, raw)),
        };
        Some((index, finding))
    }

    /// A match, with its packets where the user can find them.
    fn locate(&self, query: &Query, mut raw: RawMatch) -> Match {
        let (mut inputs, mut arrived) = (Vec::new(), None);
        for packet in raw.packet.iter_mut().chain(raw.sightings.iter_mut().map(|it| &mut it.packet))
        {
            let (place, port) = self.numbers.place(*packet);
            arrived.get_or_insert(port);
            *packet = place.frame;
            inputs.extend(self.inputs.get(place.input as usize).cloned().flatten());
        }
        // Only `--write` needs the port, and it needs the bytes too.
        let arrived = arrived.filter(|_| raw.headers.is_some());
        let name = arrived.and_then(|port| self.ports.names(port).first());
        let arrived = arrived.map(|port| (port, name.map(|name| name.as_str().into())));
        Match::new(query.tree().names().clone(), raw).located(inputs.into(), arrived).on(self.name)
    }

    /// The next parcel, with its query's index. Its packets are numbered for [`Site::exported_place`].
    pub fn poll_parcel(&mut self) -> Option<(usize, Parcel)> {
        let (id, parcel) = self.engine.poll_parcel()?;
        let (mut cursor, mut records) =
            (Cursor::new(parcel.since), RecordWriter::new(parcel.since));
        while let Some(record) = cursor.next(&parcel.records).expect("our own engine wrote them") {
            let (place, _) = self.numbers.place(record.packet);
            records.push(Record {
                packet: u64::from(place.input) << FRAME_BITS | place.frame,
                ..record
            });
        }
        Some((self.installed.binary_search(&id).ok()?, Parcel { records: records.bytes, ..parcel }))
    }

    /// The frame number of a packet that it exported, and the name of its file.
    pub fn exported_place(&self, packet: u64) -> (u64, Option<Arc<str>>) {
        let input = self.inputs.get((packet >> FRAME_BITS) as usize).cloned().flatten();
        (packet & ((1 << FRAME_BITS) - 1), input)
    }

    /// The counters of a query that is not network-wide.
    pub fn counters(&self, query: usize) -> Option<(Statistics, Coverage)> {
        self.engine
            .statistics(self.installed[query])
            .zip(self.engine.coverage(self.installed[query]))
    }
}

/// How long before a match the packets that it names may be.
fn reach(query: &Stages, sightings: bool) -> Duration {
    let after_packet = query.stages.iter().rev().take_while(|stage| stage.negative).count();
    let first = if sightings { 1 } else { query.stages.len() - after_packet };
    let wait = |stage: &Stage| match stage.timeout {
        Timeout::After(duration) => duration,
        Timeout::Passage => Duration::ZERO,
        _ => Duration::MAX,
    };
    query.stages.iter().skip(first).map(wait).fold(Duration::ZERO, Duration::saturating_add)
}
