//! Whole messages.

use crate::layout::{Decoded, Layout};
use crate::{
    ErrorMessage, FlowMod, FlowRemoved, Header, Hello, PacketIn, PacketOut, PortDescription,
    PortStatus, Reader, SwitchFeatures, TooLong, VERSION, kind,
};

const PORT_DESCRIPTION: u16 = 13;
const MORE_FOLLOW: u16 = 1;

/// An OpenFlow 1.3 message, without its transaction id.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    /// Offers versions. It is read whatever its own version is.
    Hello(Hello),
    /// Refuses a message.
    Error(ErrorMessage),
    /// Asks for these bytes back.
    EchoRequest(Vec<u8>),
    /// Gives them back.
    EchoReply(Vec<u8>),
    /// A message of someone's extension.
    Experimenter {
        /// Whose.
        experimenter: u32,
        /// Which of theirs.
        kind: u32,
        /// The rest.
        data: Vec<u8>,
    },
    /// Asks the switch who it is.
    FeaturesRequest,
    /// Says who it is.
    FeaturesReply(SwitchFeatures),
    /// A packet for the controller.
    PacketIn(PacketIn),
    /// A flow has gone.
    FlowRemoved(FlowRemoved),
    /// A port has come, gone or changed.
    PortStatus(PortStatus),
    /// A packet from the controller.
    PacketOut(PacketOut),
    /// Changes the flow tables.
    FlowMod(FlowMod),
    /// Asks for the ports.
    PortsRequest,
    /// Lists ports.
    PortsReply {
        /// Some of them.
        ports: Vec<PortDescription>,
        /// Another reply follows with others.
        more: bool,
    },
    /// Asks for a reply once every earlier message has taken effect.
    BarrierRequest,
    /// They have.
    BarrierReply,
    /// Any other message, or one of another version.
    Other {
        /// Its version byte.
        version: u8,
        /// Its `OFPT_` number.
        kind: u8,
        /// What follows its header.
        body: Vec<u8>,
    },
}

macro_rules! from_body {
    ($($body:ident),*) => {$(
        impl From<$body> for Message {
            fn from(body: $body) -> Message {
                Message::$body(body)
            }
        }
    )*};
}

from_body!(Hello, FlowMod, PacketOut);

impl Message {
    /// Reads one whole message, and its transaction id.
    pub fn decode(message: &[u8]) -> Decoded<(u32, Message)> {
        let r = &mut Reader::new(message);
        let header = Header::read(r)?;
        header.check_length(message)?;
        let Header { version, kind, xid, .. } = header;
        let ports = message[Header::LEN..].starts_with(&PORT_DESCRIPTION.to_be_bytes());
        let other = |r: &mut Reader| Message::Other { version, kind, body: r.rest().into() };
        let message = match kind {
            kind::HELLO => Message::Hello(Hello { version, elements: r.rest().into() }),
            _ if version != VERSION => other(r),
            kind::ERROR => Message::Error(Layout::get(r)?),
            kind::ECHO_REQUEST => Message::EchoRequest(r.rest().into()),
            kind::ECHO_REPLY => Message::EchoReply(r.rest().into()),
            kind::EXPERIMENTER => {
                Message::Experimenter { experimenter: r.u32()?, kind: r.u32()?, data: Vec::get(r)? }
            }
            kind::FEATURES_REQUEST => Message::FeaturesRequest,
            kind::FEATURES_REPLY => Message::FeaturesReply(Layout::get(r)?),
            kind::PACKET_IN => Message::PacketIn(Layout::get(r)?),
            kind::FLOW_REMOVED => Message::FlowRemoved(Layout::get(r)?),
            kind::PORT_STATUS => Message::PortStatus(Layout::get(r)?),
            kind::PACKET_OUT => Message::PacketOut(Layout::get(r)?),
            kind::FLOW_MOD => Message::FlowMod(Layout::get(r)?),
            kind::MULTIPART_REQUEST if ports => get_multipart(r).map(|_| Message::PortsRequest)?,
            kind::MULTIPART_REPLY if ports => {
                Message::PortsReply { more: get_multipart(r)?, ports: Vec::get(r)? }
            }
            kind::BARRIER_REQUEST => Message::BarrierRequest,
            kind::BARRIER_REPLY => Message::BarrierReply,
            _ => other(r),
        };
        r.finish().map(|()| (xid, message))
    }

    /// The message as it goes on the wire.
    pub fn encode(&self, xid: u32) -> Result<Vec<u8>, TooLong> {
        let (kind, body) = match self {
            Message::Hello(hello) => {
                return Header::wrap(hello.version, kind::HELLO, xid, &hello.elements);
            }
            Message::Other { version, kind, body } => {
                return Header::wrap(*version, *kind, xid, body);
            }
            Message::Error(error) => (kind::ERROR, error.to_bytes()),
            Message::EchoRequest(data) => (kind::ECHO_REQUEST, data.clone()),
            Message::EchoReply(data) => (kind::ECHO_REPLY, data.clone()),
            Message::Experimenter { experimenter, kind, data } => (
                kind::EXPERIMENTER,
                [&experimenter.to_bytes()[..], &kind.to_bytes(), data].concat(),
            ),
            Message::FeaturesRequest => (kind::FEATURES_REQUEST, Vec::new()),
            Message::FeaturesReply(features) => (kind::FEATURES_REPLY, features.to_bytes()),
            Message::PacketIn(packet) => (kind::PACKET_IN, packet.to_bytes()),
            Message::FlowRemoved(flow) => (kind::FLOW_REMOVED, flow.to_bytes()),
            Message::PortStatus(status) => (kind::PORT_STATUS, status.to_bytes()),
            Message::PacketOut(packet) => (kind::PACKET_OUT, packet.to_bytes()),
            Message::FlowMod(flow) => (kind::FLOW_MOD, flow.to_bytes()),
            Message::PortsRequest => (kind::MULTIPART_REQUEST, multipart(false)),
            Message::PortsReply { ports, more } => {
                (kind::MULTIPART_REPLY, [multipart(*more), ports.to_bytes()].concat())
            }
            Message::BarrierRequest => (kind::BARRIER_REQUEST, Vec::new()),
            Message::BarrierReply => (kind::BARRIER_REPLY, Vec::new()),
        };
        Header::wrap(VERSION, kind, xid, &body)
    }
}

fn multipart(more: bool) -> Vec<u8> {
    vec![PORT_DESCRIPTION, if more { MORE_FOLLOW } else { 0 }, 0, 0].to_bytes()
}

/// Whether more parts follow.
fn get_multipart(r: &mut Reader) -> Decoded<bool> {
    let (_kind, flags, _padding) = (r.u16()?, r.u16()?, r.u32()?);
    Ok(flags & MORE_FOLLOW != 0)
}
