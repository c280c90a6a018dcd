//! `varanus watch` on a namespace, and `varanus agent`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use tempfile::TempDir;
use varanus_lab::{Net, Site};
use varanus_sandbox::wait_until;

use crate::watch::{Watch, fired};
use crate::{VARANUS, needs_root, udp};

const ANY: &str = "see p: arrival udp | has p.inPt";
const NOBODY: [&str; 3] = ["--reuid=65534", "--regid=65534", "--clear-groups"];

fn varanus() -> Command {
    let mut command = Command::new("setpriv");
    command.args(["--pdeathsig", "KILL", VARANUS]);
    command
}

/// A folder that anyone may enter, with a copy of the command in it.
fn public_copy() -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
    // Another thread's child could hold our own descriptor of the copy, and keep it from running.
    varanus_sandbox::run(Command::new("cp").arg(VARANUS).arg(folder.path())).unwrap();
    folder
}

#[track_caller]
fn refusal(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(2), "{said}");
    said
}

#[test]
fn a_drop_is_reported_in_the_kernels_words_from_within_a_namespace() {
    needs_root!();
    let site = Site::router(2);
    let query = r#"see p: arrival | p.inPt = "p1"; see q: egress same | q.dropReason = "no_route""#;
    let watch = Watch::start(site.net.command(VARANUS), query, &["linux:"]);
    assert!(
        watch.log().contains("watching this network namespace through the kernel"),
        "{}",
        watch.log()
    );
    [udp(1, 2), udp(1, 9)].iter().for_each(|packet| site.route(1, packet));
    let [found] = &watch.stop()[..] else { panic!("there should be one match") };
    assert_eq!(
        (&found["bindings"]["p"]["inPt"], &found["dropWords"]),
        (&11.into(), &"IP_INNOROUTES".into())
    );
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    assert!((now - found["time"].as_f64().unwrap()).abs() < 600.0, "not Unix time: {found}");
}

#[test]
fn the_readme_and_the_tutorial_lead_to_a_match() {
    const START: &str = r#"sudo "$(command -v varanus)" "#;
    needs_root!();
    let line = |page: &str| {
        let page =
            fs::read_to_string(format!("{}/../../{page}", env!("CARGO_MANIFEST_DIR"))).ok()?;
        page.lines().find_map(|line| line.strip_prefix(START)).map(String::from)
    };
    // The guest has no pages.
    let Some(arguments) = line("README.md") else {
        return assert!(std::env::var_os("VARANUS_GUEST").is_some());
    };
    assert_eq!(line("docs/tutorial.md").as_ref(), Some(&arguments));
    let site = Site::router(1);
    site.net.sh("ip route add default via 10.0.1.2");
    let mut command = site.net.command(VARANUS);
    command.args(arguments.split(' ')).arg("--json");
    let mut watch = Watch::spawn(command);
    watch.until(|watch| watch.log().contains("installed"));
    site.net.sh("timeout 0.5 bash -c '</dev/tcp/192.0.2.1/80' || true");
    watch.until(|watch| !watch.matches().is_empty());
    assert_eq!(watch.stop()[0]["bindings"]["syn"]["nwDst"], "192.0.2.1");
}

#[test]
fn a_name_follows_its_port_and_a_missing_one_is_pointed_out() {
    needs_root!();
    let site = Site::bridge(2);
    let queries = r#"query by_port { see p: arrival udp | p.inPt in ["p1", "p9", 77] }
                     query by_bridge { see p: egress udp | p.outPt = "br0" }"#;
    let mut watch = Watch::start(varanus(), queries, &[&site.net.target()]);
    watch.until(|watch| watch.log().contains("p9") && watch.log().contains("77"));
    site.send(1, &udp(1, 2));
    site.net.sh("ip link delete p1");
    Site::plug(&site.net, 1, 31, &site.host(1).net);
    site.net.sh("ip link set p1 master br0");
    site.host(1).net.wire("eth0", false).send(&udp(1, 2).bytes());
    let matches = watch.stop();
    let ports = matches
        .iter()
        .filter(|found| found["query"] == "by_port")
        .map(|found| &found["bindings"]["p"]["inPt"]);
    assert_eq!((ports.collect::<Vec<_>>(), matches.len()), (vec![&11.into(), &31.into()], 4));
}

#[test]
fn a_named_namespace_is_let_go_when_it_is_deleted_and_watched_when_it_is_back() {
    needs_root!();
    let (first, second) = (Site::bridge(2), Site::bridge(2));
    // The names are in a mount namespace of the command's own.
    let script =
        format!("mount -t tmpfs none /run; ip netns attach blue {}; exec \"$@\"", first.net.id());
    let mut command = first.host(1).net.command("unshare");
    command.args(["--mount", "bash", "-ec", &script, "-", VARANUS]);
    let mut watch = Watch::start(command, ANY, &["linux:blue"]);
    first.send(1, &udp(1, 2));
    watch.until(|watch| watch.matches().len() == 1);

    let beside = format!("nsenter --mount --target {} ip netns", watch.child.id());
    first.net.sh(&format!("{beside} delete blue"));
    watch.until(|watch| watch.log().contains("the namespace has gone"));
    first.net.sh(&format!("{beside} attach blue {}", second.net.id()));
    watch.until(|watch| watch.log().contains("state lost"));
    first.send(1, &udp(1, 2));
    second.send(2, &udp(2, 1));
    let ports: Vec<_> =
        watch.stop().iter().map(|found| found["bindings"]["p"]["inPt"].clone()).collect();
    assert_eq!(ports, [11, 12]);
}

