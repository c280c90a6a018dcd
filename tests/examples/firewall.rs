//! The demo: its verdicts, and its manners on someone's machine.

use std::fs;
use std::io::{Write, stderr};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};

use varanus_sandbox::{Sandbox, run, wait_until};

use crate::program::{StandIns, command, kept_output, output, path};

const WITH_HOSTS: &str = "(real ICMP and TCP, between hosts in network namespaces)";
const WITHOUT_HOSTS: &str = "(network namespaces are not allowed here: frames on dummy ports)";

fn firewall() -> Command {
    command(path("firewall"))
}

fn can_add_hosts() -> bool {
    let allowed = Sandbox::start().unwrap().can_add_hosts();
    if !allowed {
        // libtest does not capture this, so the skip shows.
        stderr().write_all(b"SKIPPED: network namespaces are not allowed\n").unwrap();
    }
    allowed
}

#[test]
fn between_real_hosts_each_bug_fires_its_own_property() {
    if can_add_hosts() {
        assert_eq!(output(&mut firewall(), 0), kept_output("firewall"));
    }
}

#[test]
fn without_namespaces_it_says_so_and_finds_the_same() {
    let refusing = StandIns::new(&[("unshare", "exit 1")]);
    let printed = output(firewall().env("PATH", refusing.path()), 0);
    assert_eq!(printed, kept_output("firewall").replace(WITH_HOSTS, WITHOUT_HOSTS));
}

#[test]
fn hosts_that_say_nothing_are_a_wrong_verdict() {
    if can_add_hosts() {
        let mute = StandIns::new(&[("ping", "exit 1")]);
        let cases = ["correct", "hole-too-wide"];
        let printed = output(firewall().args(cases).env("PATH", mute.path()), 1);
        assert!(printed.contains("WRONG    the client pings the server: no answer"), "{printed}");
        assert!(printed.contains("WRONG    unsolicited_forwarded did not fire"), "{printed}");
        assert!(printed.ends_with("0 of 2 verdicts are right.\n"), "{printed}");
    }
}

#[test]
fn an_unknown_case_is_an_error_that_lists_the_cases() {
    let printed = output(firewall().arg("hole"), 2);
    assert!(printed.contains("no case \"hole\"; the cases are correct, block-"), "{printed}");
}

#[test]
fn a_switch_that_the_machine_runs_is_left_as_it_was() {
    let theirs = Sandbox::start().unwrap();
    theirs.add_bridge("br0").unwrap();
    theirs.set_flows("br0", "in_port=1,actions=output:2").unwrap();
    let state = || {
        let flows = theirs.ofctl(&["dump-flows", "--no-stats", "br0"]);
        [flows, theirs.vsctl(&["show"]), theirs.appctl(&["ofpp/show"])].map(Result::unwrap)
    };
    let before = state();
    output(firewall().arg("correct").envs(theirs.environment()), 0);
    assert_eq!(state(), before);
}

fn descendants(process: u32) -> Vec<u32> {
    let threads = fs::read_dir(format!("/proc/{process}/task")).unwrap();
    let lists = threads.map(|thread| fs::read_to_string(thread.unwrap().path().join("children")));
    let children: Vec<String> = lists.map(Result::unwrap).collect();
    let children = children.iter().flat_map(|list| list.split_whitespace());
    let children = children.map(|child| child.parse().unwrap());
    children.flat_map(|child| [vec![child], descendants(child)].concat()).collect()
}

fn is_running(process: &u32) -> bool {
    fs::read_to_string(format!("/proc/{process}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

#[test]
fn ctrl_c_leaves_no_process_and_no_file() {
    if !can_add_hosts() {
        return;
    }
    // The first ping hangs, so the interrupt comes when everything is up.
    let hanging = StandIns::new(&[("ping", r#": >"$0.started"; exec sleep 600"#)]);
    let temporary = tempfile::tempdir_in("/tmp").unwrap();
    let files = || fs::read_dir(temporary.path()).unwrap().count();
    let mut demo = command("env");
    // A shell starts background jobs with the signal ignored.
    demo.arg("--default-signal=INT").arg(path("firewall")).process_group(0).stdout(Stdio::null());
    let mut demo =
        demo.env("PATH", hanging.path()).env("TMPDIR", temporary.path()).spawn().unwrap();
    let started = hanging.0.path().join("ping.started");
    wait_until("the demo pings", || Ok(started.exists().then_some(()))).unwrap();

    let processes = descendants(demo.id());
    assert_eq!(processes.len(), 6, "two daemons, three namespaces and ping");
    assert_eq!(files(), 1);
    run(Command::new("sh").args(["-c", &format!("kill -INT -{}", demo.id())])).unwrap();

    assert_eq!(demo.wait().unwrap().signal(), Some(2));
    let is_clean = || files() == 0 && !processes.iter().any(is_running);
    wait_until("nothing is left", || Ok(is_clean().then_some(()))).unwrap();
}
