//! A bridge, and programs that talk to it.

use std::collections::VecDeque;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use ofpp_agent::{Agent, ConnectionId};
use ofpp_engine::Batch;
use ofpp_wire::{Field, Fields, Passage, Port, Query, Time};
use varanus_rt::{Event, Options, QueryHandle, Session};

/// Its nth match is the nth packet.
pub const EVERY_PACKET: &str = "see p: arrival | has p.nwSrc";

pub fn query(source: &str) -> Query {
    let checked = varanus_lang::check_text(source, "q", &[]).unwrap();
    checked.queries[0].compile().into()
}

pub struct Bridge {
    pub agent: Agent,
    pub now: Time,
    pub origin: Instant,
    connections: u64,
    sources: u32,
}

impl Bridge {
    pub fn new() -> Bridge {
        let (agent, origin) = (Agent::new(1), Instant::now());
        Bridge { agent, now: Time::ZERO, origin, connections: 0, sources: 0 }
    }

    pub fn new_connection(&mut self) -> ConnectionId {
        self.connections += 1;
        ConnectionId(self.connections)
    }

    /// Packets on port 1, each from a new source.
    pub fn packets(&mut self, count: u32) {
        let mut batch = Batch::new();
        for _ in 0..count {
            self.sources += 1;
            let source = Ipv4Addr::from(self.sources);
            let arrival = Fields::arrival(Port::new(1)).with(Field::NwSrc, source);
            batch.passage(&Passage { time: self.now, arrival, egress: Vec::new() });
        }
        self.agent.handle_batch(&batch);
    }

    /// Wakes the agent only when it has asked to be woken.
    pub fn wait(&mut self, duration: Duration) {
        self.now = self.now + duration;
        while let Some(deadline) = self.agent.next_deadline().filter(|&due| due <= self.now) {
            self.agent.handle_timeout(deadline);
        }
    }
}

pub struct Program {
    pub session: Session,
    pub connection: ConnectionId,
    /// Messages in flight.
    pub up: VecDeque<Vec<u8>>,
    pub down: VecDeque<Vec<u8>>,
}

impl Program {
    pub fn start(bridge: &mut Bridge, options: Options) -> Program {
        let (mut session, connection) = (Session::new(options), bridge.new_connection());
        session.handle_connected(4);
        Program { session, connection, up: VecDeque::new(), down: VecDeque::new() }
    }

    /// A program whose query has been installed afresh.
    pub fn watching(
        bridge: &mut Bridge,
        options: Options,
        query: &Query,
    ) -> (Program, QueryHandle) {
        let mut program = Program::start(bridge, options);
        let handle = program.install(bridge, query);
        assert_eq!(program.session.poll_event(handle), Some(Event::Installed));
        (program, handle)
    }

    pub fn install(&mut self, bridge: &mut Bridge, query: &Query) -> QueryHandle {
        let handle = self.session.install(query).unwrap();
        self.settle(bridge);
        handle
    }

    /// Delivers at most this many messages each way. False if there were none.
    pub fn deliver(&mut self, bridge: &mut Bridge, limit: usize) -> bool {
        self.up.extend(std::iter::from_fn(|| self.session.poll_transmit()));
        self.down.extend(std::iter::from_fn(|| bridge.agent.poll_transmit(self.connection)));
        let any = !self.up.is_empty() || !self.down.is_empty();
        for message in self.up.drain(..limit.min(self.up.len())) {
            assert!(bridge.agent.handle_message(self.connection, &message, bridge.now));
        }
        let now = bridge.origin + bridge.now.since(Time::ZERO);
        for message in self.down.drain(..limit.min(self.down.len())) {
            assert!(self.session.handle_message(&message, now));
        }
        any
    }

    pub fn settle(&mut self, bridge: &mut Bridge) {
        while self.deliver(bridge, usize::MAX) {}
    }

    /// Every event that there is, or that reading brings.
    pub fn events(&mut self, bridge: &mut Bridge, query: QueryHandle) -> Vec<Event> {
        let mut events = Vec::new();
        loop {
            events.extend(std::iter::from_fn(|| self.session.poll_event(query)));
            if !self.deliver(bridge, usize::MAX) {
                return events;
            }
        }
    }

    /// Both ends see the connection close.
    pub fn disconnect(&mut self, bridge: &mut Bridge) {
        bridge.agent.handle_disconnect(self.connection, bridge.now);
        self.session.handle_disconnected("cut");
    }

    /// What was in flight is lost.
    pub fn reconnect(&mut self, bridge: &mut Bridge) {
        (self.up, self.down) = Default::default();
        self.connection = bridge.new_connection();
        self.session.handle_connected(4);
    }

    pub fn kill(self, bridge: &mut Bridge) {
        bridge.agent.handle_disconnect(self.connection, bridge.now);
    }
}

/// The events in brief, with a range for each run of matches of consecutive packets.
pub fn brief(events: &[Event]) -> String {
    let packet =
        |event: &Event| if let Event::Match(found) = event { found.packet() } else { None };
    let follows = |a: &Event, b: &Event| packet(a).is_some_and(|a| Some(a + 1) == packet(b));
    let word = |run: &[Event]| match (&run[0], packet(&run[0])) {
        (_, Some(first)) => format!("{first}..={}", first + run.len() as u64 - 1),
        (Event::Lost(_) | Event::StateLost(_), _) => format!("{:?}", run[0]),
        (Event::Stopped(last), _) => format!("Stopped({})", last.matches),
        (Event::Failed(error), _) => format!("Failed({:?})", error.kind()),
        (other, _) => format!("{other:?}").split('(').next().unwrap().into(),
    };
    events.chunk_by(follows).map(word).collect::<Vec<_>>().join(" ")
}