#[test]
fn what_is_missing_is_named_with_what_to_do() {
    needs_root!();
    let (net, copy) = (Net::default(), public_copy());
    let watch = |wrapper: &[&str], target: &str| {
        let mut command = net.command(wrapper[0]);
        refusal(command.args(&wrapper[1..]).arg(copy.path().join("varanus")).args([
            "watch",
            "catalogue:syn_unanswered",
            target,
        ]))
    };
    let said = watch(&[&["setpriv"], &NOBODY[..]].concat(), "linux:");
    assert!(said.contains("CAP_BPF and CAP_PERFMON") && said.contains("sudo"), "{said}");
    let said = watch(
        &[
            "unshare",
            "--mount",
            "bash",
            "-ec",
            "mount -t tmpfs none /sys/kernel/btf; exec \"$@\"",
            "-",
        ],
        "linux:",
    );
    assert!(said.contains("CONFIG_DEBUG_INFO_BTF"), "{said}");
    let mut types = fs::read("/sys/kernel/btf/vmlinux").unwrap();
    let name = b"btf_trace_napi_poll\0";
    let at = types.windows(name.len()).position(|window| window == name).unwrap();
    types[at] = b'x';
    let doctored = copy.path().join("types");
    fs::write(&doctored, types).unwrap();
    let script =
        format!("mount --bind {} /sys/kernel/btf/vmlinux; exec \"$@\"", doctored.display());
    let said = watch(&["unshare", "--mount", "bash", "-ec", &script, "-"], "linux:");
    assert!(said.contains("no tracepoint `napi_poll`"), "{said}");
    assert!(
        watch(&["env"], "linux:no-such-one")
            .contains("there is no network namespace at /run/netns/no-such-one")
    );
    for other in ["linux:/proc/self/ns/mnt", "linux:/dev/null"] {
        assert!(watch(&["env"], other).contains("is not a network namespace"), "{other}");
    }
}

#[test]
fn two_capabilities_are_enough_and_the_programs_go_when_the_process_is_killed() {
    needs_root!();
    let (site, copy) = (Site::bridge(2), public_copy());
    let mut command = site.net.command("setpriv");
    command.args(NOBODY).args([
        "--inh-caps=+bpf,+perfmon",
        "--ambient-caps=+bpf,+perfmon",
        "--pdeathsig=KILL",
    ]);
    command.arg(copy.path().join("varanus"));
    let mut watch = Watch::start(command, ANY, &["linux:"]);
    site.send(1, &udp(1, 2));
    watch.until(|watch| watch.matches().len() == 1);

    let descriptors = fs::read_dir(format!("/proc/{}/fdinfo", watch.child.id())).unwrap();
    let about: String =
        descriptors.filter_map(|entry| fs::read_to_string(entry.ok()?.path()).ok()).collect();
    let ours: Vec<u32> = about
        .lines()
        .filter_map(|line| line.strip_prefix("prog_id:")?.trim().parse().ok())
        .collect();
    let loaded = || {
        aya::programs::loaded_programs()
            .flatten()
            .filter(|program| ours.contains(&program.id()))
            .count()
    };
    assert!(loaded() >= 6);
    drop(watch);
    wait_until("the programs have gone", || Ok((loaded() == 0).then_some(()))).unwrap();
}

#[test]
fn an_agent_keeps_an_unprivileged_owners_queries_while_it_is_away() {
    needs_root!();
    let (site, copy) = (Site::bridge(2), public_copy());
    let socket = copy.path().join("agent.sock").display().to_string();
    let mut command = varanus();
    command.args([
        "agent",
        &site.net.target(),
        "--listen",
        &format!("punix:{socket}"),
        "--group",
        "65534",
    ]);
    let mut agent = Watch::spawn(command);
    agent.until(|agent| agent.log().contains("listening"));
    let as_user = |ids: [&str; 3]| {
        let mut command = Command::new("setpriv");
        command.args(ids).arg("--pdeathsig=KILL").arg(copy.path().join("varanus"));
        command
    };
    let mut stranger = as_user(["--reuid=65533", "--regid=65533", "--clear-groups"]);
    assert!(
        refusal(stranger.args(["watch", "catalogue:syn_unanswered", &socket]))
            .contains("Permission denied")
    );

    let query = "see p: arrival udp | p.inPt = 11; see q: arrival udp | q.nwSrc = p.nwDst";
    let first = Watch::start(as_user(NOBODY), query, &[&socket, "--owner=me", "--keep"]);
    site.send(1, &udp(1, 2));
    assert!(first.stop().is_empty());
    site.send(2, &udp(2, 1));
    let status = varanus_sandbox::run(as_user(NOBODY).args(["status", &socket])).unwrap();
    let figures = "see p: 1 event, see q: 1 event\n  owner me, 1 match unread\n  its owner is away";
    assert!(status.contains(figures), "{status}");
    let second = Watch::start(as_user(NOBODY), query, &[&socket, "--owner=me"]);
    assert_eq!(fired(&second.stop()).len(), 1);
    agent.stop();
    assert!(!fs::exists(socket).unwrap());
}
