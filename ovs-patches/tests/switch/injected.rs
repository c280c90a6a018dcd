//! Packets that no port received: packet-outs, resumed packets and the switch's own.

use varanus_sandbox::{Daemon, wait_until};

use crate::rig::{Rig, hex, packet};

#[test]
fn a_packet_out_is_an_injected_passage_from_the_port_it_states() {
    let rig = Rig::new(3, "in_port=2,actions=3");
    let mut recorder = rig.record("br0");
    for (port, actions, passage) in [
        ("controller", "2", "controller{injected} -> 2"),
        ("none", "2", "controller{injected} -> 2"),
        ("1", "flood", "1{injected} -> 2{flooded} 3{flooded} local{flooded}"),
        ("2", "table", "2{injected} -> 3"),
        ("1", "dec_ttl,controller", "1{injected} -> controller{nwTtl=63}"),
        ("1", "debug_slow,2,dec_ttl,3", "1{injected} -> 2 3{nwTtl=63}"),
        ("1", "drop", "1{injected} -> drop"),
    ] {
        let packet_out =
            format!("in_port={port},packet={},actions={actions}", hex(&packet(1).bytes()));
        rig.ofctl(&["packet-out", "br0", &packet_out]).unwrap();
        assert_eq!(recorder.passages(), [format!("#1 {passage}")], "{actions}");
    }
}

#[test]
fn a_paused_packet_goes_to_the_controller_and_comes_back_injected() {
    let rig = Rig::new(2, "actions=controller(pause),2");
    let ready = rig.path("resumer.ctl");
    let mut resumer = rig.command("ovs-ofctl");
    resumer
        .args(["-Pnxt_packet_in2", "monitor", "br0", "65534", "resume", "--unixctl"])
        .arg(&ready);
    resumer.stderr(std::process::Stdio::null());
    let _resumer = Daemon::spawn(resumer).unwrap();
    wait_until("the controller listens", || Ok(ready.exists().then_some(()))).unwrap();

    let mut recorder = rig.record("br0");
    rig.send(1, [1]);
    wait_until("the packet is resumed", || Ok(rig.left_by(2).pop())).unwrap();
    assert_eq!(recorder.passages(), ["#1 1 -> controller", "#1 1{injected} -> 2"]);
}

#[test]
fn the_switchs_own_packets_are_injected_at_the_local_port() {
    let rig = Rig::new(2, "");
    let mut recorder = rig.record("br0");
    rig.ovs("vsctl set interface p2 lldp:enable=true");
    let first = wait_until("the switch announces itself", || {
        rig.pass(1000);
        Ok(recorder.passages().into_iter().next())
    });
    assert_eq!(first.unwrap(), "local{injected} -> 2");
}

#[test]
fn a_trace_sends_nothing_and_is_no_event() {
    let rig = Rig::new(2, "actions=flood");
    let mut recorder = rig.record("br0");
    rig.ovs(&format!("appctl ofproto/trace br0 in_port=1 {}", hex(&packet(1).bytes())));
    assert_eq!(recorder.passages(), [""; 0]);
    assert_eq!(rig.left_by(2).len(), 0);
}
