//! The example firewall and its properties, unchanged, on an unpatched switch in real time.
//!
//! A packet-out that sends nothing never reaches the kernel. Two of the bugs show only as such
//! packet-outs, so it takes the catalogue's properties, which wait for the packet, to catch them.

#[path = "../../../../examples/firewall/controller.rs"]
mod controller;
#[path = "../../../../examples/firewall/properties.rs"]
mod properties;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use controller::{Bug, Firewall};
use example_harness::Controller;
use properties::{BlockedHostForwarded, OutgoingLost, ReplyLost, UnsolicitedForwarded};
use varanus::catalogue::{FirewallOutgoingLost, FirewallReplyLost};
use varanus::openflow::Listener;
use varanus::runtime::{Event, Monitor, Options};
use varanus_lab::Site;

use crate::ovs::Ovs;

/// How long the controller may hold a packet, on an emulated machine.
const PATIENCE: Duration = Duration::from_secs(5);

async fn control(
    mut listener: Listener,
    mut firewall: Firewall,
) -> Result<(), varanus::runtime::Error> {
    let mut switch = listener.accept().await?;
    let mut outgoing = firewall.connected();
    loop {
        for message in outgoing {
            switch.send(message).await?;
        }
        outgoing = firewall.received(switch.recv().await?.1);
    }
}

#[test]
#[ignore = "runs in the guest"]
fn the_example_firewall_is_quiet_when_correct_and_caught_with_each_bug() {
    let cases = [
        (None, None),
        (Some(Bug::BlockRankedLow), Some("blocked_host_forwarded")),
        (Some(Bug::FirstPacketDropped), Some("firewall_outgoing_lost")),
        (Some(Bug::HoleBackwards), Some("firewall_reply_lost")),
        (Some(Bug::HoleTooWide), Some("unsolicited_forwarded")),
    ];
    let site = Site::new(2);
    let ovs = Ovs::with_bridge(&site, 2, 0);
    let (inside, outside) = (&site.host(1).net, &site.host(2).net);
    inside.sh("ip address add 10.0.0.1/32 dev eth0; ip route add default dev eth0");
    outside.sh("for a in 198.51.100.1 203.0.113.1 192.0.2.1; do ip address add $a/32 dev eth0; done; ip route add default dev eth0");
    let options = || Options::default().keep_alive(Duration::from_secs(60));
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let monitor = Monitor::new(options());
    let switch = runtime.block_on(monitor.connect(&ovs.socket("br0"))).unwrap();

    for (number, (bug, expected)) in cases.into_iter().enumerate() {
        let address = format!("punix:{}", ovs.path(&format!("controller{number}")));
        let listener = runtime.block_on(Listener::bind(&address, options())).unwrap();
        ovs.sh(&format!("ovs-vsctl del-controller br0; ovs-ofctl del-flows br0; ovs-vsctl set-controller br0 {}", listener.target()));
        let controller = runtime.spawn(control(listener, Firewall { bug }));
        ovs.sh("until [ $(ovs-ofctl dump-flows br0 | grep -c actions) = 6 ]; do sleep 0.1; done; ovs-appctl revalidator/purge");
        let queries = [
            BlockedHostForwarded::query().untyped(),
            OutgoingLost::query().untyped(),
            ReplyLost::query().untyped(),
            UnsolicitedForwarded::query().untyped(),
            FirewallOutgoingLost::builder().patience(PATIENCE).query().unwrap().untyped(),
            FirewallReplyLost::builder().patience(PATIENCE).query().unwrap().untyped(),
        ];
        let mut notices = runtime.block_on(async { monitor.install(queries) }).unwrap();
        runtime.block_on(switch.statistics()).unwrap();

        let answers =
            inside.sh("ping -c 3 -i 0.3 -W 2 198.51.100.1 | grep -c 'bytes from' || true");
        assert!(bug.is_some() || answers.trim() == "3", "{answers}");
        let judged = Instant::now() + PATIENCE;
        outside.sh("ping -c 1 -W 1 -I 203.0.113.1 10.0.0.1 || true");
        inside.sh("ping -c 2 -i 0.3 -W 1 192.0.2.1 || true");

        std::thread::sleep(judged.saturating_duration_since(Instant::now()));
        notices.stop();
        let mut fired = BTreeSet::new();
        while let Some(notice) = runtime.block_on(notices.next()) {
            match notice.event() {
                Event::Match(_) => drop(fired.insert(notice.query().to_owned())),
                Event::Installed | Event::Stopped(_) => {}
                other => panic!("{bug:?}: {other}"),
            }
        }
        assert_eq!(fired, expected.map(String::from).into_iter().collect(), "{bug:?}");
        controller.abort();
    }
}
