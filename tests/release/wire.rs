//! A conversation between the released runtime and the released switch, from its bytes.

use ofpp_agent::{Agent, ConnectionId};
use ofpp_engine::{Arrival, Batch, Frame};
use ofpp_wire::control::{Envelope, Reply, Request};
use varanus::{Port, Time};

use crate::from_hex;

fn conversation() -> impl Iterator<Item = (&'static str, Vec<u8>)> {
    let lines = include_str!("stored/conversation.txt").lines();
    lines.map(|line| line.split_once(' ').unwrap()).map(|(what, hex)| (what, from_hex(hex)))
}

#[test]
fn each_message_reads_and_is_written_again_with_the_same_bytes() {
    for (what, bytes) in conversation().filter(|(what, _)| *what != "packet") {
        let envelope = Envelope::of(&bytes).unwrap();
        let again = match what {
            ">" => Request::decode(&bytes).unwrap().encode(&envelope),
            _ => Reply::decode(&bytes).unwrap().encode(&envelope),
        };
        assert_eq!((envelope.version, again), (1, bytes));
    }
}

/// A reply without what one switch may choose differently from another.
fn essence(message: &[u8]) -> (Envelope, Reply) {
    let mut reply = Reply::decode(message).unwrap();
    match &mut reply {
        Reply::Features(features) => features.incarnation = 0,
        Reply::Installed(installed) => installed.position.installation = 0,
        Reply::Listed(Some(listed)) => listed.statistics.memory = 0,
        Reply::Statistics(statistics)
        | Reply::Removed(statistics)
        | Reply::Stopped { statistics, .. } => statistics.memory = 0,
        _ => {}
    }
    (Envelope::of(message).unwrap(), reply)
}

#[test]
fn todays_agent_answers_as_the_released_one_did() {
    let (mut agent, connection, mut answers) = (Agent::new(1), ConnectionId(1), 0);
    for (what, bytes) in conversation() {
        match what {
            ">" => assert!(agent.handle_message(connection, &bytes, Time::ZERO)),
            "<" => {
                assert_eq!(essence(&agent.poll_transmit(connection).unwrap()), essence(&bytes));
                answers += 1;
            }
            _ => {
                let mut batch = Batch::new();
                batch.arrival(Arrival::new(Time::ZERO, Port::new(1)), Frame::ethernet(&bytes));
                agent.handle_batch(&batch);
            }
        }
    }
    assert_eq!(agent.poll_transmit(connection), None);
    assert!(answers >= 10, "{answers}");
}
