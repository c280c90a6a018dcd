//! Any messages can be shown to the decoders, to a switch's agent and to a session, and what those
//! send in return can be read.

use std::time::{Duration, Instant};

use ofpp_agent::{Agent, ConnectionId};
use ofpp_engine::{Arrival, Batch, DropCause, Frame};
use ofpp_wire::control::{Envelope, ErrorCode, Refusal, Reply, Request, VERSIONS};
use ofpp_wire::{DropReason, Field, Port, Ports, Query, Time};
use varanus_openflow::{Action, FlowMatch, FlowMod, Header, Hello, Message, PacketOut, oxm};
use varanus_rt::{Options, QueryHandle, Session};

const SESSION_TOKEN: std::ops::Range<usize> = 16..24;

/// Bits of a transaction id.
const DISCONNECT: u32 = 2;
const GAP: u32 = 4;

/// The input is a stream of messages. The transaction id, which our own messages do not use,
/// chooses what else happens with each.
pub fn check(mut bytes: &[u8]) {
    let (mut switch, mut program) = (Switch::new(), Program::new());
    while let Ok(header) = Header::decode(bytes) {
        let message;
        (message, bytes) = bytes.split_at(usize::from(header.length).min(bytes.len()));
        round_trip(message);
        switch.handle(message, header.xid);
        program.handle(message.into());
    }
}

fn round_trip(message: &[u8]) {
    if let Ok((xid, decoded)) = Message::decode(message)
        && let Ok(again) = decoded.encode(xid)
    {
        assert_eq!(Message::decode(&again), Ok((xid, decoded)));
    }
    let Some(envelope) = Envelope::of(message) else { return };
    if let Ok(request) = Request::decode(message) {
        assert_eq!(Request::decode(&request.encode(&envelope)), Ok(request));
    }
    if let Ok(reply) = Reply::decode(message) {
        assert_eq!(Reply::decode(&reply.encode(&envelope)), Ok(reply));
    }
}

struct Switch {
    agent: Agent,
    now: Time,
}

impl Switch {
    fn new() -> Switch {
        let (mut agent, mut ports) = (Agent::new(0), Ports::default());
        ports.add(Port::new(1), ["lan", "inside"]);
        agent.handle_ports(&ports, Time::ZERO);
        agent.set_known(Field::DropReason);
        Switch { agent, now: Time::ZERO }
    }

    /// Takes a message, perhaps has a gap, and then sees a packet.
    fn handle(&mut self, message: &[u8], choices: u32) -> Vec<Vec<u8>> {
        let connection = ConnectionId((choices & 1).into());
        self.now = self.now + Duration::from_secs((choices >> 8 & 0xff).into());
        self.agent.handle_message(connection, message, self.now);
        if choices & GAP != 0 {
            let ahead = Duration::from_secs((choices >> 16 & 0xf).into());
            self.agent.handle_gap(&format!("cause {}", choices >> 20 & 0xf), self.now + ahead);
        }
        let mut batch = Batch::new();
        let packet = batch.arrival(Arrival::new(self.now, Port::new(1)), Frame::ethernet(&[0; 14]));
        batch.dropped(packet, DropCause::new(DropReason::Meter, "too fast"));
        self.agent.handle_batch(&batch);
        if choices & DISCONNECT != 0 {
            self.agent.handle_disconnect(connection, self.now);
        }
        let sent: Vec<_> = std::iter::from_fn(|| self.agent.poll_transmit(connection)).collect();
        for reply in &sent {
            let read = Reply::decode(reply).expect("the switch's messages can be read");
            assert!(!matches!(read, Reply::Unknown(_)));
        }
        sent
    }
}

struct Program {
    session: Session,
    query: QueryHandle,
    token: Vec<u8>,
    sent: Vec<Vec<u8>>,
}

impl Program {
    fn new() -> Program {
        thread_local! {
            static QUERY: Query = varanus::varanus! {
                see a: arrival | a.inPt in [1, 9];
                see b: egress | b.inPt = a.inPt
            };
        }
        let mut session = Session::new(Options::default().owner("fuzzed"));
        let query = QUERY.with(|query| session.install(query)).unwrap();
        session.handle_connected(4);
        let greeting = session.poll_transmit().unwrap();
        Program { session, query, token: greeting[SESSION_TOKEN].into(), sent: vec![greeting] }
    }

    fn handle(&mut self, mut message: Vec<u8>) {
        // The token is random, and a message without it would get no further.
        if let Some(token) = message.get_mut(SESSION_TOKEN) {
            token.copy_from_slice(&self.token);
        }
        self.session.handle_message(&message, Instant::now());
        while let Some(event) = self.session.poll_event(self.query) {
            assert!(!event.to_string().is_empty());
        }
        if self.session.error().is_some() {
            self.session.handle_connected(4);
        }
        while let Some(request) = self.session.poll_transmit() {
            Request::decode(&request).expect("the session's messages can be read");
            self.sent.push(request);
        }
    }
}

/// Each side of a whole conversation, with a switch that speaks up to this version.
fn conversation(newest: u16) -> [Vec<u8>; 2] {
    let (mut switch, mut program) = (Switch::new(), Program::new());
    let mut replies = Vec::new();
    for turn in 0..16 {
        match turn {
            3 => program.session.request_statistics(),
            4 => program.session.request_list(),
            6 => program.session.stop(program.query),
            _ => {}
        }
        let Some(request) = program.sent.get(turn) else { break };
        let envelope = Envelope::of(request).unwrap();
        let answers = if envelope.version > newest {
            let refusal = Refusal { request: None, code: ErrorCode::Version, text: String::new() };
            vec![Reply::Error(refusal).encode(&Envelope { version: newest, ..envelope })]
        } else {
            switch.handle(request, GAP)
        };
        for reply in answers {
            replies.extend(&reply);
            program.handle(reply);
        }
    }
    [program.sent.concat(), replies]
}

/// A conversation in each version, and a controller's messages.
pub fn seeds() -> Vec<Vec<u8>> {
    let actions =
        [Action::set_field(oxm::TCP_DST, 80), Action::PushVlan(0x8100), Action::output(1)];
    let flow = FlowMod::add(FlowMatch::new().with(oxm::ETH_TYPE, 0x800)).apply(actions.clone());
    let plain: [Message; 4] = [
        Hello::new([1, 4]).into(),
        flow.goto_table(1).into(),
        PacketOut::new(vec![0; 14], actions).into(),
        Message::PortsRequest,
    ];
    let plain = plain.iter().map(|message| message.encode(0).unwrap());
    plain.chain(VERSIONS.flat_map(conversation)).collect()
}
