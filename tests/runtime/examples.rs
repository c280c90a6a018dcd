//! The `beside` and `embedded` examples. `controllers` runs the `proxy` one.

use std::time::Duration;

use varanus::openflow::{Action, FlowMatch, FlowMod, Listener, port};
use varanus_sandbox::Packet;

use crate::lab::{Lab, datagram, patient, soon};
use crate::program::Program;

#[tokio::test(flavor = "multi_thread")]
async fn beside_a_controller_only_the_unanswered_ping_is_reported() {
    let lab = Lab::new();
    lab.stop_clock().unwrap();
    let mut listener = Listener::bind(&lab.listening_address("control"), patient()).await.unwrap();
    lab.set_controller("br0", listener.target()).unwrap();
    let mut controller = soon(listener.accept()).await.unwrap();
    let hub = FlowMod::add(FlowMatch::new()).apply([Action::output(port::ALL)]);
    controller.send(hub).await.unwrap();
    controller.barrier().await.unwrap();

    let beside = Program::example(&lab, "beside", &["br0"]);
    beside.wait_for("br0: installed");
    let pings = [1, 2].map(|number| Packet::ping([10, 0, 0, 1], [10, 0, 0, 2], 1, number));
    lab.inject("p1", pings.iter().map(Packet::bytes)).unwrap();
    lab.inject("p2", [pings[0].reply().bytes()]).unwrap();
    lab.warp(Duration::from_secs(3)).unwrap();
    beside.wait_for("br0: 10.0.0.2 did not answer ping 2");
    assert_eq!(beside.interrupt().lines().count(), 2);
    assert!(lab.show().contains("no queries"));
    controller.barrier().await.unwrap();
}

#[test]
fn embedded_in_another_crates_learning_switch_it_catches_a_sabotaged_flow_and_resumes() {
    let lab = Lab::on_loopback();
    lab.stop_clock().unwrap();
    lab.set_flows("br0", "").unwrap();
    lab.add_dummy_port("br0", "p3", 3).unwrap();
    let embedded = Program::example(&lab, "embedded", &["127.0.0.1:0"]);
    let target = embedded.wait_for("listening on ").replace("listening on ", "");
    lab.set_controller("br0", &target).unwrap();
    embedded.wait_for("installed");

    let flows = |lab: &Lab| lab.ofctl(&["dump-flows", "br0"]).unwrap().matches("actions=").count();
    lab.wait_for("the controller takes over", |lab| flows(lab) == 1);
    lab.send(1..2);
    lab.wait_for("the first frame is flooded", |lab| lab.forwarded() == 1);
    lab.inject("p2", [datagram(1).reply().bytes()]).unwrap();
    lab.wait_for("the controller learns", |lab| flows(lab) == 2);
    lab.warp(Duration::from_secs(1)).unwrap();
    lab.send(2..3);
    lab.wait_for("the next is forwarded", |lab| lab.forwarded() == 2);
    assert_eq!(
        (lab.sent("p3").unwrap().len(), lab.counter("learning_wrong_port", "matches")),
        (1, 0)
    );

    lab.appctl(&["bridge/reconnect", "br0"]).unwrap();
    embedded.wait_for("disconnected");
    // The switch's back-off runs on its own clock.
    lab.wait_for("the switch connects again", |lab| {
        lab.warp(Duration::from_millis(100)).unwrap();
        !lab.show().contains("owner absent") && embedded.output().contains("resumed")
    });
    lab.set_flows("br0", "in_port=1,actions=output:3").unwrap();
    lab.send(3..4);
    embedded.wait_for("a frame for port 2 went to 3");
    assert!(!embedded.output().contains("Error"), "{}", embedded.output());
}

#[test]
fn the_manuals_rust_is_taken_from_the_examples() {
    let squeezed = |text: &str| text.split_whitespace().collect::<String>();
    let examples = [
        include_str!("../../examples/beside.rs"),
        include_str!("../../examples/embedded.rs"),
        include_str!("../../examples/proxy.rs"),
    ];
    let blocks: Vec<_> = include_str!("../../docs/embedding.md").split("```rust").skip(1).collect();
    assert_eq!(blocks.len(), 4);
    for block in blocks.iter().map(|block| block.split_once("```").unwrap().0) {
        assert!(squeezed(&examples.concat()).contains(&squeezed(block)), "{block}");
    }
}
