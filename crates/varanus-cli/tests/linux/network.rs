//! Network-wide queries over the kernel, and clusters whose processes are in namespaces of their own.

use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use varanus_lab::Net;
use varanus_sandbox::{Packet, Sandbox};

use crate::watch::Watch;
use crate::{VARANUS, needs_root};

#[test]
fn the_example_is_quiet_when_healthy_and_finds_each_fault() {
    needs_root!();
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/network/run");
    let told = varanus_sandbox::run(Command::new(example).arg(VARANUS)).unwrap();
    let wide = varanus::catalogue::entries().filter(|entry| entry.is_network_wide());
    for entry in wide {
        assert!(told.contains(&format!("{} matched", entry.name())), "{told}");
    }
    assert!(told.contains("on s1, packet") && told.contains("on s3, packet"), "{told}");
}

#[test]
fn a_kernel_an_agent_and_a_patched_switch_are_one_network() {
    needs_root!();
    let (nets, sandbox) = ([Net::default(), Net::default()], Sandbox::start().unwrap());
    nets.iter().for_each(|net| {
        drop(net.sh("ip link add near type veth peer far; ip link set near up; ip link set far up"))
    });
    sandbox.add_bridge("patched").unwrap();
    sandbox.add_dummy_port("patched", "p1", 1).unwrap();
    let (socket, query) = (sandbox.path("agent"), sandbox.path("everywhere.sq"));
    std::fs::write(
        &query,
        "see p: arrival udp; count 3 distinct p.switch per p.fingerprint over 1min",
    )
    .unwrap();
    let (mut agent, mut watch) = (Command::new(VARANUS), Command::new(VARANUS));
    agent.args(["agent", &nets[1].target(), "--listen", &format!("punix:{}", socket.display())]);
    let mut agent = Watch::spawn(agent);
    agent.until(|_| socket.exists());
    watch.envs(sandbox.environment()).args(["watch", "--json"]).arg(query);
    watch
        .args([format!("own={}", nets[0].target()), format!("far=unix:{}", socket.display())])
        .arg("patched");
    let mut watch = Watch::spawn(watch);
    hears(&mut watch, r#"installed switch="network""#, 1);

    let frame = crate::udp(1, 2).bytes();
    sandbox.inject("p1", [&frame]).unwrap();
    nets.iter().for_each(|net| net.wire("near", false).send(&frame));
    watch.until(|watch| !watch.matches().is_empty());
    assert_eq!(watch.matches()[0]["switch"], "far", "{}", watch.log());
}

const LOST: &str = r#"see a: arrival udp | a.switch = "s1", a.inPt = 1, has a.tpDst
    not see b: arrival within 2s | b.switch = "s2", b.fingerprint = a.fingerprint"#;

/// Two machines with a cable between them, and two bridges that they can both reach.
struct Pair {
    nets: [Net; 2],
    sandbox: Sandbox,
    folder: TempDir,
}

impl Pair {
    fn new() -> Pair {
        let (nets, sandbox) = ([Net::default(), Net::default()], Sandbox::start().unwrap());
        nets[0].sh(&format!("ip link add cable type veth peer cable netns {}", nets[1].id()));
        for (number, net) in (1..).zip(&nets) {
            net.sh(&format!("ip address add 10.9.0.{number}/24 dev cable; ip link set cable up"));
            sandbox.add_bridge(&format!("s{number}")).unwrap();
            sandbox.add_dummy_port(&format!("s{number}"), &format!("p{number}"), 1).unwrap();
        }
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("lost.sq"), LOST).unwrap();
        Pair { nets, sandbox, folder }
    }

    fn start(&self, place: usize, more: &[&str]) -> Watch {
        let mut command = self.nets[place].command(VARANUS);
        command.current_dir(&self.folder).envs(self.sandbox.environment());
        command.args([
            "watch",
            "--json",
            "-v",
            "lost.sq",
            "s1",
            "s2",
            "--place",
            &place.to_string(),
        ]);
        command.args(["--cluster", "10.9.0.1:7100,10.9.0.2:7100"]).args(more);
        Watch::spawn(command)
    }

    /// Twenty packets enter, so that each worker has some, and only those in even places arrive.
    fn lose_half(&self, first: u16, watch: &mut Watch) {
        let packet = |port: u16| {
            Packet::udp(([10, 0, 0, 1], 7), ([10, 0, 0, 2], port))
                .payload(port.to_be_bytes())
                .bytes()
        };
        let ports = first..first + 20;
        self.sandbox.inject("p1", ports.clone().map(packet)).unwrap();
        self.sandbox.inject("p2", ports.clone().step_by(2).map(packet)).unwrap();
        let lost = |watch: &Watch| {
            let certain = watch.matches().into_iter().filter(|it| it.get("uncertain").is_none());
            let all = certain.map(|it| it["bindings"]["a"]["tpDst"].as_u64().unwrap() as u16);
            all.filter(|port| *port >= first).collect::<Vec<_>>()
        };
        watch.until(|watch| lost(watch).len() >= 10);
        assert_eq!(lost(watch), Vec::from_iter(ports.skip(1).step_by(2)));
    }
}

fn hears(watch: &mut Watch, words: &str, times: usize) {
    watch.until(|watch| watch.log().matches(words).count() >= times);
}

#[test]
fn a_cluster_outlives_a_killed_process_and_a_partition_and_says_that_state_was_lost() {
    needs_root!();
    let pair = Pair::new();
    let mut first = pair.start(0, &[]);
    hears(&mut first, "waiting for 10.9.0.2:7100", 1);
    let mut second = pair.start(1, &[]);
    hears(&mut first, r#"installed switch="network""#, 1);
    pair.lose_half(1000, &mut first);

    kill_process(Pid::from_child(&second.child), Signal::KILL).unwrap();
    hears(&mut first, "the link to another process broke", 1);
    second = pair.start(1, &[]);
    hears(&mut first, "the cluster restarted", 1);
    pair.lose_half(2000, &mut first);

    pair.nets[0].sh("ip link set cable down");
    let unseen = Packet::udp(([10, 0, 0, 1], 7), ([10, 0, 0, 2], 9999));
    pair.sandbox.inject("p1", [unseen.bytes()]).unwrap();
    pair.sandbox.inject("p2", [unseen.bytes()]).unwrap();
    [&mut first, &mut second].into_iter().for_each(|it| hears(it, "has made no progress", 1));
    pair.nets[0].sh("ip link set cable up");
    hears(&mut first, "the cluster restarted", 2);
    pair.lose_half(3000, &mut first);

    assert_eq!((first.matches().len(), second.matches().len()), (30, 0));
    for watch in [&mut second, &mut first] {
        kill_process(Pid::from_child(&watch.child), Signal::TERM).unwrap();
        watch.until(|watch| watch.log().contains("network: lost: "));
        assert!(!watch.log().contains("panicked"), "{}", watch.log());
    }
    assert!(first.log().contains("30 matches, state lost 2 times"), "{}", first.log());
}

#[test]
fn processes_that_disagree_do_not_form_a_cluster_and_listen_only_where_they_are_told() {
    needs_root!();
    let pair = Pair::new();
    let (mut first, _second) = (pair.start(0, &[]), pair.start(1, &["--skew", "1s"]));
    hears(&mut first, "10.9.0.2 has another release, or other queries", 1);
    let listening = pair.nets[0].sh("ss -Hltn");
    assert_eq!(
        listening.lines().map(|it| it.split_whitespace().nth(3)).collect::<Vec<_>>(),
        [Some("10.9.0.1:7100")]
    );
}
