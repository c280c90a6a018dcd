//! Who talks to whom, and who should get through.

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::Result;
use example_harness::Network;

use crate::controller::Bug;
use crate::hosts::{CLIENT, Hosts, Protocol, SERVER, STRANGER};
use crate::site::BLOCKED;

/// One host's try at reaching another.
struct Attempt {
    what: &'static str,
    /// The seconds of silence before it.
    pause: u64,
    protocol: Protocol,
    from: Ipv4Addr,
    to: Ipv4Addr,
    /// Whether it is answered through a correct firewall.
    answered: bool,
    /// The bugs that turn that round.
    upset_by: &'static [Bug],
}

const ATTEMPTS: [Attempt; 6] = [
    Attempt {
        what: "the client pings the server",
        pause: 0,
        protocol: Protocol::Ping,
        from: CLIENT,
        to: SERVER,
        answered: true,
        upset_by: &[Bug::FirstPacketDropped, Bug::HoleBackwards],
    },
    Attempt {
        what: "the client connects to it over TCP",
        pause: 0,
        protocol: Protocol::Tcp,
        from: CLIENT,
        to: SERVER,
        answered: true,
        upset_by: &[Bug::HoleBackwards],
    },
    Attempt {
        what: "a stranger pings the client",
        pause: 0,
        protocol: Protocol::Ping,
        from: STRANGER,
        to: CLIENT,
        answered: false,
        upset_by: &[Bug::HoleTooWide],
    },
    Attempt {
        what: "the client pings the blocked host",
        pause: 0,
        protocol: Protocol::Ping,
        from: CLIENT,
        to: BLOCKED,
        answered: false,
        upset_by: &[Bug::BlockRankedLow],
    },
    Attempt {
        what: "the server pings the client after 3 s",
        pause: 3,
        protocol: Protocol::Ping,
        from: SERVER,
        to: CLIENT,
        answered: true,
        upset_by: &[Bug::HoleBackwards],
    },
    Attempt {
        what: "and again after 30 s",
        pause: 30,
        protocol: Protocol::Ping,
        from: SERVER,
        to: CLIENT,
        answered: false,
        upset_by: &[],
    },
];

/// Makes every attempt and checks its outcome. Under a bug, only what the bug changed is shown.
pub fn play(network: &mut Network, bug: Option<Bug>) -> Result<()> {
    let hosts = Hosts::add(network)?;
    if bug.is_none() {
        network.note(hosts.description());
    }
    for Attempt { what, pause, protocol, from, to, answered, upset_by } in ATTEMPTS {
        network.wait(Duration::from_secs(pause))?;
        let is_upset = bug.is_some_and(|bug| upset_by.contains(&bug));
        let expected = answered != is_upset;
        let was_answered = hosts.attempt(network, protocol, from, to, expected)?;

        let outcome = format!("{what}: {}", if was_answered { "answered" } else { "no answer" });
        network.check(&outcome, was_answered == expected);
        if bug.is_none() || is_upset {
            network.note(outcome);
        }
    }
    Ok(())
}
