//! Today's agent on a socket of its own, so that a test can give it gaps whenever it likes.

use std::io::{self, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::{Arc, Mutex};

use ofpp_agent::{Agent, ConnectionId};
use ofpp_engine::{Arrival, Batch, Frame};
use ofpp_wire::openflow::{Header, kind};
use ofpp_wire::{Port, Time};

/// A packet matches it, and uncertainly after a gap.
pub const UNINVITED: &str = "not see a: arrival | a.inPt = 2 until see b: arrival | b.inPt = 1";

const CONNECTION: ConnectionId = ConnectionId(1);

struct Shared {
    agent: Agent,
    socket: Option<UnixStream>,
}

/// It serves one connection, and its clock stands still.
#[derive(Clone)]
pub struct StandIn(Arc<Mutex<Shared>>);

impl StandIn {
    pub fn listen(path: &Path) -> StandIn {
        let listener = UnixListener::bind(path).unwrap();
        let stand_in = StandIn(Arc::new(Mutex::new(Shared { agent: Agent::new(1), socket: None })));
        let server = stand_in.clone();
        std::thread::spawn(move || {
            listener.incoming().flatten().for_each(|socket| drop(server.serve(socket)))
        });
        stand_in
    }

    pub fn lose_events(&self, cause: &str) {
        self.call(|agent| agent.handle_gap(cause, Time::ZERO)).unwrap();
    }

    pub fn receive_packet(&self) {
        let mut batch = Batch::new();
        batch.arrival(Arrival::new(Time::ZERO, Port::new(1)), Frame::ethernet(&[0; 14]));
        self.call(|agent| agent.handle_batch(&batch)).unwrap();
    }

    fn call(&self, call: impl FnOnce(&mut Agent)) -> io::Result<()> {
        let Shared { agent, socket } = &mut *self.0.lock().unwrap();
        call(agent);
        let socket = socket.as_mut().expect("the runtime has connected");
        std::iter::from_fn(|| agent.poll_transmit(CONNECTION))
            .try_for_each(|message| socket.write_all(&message))
    }

    fn serve(&self, mut socket: UnixStream) -> io::Result<()> {
        self.0.lock().unwrap().socket = Some(socket.try_clone()?);
        loop {
            let mut message = vec![0; Header::LEN];
            socket.read_exact(&mut message)?;
            message.resize(Header::decode(&message).unwrap().length.into(), 0);
            socket.read_exact(&mut message[Header::LEN..])?;
            let (kind, body): (_, &[u8]) = match message[1] {
                kind::HELLO => (kind::HELLO, &[]),
                kind::FEATURES_REQUEST => (kind::FEATURES_REPLY, &[0; 24]),
                kind::ECHO_REQUEST => (kind::ECHO_REPLY, &[]),
                _ => {
                    self.call(|agent| _ = agent.handle_message(CONNECTION, &message, Time::ZERO))?;
                    continue;
                }
            };
            socket.write_all(&Header::wrap(4, kind, 0, body).unwrap())?;
        }
    }
}
