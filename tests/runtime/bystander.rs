//! The monitor's own connections leave a bridge as they found it.

use ofpp_wire::openflow::kind;
use tokio::net::UnixListener;
use varanus::runtime::{ErrorKind, Event, Monitor, Switch};
use varanus::{Field, Port, varanus};
use varanus_sandbox::{Build, Options};

use crate::account::Account;
use crate::lab::{Lab, datagram, every_packet, patient, soon};
use crate::peer::Peer;

#[derive(Clone, Copy, Debug)]
enum Way {
    ManagementSocket,
    Service,
    Primary,
}

const WAYS: [Way; 3] = [Way::ManagementSocket, Way::Service, Way::Primary];

async fn reach(lab: &Lab, monitor: &Monitor, way: Way) -> Result<Switch, varanus::runtime::Error> {
    let listen =
        async || monitor.listen(&lab.listening_address(&format!("{way:?}"))).await.unwrap();
    match way {
        Way::ManagementSocket => return monitor.connect(&lab.target()).await,
        Way::Service => lab.add_service_controller("br0", &listen().await),
        Way::Primary => lab.set_controller("br0", &listen().await).unwrap(),
    }
    soon(monitor.accept()).await
}

/// The port by which a query sees a packet leave that no flow matches.
async fn fate_of_a_miss(lab: &Lab, switch: &Switch) -> Option<varanus::Value> {
    let query = varanus! { see e: egress | e.inPt = 2, e.outPt != 2 }.untyped();
    let mut events = switch.install(query).await.unwrap();
    lab.inject("p2", [datagram(1).bytes()]).unwrap();
    let Some(Event::Match(found)) = soon(events.next()).await else { panic!("no match") };
    found.get("e", Field::OutPt)
}

fn speak_only(lab: &Lab, protocol: &str) {
    lab.vsctl(&["set", "bridge", "br0", &format!("protocols={protocol}")]).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_table_miss_stays_a_drop_on_every_version_and_kind_of_connection() {
    let lab = Lab::new();
    for protocol in ["OpenFlow10", "OpenFlow11", "OpenFlow12", "OpenFlow13"] {
        speak_only(&lab, protocol);
        for way in WAYS {
            let monitor = Monitor::new(patient());
            let switch = reach(&lab, &monitor, way).await.unwrap();
            lab.appctl(&["revalidator/purge"]).unwrap();
            let fate = fate_of_a_miss(&lab, &switch).await;
            assert_eq!(fate, Some(Port::DROP.into()), "{protocol}, {way:?}");
            let trace = lab.appctl(&["ofproto/trace", "br0", "in_port=2"]).unwrap();
            assert!(trace.contains("Datapath actions: drop"), "{protocol}, {way:?}: {trace}");
            lab.vsctl(&["del-controller", "br0"]).unwrap();
            monitor.close().await;
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_controller_of_openflow_1_0_keeps_its_table_misses_behind_the_proxy_and_beside_a_monitor()
{
    let (lab, monitor) = (Lab::new(), Monitor::new(patient()));
    lab.stop_clock().unwrap();
    let path = lab.path("controller");
    let listener = UnixListener::bind(&path).unwrap();
    let (listen, to) = (lab.listening_address("proxy"), format!("unix:{}", path.display()));
    lab.set_controller("br0", &monitor.proxy(&listen, &to).await.unwrap()).unwrap();
    let mut controller = Peer::accept(&listener, 1).await;
    for switch in [soon(monitor.accept()).await.unwrap(), lab.connect().await] {
        assert_eq!(fate_of_a_miss(&lab, &switch).await, Some(Port::CONTROLLER.into()));
        assert_eq!(controller.receive().await.unwrap()[1], kind::PACKET_IN);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_standalone_bridge_keeps_its_flows_when_a_service_controller_comes_and_goes() {
    let (lab, monitor) = (Lab::new(), Monitor::new(patient()));
    lab.vsctl(&["set-fail-mode", "br0", "standalone"]).unwrap();
    lab.forward();
    let flows = || lab.ofctl(&["--no-stats", "dump-flows", "br0"]).unwrap();
    let before = flows();
    let account = Account::open(&reach(&lab, &monitor, Way::Service).await.unwrap()).await;
    lab.send(0..10);
    assert_eq!((account.close().await, lab.forwarded(), flows()), (10, 10, before.clone()));
    lab.vsctl(&["del-controller", "br0"]).unwrap();
    assert_eq!(flows(), before);
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_switch_logs_an_unknown_vendor_or_any_warning_about_our_messages() {
    for build in [Build::Patched, Build::Stock] {
        let lab = Lab::with(Options::default().build(build));
        for way in WAYS {
            let monitor = Monitor::new(patient());
            let install = async { reach(&lab, &monitor, way).await?.install(every_packet()).await };
            let refusal = soon(install).await.err().map(|error| error.kind());
            assert_eq!(refusal, (build == Build::Stock).then_some(ErrorKind::Unpatched), "{way:?}");
            lab.vsctl(&["del-controller", "br0"]).unwrap();
        }
        let log = lab.log();
        assert!(!log.to_lowercase().contains("vendor") && !log.contains("ofp_msgs"), "{log}");
        assert_eq!(log.contains("error reply"), build == Build::Stock, "{log}");
    }
}
