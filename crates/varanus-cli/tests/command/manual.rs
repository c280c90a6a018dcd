//! The manual's pages say what the command does.

use std::os::unix::fs::symlink;

use crate::desk::{Desk, Running, handshakes, repository, skip};
use crate::page::{blocks, page, span};
use crate::session::Session;

/// A desk with the files that `command.md` gives.
fn with_examples(page: &str) -> Desk {
    let desk = Desk::new();
    desk.write("unanswered.sq", blocks(page, "text").next().unwrap());
    desk.write("arp.jsonl", blocks(page, "json").next().unwrap());
    desk
}

#[test]
fn each_example_prints_what_the_manual_shows() {
    let page = page("command.md");
    let desk = with_examples(&page);
    assert_eq!(blocks(&page, "console").count(), 4);
    for example in blocks(&page, "console") {
        let (command, shown) = example.split_once('\n').unwrap();
        let ran = desk.run(command.strip_prefix("$ varanus ").unwrap());
        let (out, both) = (ran.out.trim_end(), format!("{}{}", ran.out, ran.err));
        assert!([out, both.trim_end()].contains(&shown.trim_end()), "{command}\n{both}");
    }
}

#[test]
fn the_example_trace_reads() {
    let (desk, page) = (Desk::new(), page("inputs.md"));
    desk.write("example", blocks(&page, "json").next().unwrap());
    assert_eq!(desk.run("replay --json reply_lost.sq example").matches(), ["2@2"]);
}

#[test]
fn every_option_is_in_the_manual() {
    let (desk, page) = (Desk::new(), page("command.md"));
    for command in
        ["compile", "explain", "replay", "watch", "proxy", "agent", "status", "switch sandbox"]
    {
        let help = desk.run(&format!("{command} --help")).exits(0).out;
        for option in help.split_whitespace().filter(|word| word.starts_with("--")) {
            assert!(option == "--help" || page.contains(option), "{command} {option}");
        }
    }
}

#[test]
fn the_pipelines_in_the_text_work() {
    let page = page("command.md");
    let desk = with_examples(&page);
    desk.write("handshakes.pcap", handshakes());
    let mut session = Session::start(&desk);
    session.expect(span(&page, "varanus explain --dot"), "");
    session.expect("grep -c '<svg' unanswered.svg", "1");
    let from_a_file = span(&page, "tcpdump -U").replace("-U", "-U -r handshakes.pcap");
    session.expect(&from_a_file, "...: 4 packets, 0 malformed...");
}

#[test]
fn the_service_controller_example_leaves_the_bridge_forwarding() {
    let page = page("command.md");
    let desk = with_examples(&page);
    let (watch, connect) = blocks(&page, "sh").next().unwrap().split_once('\n').unwrap();
    let mut session = Session::start(&desk);
    session.expect("varanus switch sandbox --hosts 0", "...");
    session.expect(&format!("{watch} &"), "...listening...");
    session.expect(connect, "...installed...query=\"unanswered\"...");
    session.expect("ovs-ofctl dump-flows br0", "...actions=NORMAL...");
    session.expect("kill %1; wait", "...");
}

#[test]
fn the_proxy_example_puts_the_query_on_the_switch() {
    let page = page("command.md");
    let desk = with_examples(&page);
    let (proxy, connect) = blocks(&page, "sh").nth(1).unwrap().split_once('\n').unwrap();
    let mut session = Session::start(&desk);
    session.expect("varanus switch sandbox --hosts 0", "...");
    // Anything that speaks OpenFlow will do for a controller.
    session.expect("varanus watch any.sq ptcp:6653 &", "...listening...");
    session.expect(&format!("{proxy} &"), "...listening...");
    session.expect(connect, "...installed...query=\"unanswered\"...");
    session.expect("kill %1 %2; wait", "...");
}

