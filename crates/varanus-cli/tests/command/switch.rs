//! `varanus switch`.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use varanus_sandbox::{Build, wait_until};

use crate::desk::{Desk, Ran, Running, VARANUS, repository, skip};

fn sandbox(desk: &Desk, arguments: &str) -> Command {
    let mut command = desk.command(&format!("switch sandbox {arguments}"));
    command.env("VARANUS_SWITCH", Build::Patched.prefix().unwrap()).env("SHELL", "/bin/sh");
    command
}

#[test]
fn the_sources_in_the_command_give_the_checkouts_switch() {
    let checkout = Ran::of(&mut Command::new(repository().join("ovs-patches/build"))).exits(0);
    let carried = Desk::new().run("switch build").exits(0);
    assert_eq!((carried.out, carried.err), (checkout.out, String::new()));
}

#[test]
fn hosts_reach_each_other_and_the_exit_status_is_the_commands() {
    let desk = Desk::new();
    let line = "h3 ping -c1 -W60 10.0.0.1 && h2 ip -brief address show eth0 && exit 7";
    let ran = Ran::of(sandbox(&desk, "--hosts 3 sh -c").arg(line)).exits(7);
    assert_eq!(ran.prints("1 received").prints("10.0.0.2/24").err, "");
}

#[test]
fn another_terminal_can_join_and_nothing_outlives_the_sandbox() {
    let desk = Desk::new();
    for killed in [false, true] {
        let mut first = Running::start(&mut sandbox(&desk, ""));
        let join = first.err.wait_for("another terminal");
        let join = join.split_once(':').unwrap().1.trim();
        let line =
            format!("{join} && h1 ping -c1 -W60 10.0.0.2 && cat $OVS_RUNDIR/ovs-vswitchd.pid");
        let second = Ran::of(desk.program("sh", "-c").arg(line)).exits(0);
        let switch = format!("/proc/{}/exe", second.out.lines().last().unwrap());
        assert!(Path::new(&switch).exists());

        if killed {
            first.signal(Signal::KILL)
        } else {
            first.send(b"exit\n")
        }
        first.end();
        let folder = Path::new(&join[2..]).parent().unwrap();
        let gone = || Ok((!folder.exists() && !Path::new(&switch).exists()).then_some(()));
        wait_until("the sandbox is gone", gone).unwrap();
    }
}

#[test]
fn a_wrong_source_switch_cache_or_command_is_named() {
    let desk = Desk::new();
    desk.run("switch build --source .").exits(2).says("--source needs an Open vSwitch source tree");
    let mut unwritable = desk.command("switch build");
    Ran::of(unwritable.env("XDG_CACHE_HOME", "any.sq")).exits(2).says("any.sq/varanus");
    Ran::of(sandbox(&desk, "").env("VARANUS_SWITCH", ".")).exits(2).says("is not a built switch");
    Ran::of(&mut sandbox(&desk, "--hosts 0 no-such-program")).exits(127).says("no-such-program");
    desk.run("switch sandbox --hosts 255").exits(2).says("255");
}

#[test]
fn watching_a_bridge_that_is_not_there_points_to_the_sandbox() {
    let desk = Desk::new();
    let mut watch = desk.command("watch any.sq br0");
    Ran::of(watch.env("OVS_RUNDIR", desk.path(""))).exits(2).says("`varanus switch sandbox`");
}

/// Run by anyone but root, the other tests show this already.
#[test]
fn hosts_need_no_root() {
    let desk = Desk::new();
    let as_nobody = |line: &str| {
        let ids = "--reuid 65534 --regid 65534 --clear-groups";
        let mut command = desk.program("setpriv", &format!("{ids} {line}"));
        Ran::of(command.env("VARANUS_SWITCH", "switch").env_remove("TMPDIR"))
    };
    let probe = as_nobody("unshare --map-root-user --net true");
    if probe.status != Some(0) {
        return skip(format_args!("cannot try another user: {}", probe.err.trim()));
    }
    // The originals may be in root's home.
    let mut copy = desk.program("sh", "-c");
    copy.args([r#"cp "$0" varanus && cp -r "$1" switch && chmod -R a+rX ."#, VARANUS]);
    Ran::of(copy.arg(Build::Patched.prefix().unwrap())).exits(0);
    as_nobody("./varanus switch sandbox h1 ping -c1 -W60 10.0.0.2").exits(0).prints("1 received");
}
