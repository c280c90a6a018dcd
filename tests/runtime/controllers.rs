//! The `proxy` example in front of controllers that others wrote, with real hosts.
//!
//! All of it runs in the switch's network namespace, so loopback and its ports are the test's own.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use varanus::MacAddr;
use varanus_sandbox::{Host, Sandbox, run, wait_until};

use crate::lab::{number_after, skip};
use crate::program::Program;

const FAUCET: &str = "
vlans:
  office: {vid: 100}
dps:
  br0:
    dp_id: 1
    hardware: Open vSwitch
    interfaces:
      1: {native_vlan: office}
      2: {native_vlan: office}
      3: {native_vlan: office}
";

fn installed() -> PathBuf {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("scripts/controllers");
    run(Command::new(script).stderr(Stdio::inherit())).unwrap().trim_end().into()
}

fn os_ken(sandbox: &Sandbox, application: &str) -> Command {
    let mut command = sandbox.command("/usr/bin/osken-manager");
    command.args(["--ofp-listen-host=127.0.0.1", "--ofp-tcp-listen-port=6653"]);
    command.arg(installed().join("samples/os_ken/app").join(application));
    command
}

fn faucet(sandbox: &Sandbox) -> Command {
    std::fs::write(sandbox.path("faucet.yaml"), FAUCET).unwrap();
    let mut command = sandbox.command(installed().join("faucet/bin/osken-manager"));
    command.args(["--ofp-listen-host=127.0.0.1", "--ofp-tcp-listen-port=6653", "faucet.faucet"]);
    command.env("FAUCET_CONFIG", sandbox.path("faucet.yaml"));
    command.env("FAUCET_PROMETHEUS_ADDR", "127.0.0.1");
    command.envs([("FAUCET_LOG", "STDOUT"), ("FAUCET_EXCEPTION_LOG", "STDERR")]);
    command
}

fn ping(from: &Host, to: &Host) -> bool {
    from.run(&format!("ping -c 1 -W 1 {}", to.address())).is_ok()
}

fn ping_all(hosts: &[Host]) {
    for from in hosts {
        for to in hosts.iter().filter(|to| to.address() != from.address()) {
            wait_until("a ping is answered", || Ok(ping(from, to).then_some(()))).unwrap();
        }
    }
}

fn run_behind_the_proxy(controller: impl FnOnce(&Sandbox) -> Command) {
    let sandbox = Sandbox::start().unwrap();
    if !sandbox.can_add_hosts() {
        return skip("network namespaces are not allowed");
    }
    run(sandbox.command("ip").args(["link", "set", "lo", "up"])).unwrap();
    let controller = Program::start(controller(&sandbox));
    sandbox.add_bridge("br0").unwrap();
    sandbox.vsctl(&["set", "bridge", "br0", "other_config:datapath-id=0000000000000001"]).unwrap();
    let host = |n| sandbox.add_host("br0", &format!("h{n}"), n, &format!("10.0.0.{n}/24")).unwrap();
    let hosts = [1, 2, 3].map(host);
    let proxy = Program::example(&sandbox, "proxy", &["ptcp:6654", "tcp:127.0.0.1:6653"]);
    proxy.wait_for("listening");
    let sockets = |state| run(sandbox.command("ss").args(["-Htn", "state", state])).unwrap();
    controller.wait("it listens", |_| sockets("listening").contains(":6653").then_some(()));

    // However slow the controller is today, it learns within the properties' grace.
    sandbox.stop_clock().unwrap();
    sandbox.set_controller("br0", "tcp:127.0.0.1:6654").unwrap();
    proxy.wait("all is installed", |out| (out.matches("installed").count() == 6).then_some(()));
    ping_all(&hosts);
    let flows = || sandbox.ofctl(&["dump-flows", "br0"]).unwrap();
    let mac = |host: &Host| format!("dl_dst={}", MacAddr::new(host.mac()));
    let all_learned = || hosts.iter().all(|host| flows().contains(&mac(host)));
    controller.wait("it learns every host", |_| {
        ping_all(&hosts);
        all_learned().then_some(())
    });
    sandbox.appctl(&["revalidator/purge"]).unwrap();
    sandbox.warp(Duration::from_secs(1)).unwrap();
    ping_all(&hosts);

    let shown = sandbox.appctl(&["ofpp/show"]).unwrap();
    assert_eq!(shown.matches(" matches=0 ").count(), 6, "{shown}{}", proxy.output());
    assert!(number_after("packets=", &shown) >= 36, "{shown}");
    let listening = sockets("listening");
    assert!(listening.lines().all(|line| line.contains(" 127.0.0.1:")), "{listening}");

    for (action, property) in [
        ("output:3", "learning_wrong_port"),
        ("flood", "learning_flood_after_learned"),
        ("in_port", "sent_back_out_of_own_port"),
    ] {
        assert!(!proxy.output().contains(&format!("{property} at ")), "{}", proxy.output());
        let flow = format!("priority=65535,in_port=1,{},actions={action}", mac(&hosts[1]));
        sandbox.ofctl(&["add-flow", "br0", &flow]).unwrap();
        sandbox.appctl(&["revalidator/purge"]).unwrap();
        ping(&hosts[0], &hosts[1]);
        proxy.wait_for(&format!("0000000000000001 {property}: {property} at "));
    }
    let output = proxy.interrupt();
    assert!(!output.contains("disconnected"), "{output}");
    assert!(sandbox.appctl(&["ofpp/show"]).unwrap().contains("no queries"));
    assert!(!controller.output().contains("Traceback"), "{}", controller.output());
}

#[test]
fn os_kens_learning_switch_on_openflow_10_is_quiet_until_it_is_sabotaged() {
    run_behind_the_proxy(|sandbox| os_ken(sandbox, "simple_switch.py"));
}

#[test]
fn os_kens_learning_switch_on_openflow_13_is_quiet_until_it_is_sabotaged() {
    run_behind_the_proxy(|sandbox| os_ken(sandbox, "simple_switch_13.py"));
}

#[test]
fn faucet_is_quiet_until_it_is_sabotaged() {
    run_behind_the_proxy(faucet);
}
