//! Two learning switches, a controller and Open vSwitch's own `NORMAL` action, watched by the
//! catalogue's properties.

mod controller;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use example_harness::{BRIDGE, Case, Network};
use varanus::MacAddr;
use varanus::catalogue::{
    LearningFloodAfterLearned, LearningWrongPort, MovedHostSentToOldPort, SentBackOutOfOwnPort,
};
use varanus_sandbox::Packet;

use controller::{Bug, LearningSwitch};

const ALICE: [u8; 4] = [10, 0, 0, 1];
const BOB: [u8; 4] = [10, 0, 0, 2];
const SECOND: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
enum Version {
    Controller(Option<Bug>),
    Normal,
    NormalAgeingFast,
    NormalWithStaticEntry,
}

const CASES: [Case<Version>; 8] = [
    Case {
        name: "correct",
        summary: "the controller as it should be",
        version: Version::Controller(None),
        fires: &[],
    },
    Case {
        name: "forgets-at-once",
        summary: "a destination is kept for one second",
        version: Version::Controller(Some(Bug::ForgetsAtOnce)),
        fires: &["learning_flood_after_learned"],
    },
    Case {
        name: "port-off-by-one",
        summary: "a host is learned at the next port",
        version: Version::Controller(Some(Bug::PortOffByOne)),
        fires: &["learning_wrong_port"],
    },
    Case {
        name: "misses-moves",
        summary: "a known source is not news at any port",
        version: Version::Controller(Some(Bug::MissesMoves)),
        fires: &["learning_wrong_port", "moved_host_sent_to_old_port"],
    },
    Case {
        name: "floods-back",
        summary: "a flood includes the port that the frame came from",
        version: Version::Controller(Some(Bug::FloodsBack)),
        fires: &["sent_back_out_of_own_port"],
    },
    Case {
        name: "normal",
        summary: "Open vSwitch's NORMAL action",
        version: Version::Normal,
        fires: &[],
    },
    Case {
        name: "normal-ageing-fast",
        summary: "NORMAL, with an ageing time of 15 s",
        version: Version::NormalAgeingFast,
        fires: &["learning_flood_after_learned"],
    },
    Case {
        name: "normal-static-entry",
        summary: "NORMAL, with a static entry for a host that moves",
        version: Version::NormalWithStaticEntry,
        fires: &["learning_wrong_port", "moved_host_sent_to_old_port"],
    },
];

fn main() -> ExitCode {
    example_harness::run(&CASES, |network, version| {
        network.add_ports(BRIDGE, 1..=4)?;
        set_up(network, version)?;
        watch(network)?;
        send_traffic(network)
    })
}

fn set_up(network: &mut Network, version: Version) -> Result<()> {
    let switch = network.sandbox();
    match version {
        Version::Controller(bug) => return network.control(LearningSwitch { bug }),
        Version::Normal => {}
        Version::NormalAgeingFast => {
            switch.vsctl(&["set", "bridge", BRIDGE, "other_config:mac-aging-time=15"])?;
        }
        Version::NormalWithStaticEntry => {
            let alice = MacAddr::new(Packet::mac_of(ALICE)).to_string();
            switch.appctl(&["fdb/add", BRIDGE, "p1", "0", &alice])?;
        }
    }
    Ok(switch.set_flows(BRIDGE, "actions=NORMAL")?)
}

fn watch(network: &mut Network) -> Result<()> {
    network.watch(LearningFloodAfterLearned::query(), |it| {
        format!("a frame for {} was flooded", it.frame.dl_dst)
    })?;
    network.watch(LearningWrongPort::query(), |it| {
        let (host, port) = (it.frame.dl_dst, it.learned.in_pt);
        format!("a frame for {host}, at port {port}, went to {}", it.wrong.out_pt)
    })?;
    network.watch(MovedHostSentToOldPort::query(), |it| {
        let (host, port) = (it.stale.dl_dst, it.new.in_pt);
        format!("{host} moved to port {port}, but its frame went to {}", it.stale.out_pt)
    })?;
    network.watch(SentBackOutOfOwnPort::query(), |it| {
        format!("a frame went back out of port {}", it.out.out_pt)
    })
}

fn send_traffic(network: &mut Network) -> Result<()> {
    let who_has_bob = Packet::arp(ALICE, BOB);
    let to_bob = Packet::ping(ALICE, BOB, 1, 1);
    let to_alice = to_bob.reply();

    network.expect_at(1, &who_has_bob, &[2, 3, 4])?;
    network.expect_at(2, &who_has_bob.reply(), &[1])?;
    network.wait(20 * SECOND)?;
    network.expect_at(1, &to_bob, &[2])?;
    network.expect_at(2, &to_alice, &[1])?;
    network.expect_at(1, &who_has_bob, &[2, 3, 4])?;

    // Alice moves to port 4, and later back.
    for port in [4, 1] {
        network.wait(SECOND)?;
        network.expect_at(port, &to_bob, &[2])?;
        network.wait(SECOND)?;
        network.expect_at(2, &to_alice, &[port])?;
    }

    // After a long silence Bob is forgotten, and flooding is right.
    network.wait(400 * SECOND)?;
    network.expect_at(1, &to_bob, &[2, 3, 4])?;
    Ok(())
}
