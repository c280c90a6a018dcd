//! `varanus proxy`, and switches that connect to the command, over TCP and TLS.

use ofpp_wire::Port;
use varanus_openflow::{Action, FlowMatch, FlowMod, oxm};
use varanus_rt::Listener;
use varanus_sandbox::Options;

use crate::desk::{Ran, Running};
use crate::live::{Lab, next_match, stop};

/// The target that the command says it is listening on.
fn listening(running: &Running) -> String {
    running.err.wait_for("listening").split('"').nth(1).unwrap().into()
}

#[test]
fn the_controller_programs_its_switches_through_the_proxy_and_their_matches_are_printed() {
    let lab = Lab::new(Options::default().share_network());
    lab.add_bridge("br1");
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut controller = runtime.block_on(Listener::bind("ptcp:0", Default::default())).unwrap();
    let to = controller.target().to_owned();
    let proxy = lab.start(&format!("proxy --json reply_lost.sq --listen ptcp:0 --controller {to}"));
    let target = listening(&proxy);
    assert!(target.starts_with("tcp:127.0.0.1:"), "{target}");

    let mut connections = Vec::new();
    for bridge in ["br0", "br1"] {
        lab.sandbox.set_controller(bridge, &target).unwrap();
        runtime.block_on(async {
            let mut switch = controller.accept().await.unwrap();
            let replies = FlowMod::add(FlowMatch::new().with(oxm::IN_PORT, Port::new(2)));
            switch.send(replies.apply([Action::output(Port::LOCAL)])).await.unwrap();
            switch.barrier().await.unwrap();
            connections.push(switch);
        });
        proxy.err.wait_for("installed");
        lab.lose_a_reply(bridge);
        let found = next_match(&proxy);
        let id = lab.sandbox.vsctl(&["get", "bridge", bridge, "datapath_id"]).unwrap();
        assert_eq!(found["switch"].to_string(), id.trim());
        assert_eq!(found["bindings"]["leave"]["locPt"], "local");
    }
    assert_eq!(stop(proxy).exits(1).err.matches("reply_lost: 2 packets, 1 match").count(), 2);
}

#[test]
fn watch_says_how_to_add_a_bridge_safely_and_warns_of_one_that_was_not() {
    let lab = Lab::new(Options::default().share_network());
    lab.add_bridge("br1");
    let watch = lab.start("watch reply_lost.sq ptcp:0");
    let target = listening(&watch);
    lab.add_service_controller(&watch, "br0");
    assert!(!watch.err.wait_for("connected").contains("primary"));
    watch.err.wait_for("installed");
    assert!(lab.sandbox.ofctl(&["dump-flows", "br0"]).unwrap().contains("output:2"));

    lab.sandbox.set_controller("br1", &target).unwrap();
    let warning = watch.err.wait_for("connected as a primary controller");
    let id = lab.sandbox.vsctl(&["get", "bridge", "br1", "datapath_id"]).unwrap();
    assert!(warning.contains(id.trim()) && warning.contains("type=service"), "{warning}");
    stop(watch).exits(0);
}

/// Makes NAME.key and NAME.pem, signed by the CA of that name or else by itself.
fn certify(lab: &Lab, name: &str, ca: Option<&str>) {
    let signing =
        ca.map(|ca| format!("-CA {ca}.pem -CAkey {ca}.key -addext basicConstraints=CA:FALSE"));
    let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    let files = format!("-subj /CN={name} -keyout {name}.key -out {name}.pem");
    let arguments = format!("req -x509 {key} {files} {}", signing.unwrap_or_default());
    Ran::of(&mut lab.desk.program("openssl", &arguments)).exits(0);
}

#[test]
fn tls_admits_only_a_switch_that_the_ca_has_signed() {
    let lab = Lab::new(Options::default().share_network());
    for (name, ca) in
        [("ca", None), ("stranger", None), ("monitor", Some("ca")), ("switch", Some("ca"))]
    {
        certify(&lab, name, ca);
    }
    let present = |name: &str| {
        let files = [format!("{name}.key"), format!("{name}.pem"), "ca.pem".into()];
        let [key, own, ca] = files.map(|file| lab.desk.path(&file).display().to_string());
        lab.sandbox.vsctl(&["set-ssl", &key, &own, &ca]).unwrap();
    };
    let tls = "--private-key monitor.key --certificate monitor.pem --ca-cert ca.pem";
    let watch = lab.start(&format!("watch reply_lost.sq pssl:0 {tls}"));
    present("stranger");
    lab.sandbox.set_controller("br0", &listening(&watch)).unwrap();
    watch.err.wait_for("turned a connection away");

    present("switch");
    watch.err.wait_for("installed");
    lab.lose_a_reply("br0");
    stop(watch).exits(1).prints("reply_lost at");
}

#[test]
fn a_target_that_cannot_be_used_is_named() {
    let desk = crate::desk::Desk::new();
    desk.run("proxy any.sq --listen br0 --controller tcp:127.0.0.1:1").exits(2).says("`br0`");
    desk.run("proxy any.sq --listen ptcp:0 --controller ptcp:1").exits(2).says("`ptcp:1`");
    desk.run("watch any.sq pssl:0 -p absent.key -c a -C b").exits(2).says("absent.key");
}
