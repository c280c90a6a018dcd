//! The start of an OpenFlow connection: hellos, then the switch's identity.

use bytes::Bytes;
use varanus_openflow::{ErrorMessage, Header, Hello, Message, kind};

use super::Link;
use super::socket::promptly;
use crate::{Error, Options};

/// The most messages kept from before the features reply.
const MAX_EARLY: usize = 1024;
const AUXILIARY_ID_AT: usize = 21;

/// A link to a switch that has said who it is.
pub struct Greeted {
    pub link: Link,
    pub version: u8,
    pub datapath_id: u64,
    /// What the switch sent meanwhile, such as packet-ins.
    pub early: Vec<Bytes>,
}

/// The id in a features reply of any version, unless it is an auxiliary connection's.
pub fn datapath_id(message: &[u8]) -> Option<u64> {
    let is_main = message[0] < varanus_openflow::VERSION
        || message.get(AUXILIARY_ID_AT).is_some_and(|&id| id == 0);
    let id = message[Header::LEN..].first_chunk()?;
    (message[1] == kind::FEATURES_REPLY && is_main).then(|| u64::from_be_bytes(*id))
}

fn xid(message: &[u8]) -> Option<u32> {
    Header::decode(message).ok().map(|header| header.xid)
}

async fn receive(link: &mut Link) -> Result<Bytes, Error> {
    loop {
        if let Some(message) = link.step(true).await? {
            return Ok(message);
        }
    }
}

fn queue(link: &mut Link, message: Message) {
    link.queue(&message.encode(0).expect("it is a few bytes long"));
}

/// `opening` gives, for the agreed version, messages to send ahead of the features request. Their
/// answers are among the early messages, even if they are errors.
pub async fn greet(
    mut link: Link,
    versions: &[u8],
    opening: fn(u8) -> Vec<Vec<u8>>,
    options: &Options,
) -> Result<Greeted, Error> {
    let handshake = async move {
        let ours = Hello::new(versions.iter().copied());
        queue(&mut link, ours.clone().into());
        let Ok((_, Message::Hello(theirs))) = Message::decode(&receive(&mut link).await?) else {
            return Err(Error::protocol("the other end did not begin with an OpenFlow hello"));
        };
        let Some(version) = ours.agree(&theirs) else {
            queue(&mut link, Message::Error(ErrorMessage::new(0, 0, Vec::new())));
            link.close().await;
            return Err(Error::protocol(
                "the switch offers no OpenFlow version in common; add OpenFlow13 to the bridge's \
                 `protocols`",
            ));
        };
        let opening = opening(version);
        opening.iter().for_each(|message| link.queue(message));
        link.queue_bare(version, kind::FEATURES_REQUEST);
        let answers_opening = |message: &[u8]| opening.iter().any(|sent| xid(sent) == xid(message));
        let mut early = Vec::new();
        loop {
            let message = receive(&mut link).await?;
            if let Some(datapath_id) = datapath_id(&message) {
                return Ok(Greeted { link, version, datapath_id, early });
            } else if message[1] == kind::ERROR && !answers_opening(&message) {
                return Err(Error::protocol("the other end refused the OpenFlow handshake"));
            } else if !link.handle_echo(&message) && early.len() < MAX_EARLY {
                early.push(message);
            }
        }
    };
    promptly(options, handshake).await
}
