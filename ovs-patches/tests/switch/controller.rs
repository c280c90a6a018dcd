//! Just enough of a controller to collect what a bridge sends it.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

const OPENFLOW_13: u8 = 4;
const HELLO: u8 = 0;
const SET_CONFIG: u8 = 9;
const PACKET_IN: u8 = 10;
const BARRIER_REQUEST: u8 = 20;
const BARRIER_REPLY: u8 = 21;
const SET_ASYNC: u8 = 28;

pub struct Controller(UnixStream);

impl Controller {
    /// It takes the packet-ins that rules ask for, whole.
    pub fn connect(socket: &Path) -> Controller {
        let stream = UnixStream::connect(socket).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let mut controller = Controller(stream);
        controller.send(HELLO, &[]);
        controller.send(SET_CONFIG, &[0, 0, 0xff, 0xff]);
        controller.packet_ins();
        controller
    }

    /// From now on it also takes the packets whose TTL has expired.
    pub fn ask_for_expired(&mut self) {
        let mut masks = [0; 24];
        masks[3] = 0b111;
        self.send(SET_ASYNC, &masks);
        self.packet_ins();
    }

    /// The bodies of those that have come since the last call.
    pub fn packet_ins(&mut self) -> Vec<Vec<u8>> {
        self.send(BARRIER_REQUEST, &[]);
        let messages = std::iter::repeat_with(|| self.receive());
        let messages = messages.take_while(|(kind, _)| *kind != BARRIER_REPLY);
        messages.filter(|(kind, _)| *kind == PACKET_IN).map(|(_, body)| body).collect()
    }

    fn send(&mut self, kind: u8, body: &[u8]) {
        let header = [OPENFLOW_13, kind, 0, 8 + body.len() as u8, 0, 0, 0, 0];
        self.0.write_all(&[&header, body].concat()).unwrap();
    }

    fn receive(&mut self) -> (u8, Vec<u8>) {
        let mut header = [0; 8];
        self.0.read_exact(&mut header).unwrap();
        let mut body = vec![0; usize::from(u16::from_be_bytes([header[2], header[3]])) - 8];
        self.0.read_exact(&mut body).unwrap();
        (header[1], body)
    }
}