#[test]
fn the_catalogue_pages_commands_work() {
    let (desk, page) = (Desk::new(), page("catalogue.md"));
    desk.write("traffic.pcap", handshakes());
    let lines = blocks(&page, "console").next().unwrap().lines();
    let commands: Vec<_> = lines.map(|line| line.strip_prefix("$ ").unwrap()).collect();
    let [list, print, replay, watch] = commands[..] else { panic!("{commands:?}") };
    let mut session = Session::start(&desk);
    session.expect("varanus switch sandbox --hosts 0", "...");
    session.expect(list, "...syn_unanswered...");
    session.expect(print, "//! ...let ...");
    session.expect(replay, "syn_unanswered matched at 13...");
    session.expect(&format!("{watch} &"), "...installed...");
    session.expect("kill %1; wait", "...");
}

#[test]
fn the_tutorial_goes_as_shown() {
    let (desk, page) = (Desk::new(), page("tutorial.md"));
    desk.write("reply_lost.sq", blocks(&page, "sq").next().unwrap());
    desk.write("pings.jsonl", blocks(&page, "json").next().unwrap());
    desk.write("capture.pcap", handshakes());
    assert_eq!(Session::start(&desk).follow(&page), 11);
}

#[test]
fn the_worked_example_of_deferrals_is_the_compilers() {
    let (desk, page) = (Desk::new(), page("architecture.md"));
    desk.write("reply_lost.sq", blocks(&page, "sq").next().unwrap());
    assert_eq!(Session::start(&desk).follow(&page), 1);
}

#[test]
fn the_switch_pages_commands_make_a_bridge_that_can_be_watched() {
    let (desk, page) = (Desk::new(), page("switch.md"));
    let [build, add_bridge] = blocks(&page, "sh").collect::<Vec<_>>()[..] else { panic!() };
    // `switch build` pays no heed to VARANUS_SWITCH, and the session would not wait for it.
    varanus_sandbox::Build::Patched.make(None).unwrap();
    let mut session = Session::start(&desk);
    session.expect(build, "...");
    session.expect("command -v ovs-vswitchd", ".../varanus/ovs-patched-.../sbin/ovs-vswitchd");
    if has_tap_devices() {
        session.expect("varanus switch sandbox --hosts 0", "...");
        session.expect("ovs-vsctl del-br br0", "");
        session.expect(add_bridge, "");
        session.expect("varanus watch reply_lost.sq br0 &", "...installed...");
        let show = span(&page, "ovs-appctl ofpp/show").replace("[BRIDGE]", "br0");
        session.expect(&show, "...br0:\n  reply_lost: live_runs=...");
        session.expect("kill %1; wait", "...");
    }
}

#[test]
fn a_mininet_topology_runs_on_the_patched_switch() {
    if !has_tap_devices() {
        return;
    }
    let (desk, tutorial, page) = (Desk::new(), page("tutorial.md"), page("switch.md"));
    desk.write("reply_lost.sq", blocks(&tutorial, "sq").next().unwrap());
    symlink(repository().join("examples"), desk.path("examples")).unwrap();
    let mut lines = blocks(&page, "console").next().unwrap().lines();
    let start = lines.next().unwrap().strip_prefix("$ varanus ").unwrap();

    // Mininet keeps a history in the home folder.
    let prefix = varanus_sandbox::Build::Patched.prefix().unwrap();
    let mut start = desk.command(start);
    let mut mininet =
        Running::start(start.env("HOME", desk.path("")).env("VARANUS_SWITCH", prefix));
    mininet.err.wait_for("installed");
    mininet.err.wait_for("installed");
    let typed = lines.filter_map(|line| Some(format!("{}\n", line.strip_prefix("mininet> ")?)));
    mininet.send(typed.collect::<String>().as_bytes());
    let found = mininet.out.wait_for("reply_lost");
    assert!(found.contains("s1") && found.contains("reply.nwSrc = 10.0.0.2"), "{found}");
    mininet.child.stdin = None;
    let ended = mininet.end().exits(0);
    assert_eq!(ended.err.matches(", 0 matches").count(), 1, "s2 is not at fault: {}", ended.err);
}

/// The `netdev` datapath makes one for each bridge.
fn has_tap_devices() -> bool {
    let opened = std::fs::OpenOptions::new().read(true).write(true).open("/dev/net/tun");
    opened.inspect_err(|error| skip(format_args!("/dev/net/tun: {error}"))).is_ok()
}
