//! The systemd unit and the alert rules, under systemd's and Prometheus's own tools.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;
use varanus_sandbox::{Options, wait_until};

use crate::desk::{Desk, Ran, Running, VARANUS, repository, skip};
use crate::live::{Lab, get, next_match, stop};
use crate::page::{blocks, page};

const INSTALLED: &str = "/usr/local/bin/varanus";

fn shipped(name: &str) -> String {
    fs::read_to_string(repository().join("deploy").join(name)).unwrap()
}

fn from_prometheus(program: &str) -> PathBuf {
    let unpack = Ran::of(Command::new(repository().join("scripts/unpack")).arg("prometheus"));
    Path::new(unpack.exits(0).out.trim()).join("usr/bin").join(program)
}

#[test]
fn systemd_finds_no_fault_and_little_exposure_in_the_unit_with_any_of_its_additions() {
    for additions in [&[][..], &["bridge.conf"], &["kernel.conf"], &["bridge.conf", "kernel.conf"]]
    {
        let desk = Desk::new();
        desk.write("varanus.service", shipped("varanus.service").replace(INSTALLED, VARANUS));
        fs::create_dir(desk.path("varanus.service.d")).unwrap();
        for name in additions {
            desk.write(&format!("varanus.service.d/{name}"), shipped(name));
        }
        let analyse = |what: &str| {
            Ran::of(desk.program("systemd-analyze", what).arg(desk.path("varanus.service")))
        };
        // A setting that it does not know is only a warning, so it must say nothing of ours.
        assert!(!analyse("verify").exits(0).err.contains("varanus"), "{additions:?}");
        // Exposure is out of 100. A unit with no limits has 96.
        analyse("security --offline=true --threshold=30").exits(0);
        desk.write("varanus.service.d/slip.conf", "[Service]\nProtectSistem=yes\n");
        analyse("verify").says("slip.conf");
    }
}

/// The unit's command, as `setpriv` runs it with these options, with its files on the desk.
fn start_as_the_unit(lab: &Lab, identity: &str) -> Running {
    let unit = shipped("varanus.service").replace("\\\n", " ");
    let line = unit.lines().find_map(|line| line.strip_prefix("ExecStart=")).unwrap();
    let line = line.replace(INSTALLED, "./varanus").replace("--metrics 9653", "--metrics 0");
    let line = line.replace("/etc/varanus/", "").replace("/var/lib/varanus/", "");
    Ran::of(lab.desk.program("cp", "").args([VARANUS, "."])).exits(0);
    fs::set_permissions(lab.desk.path(""), Permissions::from_mode(0o777)).unwrap();
    let limits = "--bounding-set=-all --no-new-privs --pdeathsig=KILL";
    let mut command = lab.desk.program("setpriv", &format!("{identity} {limits} {line}"));
    Running::start(command.envs(lab.sandbox.environment()))
}

#[test]
fn the_units_command_needs_no_privilege_to_listen_and_no_capability_for_a_bridge() {
    if !rustix::process::geteuid().is_root() {
        return skip("only root can become another user");
    }
    for (target, identity) in
        [("ptcp:0", "--reuid=65534 --regid=65534 --clear-groups"), ("br0", "")]
    {
        let lab = Lab::new(Options::default().share_network());
        lab.desk.write(
            "site.toml",
            format!("switches = '{target}'\n[[watch]]\nquery = 'reply_lost.sq'"),
        );
        let service = start_as_the_unit(&lab, identity);
        if target != "br0" {
            lab.add_service_controller(&service, "br0");
        }
        service.err.wait_for("installed");
        service.signal(Signal::HUP);
        service.err.wait_for("reloaded");
        lab.lose_a_reply("br0");
        assert_eq!(next_match(&service)["query"], "reply_lost");
        stop(service).exits(0).says("1 match");
        assert_eq!(lab.desk.tshark("matches.pcapng", "", &["tcp.dstport"]), ["1000"]);
    }
}

#[test]
fn each_alert_fires_when_it_should_and_not_otherwise() {
    let cases = repository().join("crates/varanus-cli/tests/fixtures/alerts.test.yml");
    let promtool = |what: &str, file: &Path| {
        Ran::of(Command::new(from_prometheus("promtool")).args([what, "rules"]).arg(file)).exits(0)
    };
    promtool("check", &repository().join("deploy/alerts.yml")).prints("SUCCESS");
    promtool("test", &cases).prints("SUCCESS");
    let (cases, rules) = (fs::read_to_string(cases).unwrap(), shipped("alerts.yml"));
    for alert in rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(cases.contains(&format!("alertname: {alert}\n")), "{alert} has no test");
    }
}

#[test]
fn prometheus_scrapes_every_metric_of_the_rules_and_alerts_on_a_match() {
    let lab = Lab::new(Options::default());
    let watch = lab.start("watch reply_lost.sq br0 --metrics 0");
    let announced = watch.err.wait_for("http://127.0.0.1:");
    let ours = announced.split('/').nth(2).unwrap();
    watch.err.wait_for("installed");
    lab.lose_a_reply("br0");
    watch.out.wait_for("reply_lost");

    let (page, rules) = (page("service.md"), shipped("alerts.yml"));
    let settings = blocks(&page, "yaml").next().unwrap().replace("localhost:9653", ours);
    let pace = "global: {scrape_interval: 1s, evaluation_interval: 1s}\n";
    lab.desk.write("prometheus.yml", pace.to_owned() + &settings).write("alerts.yml", &rules);
    // It does not say which port it took for 0, so it gets one that has just been free.
    let start = || {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let options = format!(
            "--config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address={address}"
        );
        let mut command = lab.desk.program("setpriv", "--pdeathsig=KILL");
        let running =
            Running::start(command.arg(from_prometheus("prometheus")).args(options.split(' ')));
        let is_ready =
            std::iter::from_fn(|| running.err.next()).any(|line| line.contains("Server is ready"));
        is_ready.then_some((running, address))
    };
    let (_prometheus, address) = (0..3).find_map(|_| start()).expect("Prometheus does not start");
    let has = |selector: &str| {
        get(&address, &format!("/api/v1/query?query={selector}")).contains(r#""value":["#)
    };
    let firing =
        "ALERTS%7Balertname='VaranusMatch',alertstate='firing',query='reply_lost',switch='br0'%7D";
    wait_until("the alert", || Ok(has(firing).then_some(()))).unwrap();
    assert!(has("up%7Bjob='varanus'%7D==1") && has("varanus_matches_total==1"));
    assert!(!has("ALERTS%7Balertname='VaranusMatchesLost'%7D"));
    let words = rules.split(|c: char| !c.is_alphanumeric() && c != '_');
    for metric in words.filter(|word| word.starts_with("varanus_")) {
        assert!(has(metric), "the rules read {metric}, which is not served");
    }
}
