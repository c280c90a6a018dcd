//! TLS with the real switch, in both directions, with certificates from Open vSwitch's `ovs-pki`.

#![cfg(feature = "tls")]

use std::time::Duration;

use ofpp_wire::Query;
use varanus_rt::{Event, Monitor, Options, Switch, Tls};
use varanus_sandbox::{Build, Packet, Sandbox, run, wait_until};

const PATIENCE: Duration = Duration::from_secs(60);

/// A switch with a certificate of one CA, which trusts another: that of `controller`.
fn secured_switch() -> Sandbox {
    let sandbox = varanus_sandbox::Options::default().share_network().start().unwrap();
    let script = Build::Patched.prefix().unwrap().join("source/utilities/ovs-pki.in");
    for task in ["init", "req+sign switch switch", "req+sign controller controller"] {
        let mut pki = sandbox.command("sh");
        pki.current_dir(sandbox.folder()).arg(&script).args([
            "--batch",
            "--dir=pki",
            "--log=pki.log",
        ]);
        run(pki.args(task.split(' '))).unwrap();
    }
    let [key, own, ca] = files(&sandbox, "switch", "controller");
    sandbox.vsctl(&["set-ssl", &key, &own, &ca]).unwrap();
    sandbox.add_bridge("br0").unwrap();
    sandbox.add_dummy_port("br0", "p1", 1).unwrap();
    sandbox
}

fn files(sandbox: &Sandbox, own: &str, trusted: &str) -> [String; 3] {
    [format!("{own}-privkey.pem"), format!("{own}-cert.pem"), format!("pki/{trusted}ca/cacert.pem")]
        .map(|name| sandbox.path(&name).display().to_string())
}

fn monitor(sandbox: &Sandbox, own: &str, trusted: &str) -> Monitor {
    let [key, own, ca] = files(sandbox, own, trusted);
    Monitor::new(
        Options::default().keep_alive(PATIENCE).tls(Tls::from_files(key, own, ca).unwrap()),
    )
}

/// Makes a bridge listen, and gives the target that reaches it.
fn listen(sandbox: &Sandbox, bridge: &str) -> String {
    let label = "listening on port ";
    let earlier = sandbox.log().matches(label).count();
    sandbox.set_controller(bridge, "pssl:0:127.0.0.1").unwrap();
    let port = wait_until("the switch listens", || {
        let log = sandbox.log();
        Ok(log.split(label).nth(earlier + 1).and_then(|it| it.split_once('\n')?.0.parse().ok()))
    });
    let port: u16 = port.unwrap();
    format!("ssl:127.0.0.1:{port}")
}

/// Enough matches to fill many TLS records.
async fn assert_matches_come(sandbox: &Sandbox, switch: &Switch) {
    let file = varanus_lang::check_text("see p: arrival", "any", &[]).unwrap();
    let mut events = switch.install(Query::from(file.queries[0].compile())).await.unwrap();
    let frame = Packet::udp(([10, 0, 0, 1], 1), ([10, 0, 0, 2], 9)).bytes();
    sandbox.inject("p1", std::iter::repeat_n(frame, 5000)).unwrap();
    for packet in 1..=5000 {
        let event = tokio::time::timeout(PATIENCE, events.next()).await.unwrap().unwrap();
        assert_eq!(event.map(|found| found.packet()), Event::Match(Some(packet)));
    }
}

#[tokio::test]
async fn either_end_may_connect_and_each_refuses_a_certificate_of_another_ca() {
    let sandbox = secured_switch();
    let trusted = monitor(&sandbox, "controller", "switch");
    let target = listen(&sandbox, "br0");

    let error = monitor(&sandbox, "controller", "controller").connect(&target).await.unwrap_err();
    assert!(error.to_string().contains("invalid peer certificate"), "{error}");
    monitor(&sandbox, "switch", "switch").connect(&target).await.unwrap_err();
    let refused = || Ok(sandbox.log().contains("certificate verify failed").then_some(()));
    wait_until("the switch says why it refused", refused).unwrap();
    assert_matches_come(&sandbox, &trusted.connect(&target).await.unwrap()).await;

    sandbox.vsctl(&["del-br", "br0"]).unwrap();
    sandbox.add_bridge("br0").unwrap();
    sandbox.add_dummy_port("br0", "p1", 1).unwrap();
    sandbox.set_controller("br0", &trusted.listen("pssl:0").await.unwrap()).unwrap();
    let switch = tokio::time::timeout(PATIENCE, trusted.accept()).await.unwrap().unwrap();
    assert_matches_come(&sandbox, &switch).await;
}

#[tokio::test]
async fn every_connection_after_the_first_to_one_switch_works_at_once() {
    let sandbox = secured_switch();
    sandbox.add_bridge("br1").unwrap();
    let monitor = monitor(&sandbox, "controller", "switch");
    let first = monitor.connect(&listen(&sandbox, "br0")).await.unwrap();
    monitor.connect(&listen(&sandbox, "br1")).await.unwrap();

    let file = varanus_lang::check_text("see p: arrival", "any", &[]).unwrap();
    let mut events = first.install(Query::from(file.queries[0].compile())).await.unwrap();
    let mut next = async || tokio::time::timeout(PATIENCE, events.next()).await.unwrap().unwrap();
    sandbox.appctl(&["bridge/reconnect", "br0"]).unwrap();
    assert!(matches!(next().await, Event::Disconnected(_)));
    assert_eq!(next().await, Event::Resumed);
    let log = sandbox.log();
    assert!(!log.contains("SSL_accept"), "{log}");
}
