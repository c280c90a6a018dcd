//! DPDK and AF_XDP ports, on veth pairs.

use std::net::UdpSocket;

use ofpp_wire::{Field, Value};
use varanus_sandbox::{Build, Driver, Options, wait_until};

use crate::rig::Rig;

/// A switch that has both drivers, unless this user cannot run them.
fn start() -> Option<Rig> {
    if !rustix::process::geteuid().is_root() {
        // The test harness would hide `eprintln!`.
        let notice = b"SKIPPED: DPDK and AF_XDP ports need root\n";
        std::io::Write::write_all(&mut std::io::stderr(), notice).unwrap();
        return None;
    }
    let prefix = Build::Patched.make_with(None, &[Driver::Dpdk, Driver::AfXdp]).unwrap();
    // Otherwise libxdp would use the machine's BPF file system, and DPDK its `/var/run`.
    let options = Options::default().prefix(prefix).variable("LIBXDP_SKIP_DISPATCHER", "1");
    Some(Rig::start(options.variable("RUNTIME_DIRECTORY", env!("CARGO_TARGET_TMPDIR"))))
}

/// Takes two hosts' ports over with `settings`, and has the switch lose a reply between them.
fn assert_a_lost_reply_is_seen(rig: &Rig, settings: impl Fn(&str) -> String) {
    rig.bridge("br0", [], "");
    let [client, server] = [1, 2].map(|port| {
        let name = format!("h{port}");
        let host = rig.add_host("br0", &name, port, &format!("10.0.0.{port}/24")).unwrap();
        rig.ovs(&format!("vsctl del-port {name}"));
        let settings = settings(&name);
        rig.add_port("br0", &name, port, &settings.split(' ').collect::<Vec<_>>()).unwrap();
        host
    });
    client.learn(&server).and(server.learn(&client)).unwrap();
    rig.flows("br0", "in_port=1,udp,actions=dec_ttl,2");
    let mut monitor = rig.monitor("br0");
    monitor.install(
        "see asked: egress udp | asked.outPt = 2, asked.nwTtl = 63;
         see reply: arrival within 60 | reply.tpDst = asked.tpSrc;
         see lost: egress same | lost.outPt = drop",
    );

    let asking = client.enter(|| UdpSocket::bind("10.0.0.1:4000")).unwrap().unwrap();
    let answering = server.enter(|| UdpSocket::bind("10.0.0.2:53")).unwrap().unwrap();
    answering.set_nonblocking(true).unwrap();
    let (_, asker) = wait_until("a request is forwarded", || {
        asking.send_to(b"question", "10.0.0.2:53")?;
        Ok(answering.recv_from(&mut [0; 16]).ok())
    })
    .unwrap();
    answering.send_to(b"answer", asker).unwrap();
    assert_eq!(monitor.next_match().get("reply", Field::TpDst), Some(Value::from(4000u32)));
}

#[test]
fn a_query_matches_on_dpdk_ports() {
    let Some(rig) = start() else { return };
    // No huge pages, no devices and no files: nothing outside the sandbox is touched.
    let extra = "other_config:dpdk-extra=\
        \"--no-huge --legacy-mem -m 1024 --no-pci --no-shconf --no-telemetry\"";
    let settings = ["other_config:dpdk-init=true", "other_config:per-port-memory=true", extra];
    rig.vsctl(&[&["set", "open_vswitch", "."][..], &settings].concat()).unwrap();
    assert_a_lost_reply_is_seen(&rig, |name| {
        format!("type=dpdk options:dpdk-devargs=net_af_packet_{name},iface={name}")
    });
}

#[test]
fn a_query_matches_on_af_xdp_ports() {
    let Some(rig) = start() else { return };
    assert_a_lost_reply_is_seen(&rig, |_| "type=afxdp options:xdp-mode=generic".into());
}
