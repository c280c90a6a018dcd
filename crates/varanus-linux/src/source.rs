//! The thread that drives an agent with a feed, and serves its connections.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread::JoinHandle;
use std::time::Duration;

use ofpp_agent::{Agent, ConnectionId};
use ofpp_engine::Batch;
use ofpp_wire::control::RequestKind;
use ofpp_wire::{Field, Time};
use rustix::event::PollFlags;
use varanus_assembler::Output;

use crate::connection::Connection;
use crate::error::{Doing, Error};
use crate::feed::wait;
use crate::{Feed, Target, memory};

/// The pauses between readings of the ring: after packets, and after none.
const BUSY: Duration = Duration::from_millis(1);
const IDLE: Duration = Duration::from_millis(10);
/// Records between turns of the engine, few enough for their passages to stay in the cache.
const CHUNK: usize = 256;
/// Chunks between turns of the connections.
const MOST_CHUNKS: usize = 256;
/// The cause of a gap for the queries that look past a packet's headers.
const CONTENTS: &str = "a packet's payload could not be read";

/// A running monitor of one target. Dropping it detaches the probes and closes its connections.
#[derive(Debug)]
pub struct Source {
    /// `None` only while it is dropped.
    running: Option<(Sender<UnixStream>, JoinHandle<()>)>,
}

impl Source {
    /// Starts watching. It blocks while the probes are loaded.
    pub fn start(target: &Target) -> Result<Source, Error> {
        let (feed, target) = (Feed::open(target)?, target.clone());
        let (sender, newcomers) = mpsc::channel();
        let run = move || {
            if let Err(error) = Server::new(feed).run(&newcomers) {
                tracing::warn!(%error, "stopped watching {target}");
            }
        };
        let thread = std::thread::Builder::new().name("varanus-linux".into()).spawn(run);
        Ok(Source { running: Some((sender, thread.doing("cannot start a thread")?)) })
    }

    /// A new OpenFlow connection to it. It fails if the source has stopped.
    pub fn connect(&self) -> io::Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair()?;
        match self.running.as_ref().map(|(sender, _)| sender.send(theirs)) {
            Some(Ok(())) => Ok(ours),
            _ => Err(io::ErrorKind::ConnectionRefused.into()),
        }
    }

    /// Whether it has stopped by itself, because its target has gone.
    pub fn has_stopped(&self) -> bool {
        self.running.as_ref().is_none_or(|(_, thread)| thread.is_finished())
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.running.take() {
            drop(sender);
            // A panic there has been printed, and its connections closed.
            let _ = thread.join();
        }
    }
}

/// A message, or the end of a connection. It waits for the passages before it, so that a new query
/// sees none of them, and one that is stopped sees them all.
struct Request {
    connection: ConnectionId,
    message: Option<Vec<u8>>,
    /// The first tick after it came, and then that tick's time.
    tick: Option<u32>,
    time: Option<Time>,
}

struct Server {
    feed: Feed,
    agent: Agent,
    batch: Batch,
    connections: BTreeMap<ConnectionId, Connection>,
    last_connection: u64,
    requests: VecDeque<Request>,
    /// The agent's clock.
    now: Time,
}

impl Server {
    fn new(feed: Feed) -> Server {
        let mut agent = Agent::new(RandomState::new().hash_one(()));
        let origin = feed.tracker.boot;
        agent.set_lead(move || ofpp_agent::wall::lead(origin));
        agent.set_memory_pool(memory::POOL.clone());
        agent.set_known(Field::DropReason);
        agent.set_unknown(Field::Flooded, "the kernel does not say which copies a flood made");
        let (connections, requests) = Default::default();
        Server {
            feed,
            agent,
            batch: Batch::new(),
            connections,
            last_connection: 0,
            requests,
            now: Time::ZERO,
        }
    }

    fn run(mut self, newcomers: &Receiver<UnixStream>) -> Result<(), Error> {
        let mut cap = memory::Cap::new();
        loop {
            cap.renew();
            loop {
                match newcomers.try_recv() {
                    Ok(socket) => self.welcome(socket),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return Ok(()),
                }
            }
            self.receive();
            let pause = self.catch_up()?;
            self.transmit();
            let ports = self.feed.descriptors().map(|descriptor| (descriptor, PollFlags::IN));
            wait(ports.chain(self.connections.values().map(Connection::interest)), pause);
        }
    }

    fn welcome(&mut self, socket: UnixStream) {
        if let Ok(connection) = Connection::new(socket, self.feed.datapath_id()) {
            self.last_connection += 1;
            self.connections.insert(ConnectionId(self.last_connection), connection);
        }
    }

    fn receive(&mut self) {
        self.connections.retain(|&connection, link| {
            let mut add = |message| {
                self.requests.push_back(Request { connection, message, tick: None, time: None })
            };
            link.receive(|message| add(Some(message))).inspect_err(|_| add(None)).is_ok()
        });
    }

    fn transmit(&mut self) {
        self.connections.retain(|&connection, link| {
            let sent = link.transmit(|| self.agent.poll_transmit(connection));
            let end = Request { connection, message: None, tick: None, time: None };
            sent.inspect_err(|_| self.requests.push_back(end)).is_ok()
        });
    }

    /// Reads the ring up to the present, or for a while. Returns how long to pause.
    fn catch_up(&mut self) -> Result<Duration, Error> {
        let tick = self.feed.tick()?;
        for request in self.requests.iter_mut().rev().take_while(|request| request.tick.is_none()) {
            request.tick = Some(tick);
        }
        let mut records = 0;
        for _ in 0..MOST_CHUNKS {
            let read = self.feed.read(CHUNK)?;
            records += read;
            self.advance();
            if read == 0 || self.feed.has_reached(tick) {
                let is_busy = records > 1 || !self.requests.is_empty();
                return Ok(if is_busy { BUSY } else { IDLE });
            }
        }
        Ok(Duration::ZERO)
    }

    /// Gives the agent all that is ready, with the requests in their places.
    fn advance(&mut self) {
        let present = self.feed.tracker.assembler.now();
        for request in self.requests.iter_mut().filter(|request| request.time.is_none()) {
            request.time =
                request.tick.filter(|&tick| self.feed.has_reached(tick)).map(|_| present);
        }
        loop {
            let limit = self.requests.front().and_then(|request| request.time).unwrap_or(Time::MAX);
            let assembler = &mut self.feed.tracker.assembler;
            while let Some(output) = assembler.poll(limit, &mut self.batch) {
                match output {
                    Output::Passages => self.agent.handle_partial_batch(&self.batch, CONTENTS),
                    Output::Gap { cause, until } => self.agent.handle_gap(cause, until),
                    Output::Ports(ports) => self.agent.handle_ports(&ports, self.now),
                }
            }
            self.now = self.now.max(assembler.settled().min(limit));
            // Matches would wait for ever longer if their acknowledgements had to.
            let is_due = |request: &mut Request| {
                self.now >= limit
                    || request.message.as_deref().and_then(RequestKind::of)
                        == Some(RequestKind::Acknowledge)
            };
            let Some(Request { connection, message, .. }) = self.requests.pop_front_if(is_due)
            else {
                return self.agent.handle_timeout(self.now);
            };
            let Some(message) = message else {
                self.agent.handle_disconnect(connection, self.now);
                continue;
            };
            self.agent.handle_message(connection, &message, self.now);
            if let Some(link) = self.connections.get_mut(&connection) {
                link.waiting -= message.len();
            }
        }
    }
}
