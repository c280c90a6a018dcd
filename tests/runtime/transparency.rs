//! What a controller sees through the proxy, beside what it sees without.

use ofpp_wire::openflow::kind;
use tokio::net::UnixListener;
use varanus::runtime::{ErrorKind, Event, Monitor, Notices};
use varanus_sandbox::{Build, Options};

use crate::lab::{Lab, every_packet, patient, soon};
use crate::peer::Peer;

const SET_CONFIG: u8 = 9;
const PORT_STATUS: u8 = 12;
const PACKETS: u16 = 50;

/// Connects the bridge to `target`, acts as its controller, and gives every byte that it was sent.
async fn transcript(
    lab: &Lab,
    target: &str,
    listener: &UnixListener,
    version: u8,
    once_connected: impl AsyncFnOnce(),
) -> Vec<Vec<u8>> {
    // These changed their numbers after OpenFlow 1.0.
    let (statistics, barrier) = if version == 1 { (16, 18) } else { (18, 20) };
    let description: &[u8] = if version == 1 { &[0; 4] } else { &[0; 8] };
    lab.set_controller("br0", target).unwrap();
    let mut controller = Peer::accept(listener, version).await;
    once_connected().await;

    // Varanus's own messages have transaction id 0 too.
    for xid in [0, 1, u32::MAX] {
        assert_eq!(controller.ask(kind::ECHO_REQUEST, xid, &[7; 60_000]).await.len(), 60_008);
        controller.ask(kind::GET_CONFIG_REQUEST, xid, &[]).await;
        controller.ask(statistics, xid, description).await;
        assert_eq!(controller.ask(kind::EXPERIMENTER, xid, &[0x12; 20]).await[1], kind::ERROR);
        assert_eq!(controller.ask(SET_CONFIG, xid, &[]).await[1], kind::ERROR);
    }
    // The first and the last table are both the controller's.
    lab.set_flows("br0", "actions=goto_table:253\ntable=253,actions=controller").unwrap();
    lab.send(0..PACKETS);
    for _ in 0..PACKETS {
        assert_eq!(controller.receive().await.unwrap()[1], kind::PACKET_IN);
    }
    for setting in ["no-forward", "forward"] {
        lab.ofctl(&["mod-port", "br0", "2", setting]).unwrap();
        assert_eq!(controller.receive().await.unwrap()[1], PORT_STATUS);
    }
    assert_eq!(controller.ask(barrier, 0, &[]).await[1], barrier + 1);

    lab.vsctl(&["del-controller", "br0"]).unwrap();
    assert_eq!(controller.receive().await, None);
    // The switch numbers its hellos across all its connections.
    controller.received[0][4..8].fill(0);
    controller.received
}

/// Gives the events of a query that the proxy installed, after its first.
async fn compare(lab: &Lab, version: u8, expect_first: fn(&Event) -> bool) -> Notices {
    let path = lab.path(&format!("controller{version}"));
    let (listener, direct) =
        (UnixListener::bind(&path).unwrap(), format!("unix:{}", path.display()));
    let without = transcript(lab, &direct, &listener, version, async || ()).await;

    let monitor = Monitor::new(patient());
    let mut notices = monitor.install([every_packet()]).unwrap();
    let listen = lab.listening_address(&format!("proxy{version}"));
    let proxy = monitor.proxy(&listen, &direct).await.unwrap();
    let through = transcript(lab, &proxy, &listener, version, async || {
        let first = soon(notices.next()).await.unwrap().into_event();
        assert!(expect_first(&first), "{first}");
    });
    assert!(through.await == without, "the transcripts differ on version {version}");
    assert!(without[1..].iter().all(|message| message[0] == version));
    notices
}

#[tokio::test(flavor = "multi_thread")]
async fn the_controller_gets_the_same_bytes_on_every_openflow_version_while_matches_flow() {
    let lab = Lab::new();
    // An idle switch would send echoes.
    lab.stop_clock().unwrap();
    for version in 1..=6 {
        let mut notices = compare(&lab, version, |first| *first == Event::Installed).await;
        for _ in 0..PACKETS {
            assert!(matches!(soon(notices.next()).await.unwrap().event(), Event::Match(_)));
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stock_switch_is_relayed_and_its_refusal_is_kept_from_the_controller() {
    let lab = Lab::with(Options::default().build(Build::Stock));
    lab.stop_clock().unwrap();
    for version in [1, 4] {
        let unpatched =
            |first: &Event| matches!(first, Event::Failed(it) if it.kind() == ErrorKind::Unpatched);
        drop(compare(&lab, version, unpatched).await);
    }
}
