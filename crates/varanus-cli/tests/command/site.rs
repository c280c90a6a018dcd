//! Site files, and reloading them.

use std::fs;

use rustix::process::Signal;
use varanus_sandbox::{Options, wait_until};

use crate::desk::{Desk, Ran, Running, handshakes, syn};
use crate::live::{Lab, get, next_match, stop};
use crate::page::{blocks, page};

const PORT: &str = "let port = 1; see p: arrival tcp | p.tpSrc in port";

const TWICE: &str = r#"# The same property, twice.
switches = ["br0"]

[[watch]]
query = "unanswered.sq"
name = "quick"
set = { wait = 0.5 }

[[watch]]
query = "unanswered.sq"
name = "slow"
set = { wait = "1h" }
on = ["br0"]
"#;

#[test]
fn one_property_runs_twice_wherever_a_query_file_is_taken() {
    let desk = Desk::new();
    desk.write("site.toml", TWICE).write("in.pcap", handshakes());
    let listed = "quick: ok, 2 observations\nslow: ok, 2 observations\n";
    assert_eq!(desk.run("check site.toml").exits(0).out, listed);
    desk.run("explain site.toml").exits(0).prints("500ms after request").prints("1h after request");
    desk.write("saved.json", desk.run("compile --json site.toml").exits(0).out);
    for file in ["site.toml", "saved.json"] {
        let ran = desk.run(&format!("replay --json {file} in.pcap")).exits(1);
        assert_eq!(ran.says("slow: 0 matches, 2 undecided").matches(), ["1@10.5", "2@11.5"]);
    }
    assert_eq!(desk.run("check site.toml --query slow").out, "slow: ok, 2 observations\n");
    let piped =
        Ran::of(desk.command("check -").stdin(fs::File::open(desk.path("site.toml")).unwrap()));
    assert_eq!(piped.exits(0).out, listed);
    desk.run("check site.toml --set wait=1").exits(2).says("in place of --set");
    desk.run("replay site.toml in.pcap --write unanswered.sq").exits(2).says("would overwrite");
}

#[test]
fn the_manuals_site_file_is_clean() {
    let (desk, page) = (Desk::new(), page("service.md"));
    desk.write("site.toml", blocks(&page, "toml").next().unwrap());
    assert_eq!(desk.run("check site.toml").exits(0).prints("vlan20: ok").err, "");
}

#[test]
fn paths_are_from_the_site_files_folder_and_a_name_goes_before_those_of_several_queries() {
    let desk = Desk::new();
    fs::create_dir(desk.path("etc")).unwrap();
    desk.write("etc/two.sq", "query a { see p: arrival } query b { see p: egress }");
    desk.write("etc/-", "see p: arrival");
    desk.write("etc/site", "[[watch]]\nquery = 'two.sq'\nname = 'x'\n[[watch]]\nquery = 'two.sq'\n[[watch]]\nquery = '-'");
    let ran = desk.run("check etc/site").exits(0);
    let names: Vec<_> = ran.out.lines().map(|line| line.split(':').next().unwrap()).collect();
    assert_eq!(names, ["x.a", "x.b", "a", "b", "-"]);
}

#[test]
fn a_setting_means_what_it_does_on_the_command_line() {
    let desk = Desk::new();
    desk.write("q.sq", "let p = 1; let n = 10.0.0.0/8; see a: arrival | a.inPt in p, a.nwSrc in n");
    for (toml, options) in [
        ("p = 0x10", "p=16"),
        ("p = +1_000", "p=1000"),
        ("p = [1, '3..=5', 'eth0.7', 'local']", "p=[1,3..=5,eth0.7,local]"),
        ("p = []", "p=[]"),
        ("n = ['::1', '10.1.0.0/16'], p = 'wan'", "n=[::1,10.1.0.0/16] --set p=wan"),
    ] {
        desk.write("site.toml", format!("[[watch]]\nquery = 'q.sq'\nset = {{ {toml} }}"));
        let (site, direct) =
            (desk.run("compile site.toml"), desk.run(&format!("compile q.sq --set {options}")));
        assert_eq!((site.status, site.out), (direct.status, direct.out), "{toml}: {}", site.err);
    }
}

#[test]
fn a_site_file_reads_the_same_however_it_was_saved() {
    let desk = Desk::new();
    let clean = desk.write("site.toml", TWICE).run("compile site.toml").exits(0).out;
    let marked = format!("\u{feff}{}", TWICE.replace('\n', "\r\n"));
    let capitals =
        TWICE.replace("watch", "Watch").replace("query", "QUERY").replace("switches", "Switches");
    let wide = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [marked, capitals, TWICE.replace('\n', "\n\n"), TWICE.replace('\n', "\r")];
    for bytes in texts.map(String::into_bytes).into_iter().chain([wide]) {
        for name in ["site.toml", "site.txt"] {
            assert_eq!(
                desk.write(name, &bytes).run(&format!("compile {name}")).exits(0).out,
                clean
            );
        }
    }
    desk.write("query.toml", "query q { see p: arrival }").run("check query.toml").prints("q: ok");
}

#[test]
fn each_error_points_at_its_line() {
    let desk = Desk::new();
    desk.write("saved.json", desk.run("compile --json any.sq").out)
        .write("bad.sq", "\nsee p: arival");
    let long = format!("name = '{}'", "é".repeat(128));
    for (old, new, place, cause) in [
        (r#"name = "slow""#, "name = slow", "11:8", "not TOML"),
        (r#"name = "slow""#, "nmae = 'slow'", "11:1", "no such key"),
        (r#"name = "slow""#, "name = 7", "11:8", "text in quotes"),
        (r#"name = "slow""#, "name = ''", "11:8", "empty"),
        (r#"name = "slow""#, r#"name = "a\u001b""#, "11:8", "control character"),
        (r#"name = "slow""#, &long, "11:8", "255 bytes"),
        (r#"name = "slow""#, "name = 'quick'", "11:8", "line 6 has a query `quick` too"),
        (r#"name = "slow""#, "switches = 'br0'", "11:1", "above the first"),
        (r#"name = "slow""#, "Query = 'any.sq'", "10:1", "two ways"),
        ("query = \"unanswered.sq\"\n", "", "4:1", "no `query`"),
        (r#""unanswered.sq""#, "'absent.sq'", "5:9", "cannot read absent.sq"),
        (r#""unanswered.sq""#, "'catalogue:vlan_leek'", "5:9", "did you mean `vlan_leak`"),
        (r#""unanswered.sq""#, "'site.toml'", "5:9", "cannot name another"),
        (r#""unanswered.sq""#, "'loss.jsonl'", "5:9", "holds packets"),
        (r#""unanswered.sq""#, "'saved.json'", "7:9", "already compiled"),
        (r#""unanswered.sq""#, "'bad.sq'", "5:9", "bad.sq:2:8"),
        ("wait = 0.5", "wait = 1, wiat = 1", "7:19", "did you mean `wait`"),
        ("wait = 0.5", "wait = '10.0.0.1'", "7:16", "duration"),
        ("wait = 0.5", "wait = '[1,'", "7:16", "expected"),
        ("wait = 0.5", "wait = true", "7:16", "not this boolean"),
        ("wait = 0.5", "wait = -1", "7:16", "no field or duration"),
        ("wait = 0.5", "wait = [[1]]", "7:17", "not this array"),
        ("wait = 0.5", "'a=b' = 1", "7:9", "name of a `let`"),
        ("{ wait = 0.5 }", "'wait=1'", "7:7", "NAME = VALUE"),
        (r#"on = ["br0"]"#, "on = ['br1']", "13:7", "no such switch"),
        (r#"on = ["br0"]"#, "on = []", "13:6", "no switch"),
        (r#"["br0"]"#, "['br0', 'br0']", "2:20", "twice"),
        (r#"["br0"]"#, "['br0', 'tcp:host:port']", "2:20", "not somewhere to connect"),
        (TWICE, "switches = 'br0'", "1:1", "nothing to watch"),
    ] {
        desk.write("site.toml", TWICE.replacen(old, new, 1).replace('\n', "\r\n"));
        let ran =
            desk.run("check site.toml").exits(2).says(cause).says(&format!("site.toml:{place}\n"));
        assert_eq!(ran.out, "");
    }
    desk.write("site.toml", "").run("check site.toml").exits(2).says("nothing to watch");
    desk.write("site.toml", "[[watch]]\nquery = 'any.sq'\n".repeat(1001));
    desk.run("check site.toml").exits(2).says("limit of 1000").says("site.toml:2001:1");
}

#[test]
fn a_parameter_that_must_be_set_is_asked_for_in_the_site_files_terms() {
    let desk = Desk::new();
    desk.write("site.toml", "[[watch]]\nquery = 'catalogue:vlan_leak'\nset.tag = 20");
    let ran =
        desk.run("check site.toml").exits(0).says("`set.members = VALUE`").says("site.toml:2:9");
    assert!(!ran.err.contains("`tag`") && !ran.err.contains("--set"), "{}", ran.err);
}

/// An entry that matches one TCP port.
fn entry(name: &str, port: u16, more: &str) -> String {
    format!("[[watch]]\nquery = 'port.sq'\nname = '{name}'\nset.port = {port}\n{more}\n")
}

const STATEFUL: &str = "[[watch]]\nquery = 'reply_lost.sq'\n";

fn lab() -> Lab {
    let lab = Lab::new(Options::default().share_network());
    lab.desk.write("port.sq", PORT);
    lab
}

/// Gives the log's line on it.
fn reload(lab: &Lab, watch: &Running, site: &str) -> String {
    lab.desk.write("site.toml", site);
    watch.signal(Signal::HUP);
    watch.err.wait_for("reloaded")
}

/// Waits until a bridge has these queries, and no others.
#[track_caller]
fn settles_on(lab: &Lab, bridge: &str, names: &[&str]) {
    let running = || {
        let shown = lab.sandbox.appctl(&["ofpp/show", bridge]).unwrap();
        let lines = shown.lines().filter_map(|line| line.split_once(": live_runs="));
        let mut names: Vec<_> = lines.map(|(name, _)| name.trim().to_owned()).collect();
        names.sort();
        names
    };
    let waited = wait_until("the queries", || Ok((running() == names).then_some(())));
    assert!(waited.is_ok(), "{bridge} has {:?}", running());
}

#[test]
fn a_reload_keeps_what_is_unchanged_and_ends_the_rest_at_once_even_with_keep() {
    let lab = lab();
    let site = |rest: &[String]| format!("switches = ['br0']\n{STATEFUL}{}", rest.concat());
    lab.desk.write("site.toml", site(&[entry("changed", 1, ""), entry("gone", 2, "")]));
    let watch = lab.start("watch site.toml --json --owner me --keep --lease 1h --metrics 0");
    let announced = watch.err.wait_for("http://127.0.0.1:");
    settles_on(&lab, "br0", &["changed", "gone", "reply_lost"]);
    lab.sandbox.inject("br0-1", [syn(1000).bytes(), syn(1).bytes()]).unwrap();
    assert_eq!(next_match(&watch)["query"], "changed");

    // A comment is no change.
    lab.desk.write("reply_lost.sq", format!("# New.\n{}", crate::desk::REPLY_LOST));
    let said = reload(&lab, &watch, &site(&[entry("changed", 3, ""), entry("new", 4, "")]));
    assert!(said.ends_with("kept=1 added=2 removed=2"), "{said}");
    settles_on(&lab, "br0", &["changed", "new", "reply_lost"]);
    lab.sandbox.inject("br0-1", [1, 2, 3, 4].map(|port| syn(port).bytes())).unwrap();
    let mut ports = [(); 2].map(|()| next_match(&watch)["bindings"]["p"]["tpSrc"].to_string());
    ports.sort();
    assert_eq!(ports, ["3", "4"]);
    lab.sandbox.inject("br0-2", [syn(1000).reply().bytes()]).unwrap();
    assert_eq!(next_match(&watch)["query"], "reply_lost");
    let metrics = get(announced.split('/').nth(2).unwrap(), "/metrics");
    assert!(
        metrics.contains(r#"varanus_matches_total{query="changed",switch="br0"} 1"#),
        "{metrics}"
    );
    assert!(!metrics.contains("gone"), "{metrics}");

    // Stopping straight after a reload leaves nothing behind either.
    reload(&lab, &watch, &site(&[]));
    stop(watch).exits(1).says("br0: gone: 2 packets, 0 matches, ended by a reload");
    settles_on(&lab, "br0", &["reply_lost"]);
}

#[test]
fn the_match_that_a_reload_overtakes_is_still_printed() {
    let lab = lab();
    lab.desk.write("site.toml", entry("old", 1, ""));
    let watch = lab.watch("site.toml br0 --json");
    watch.signal(Signal::STOP);
    lab.sandbox.inject("br0-1", [syn(1).bytes()]).unwrap();
    lab.desk.write("site.toml", entry("new", 2, ""));
    [Signal::HUP, Signal::CONT].into_iter().for_each(|signal| watch.signal(signal));
    assert_eq!(next_match(&watch)["query"], "old");
    settles_on(&lab, "br0", &["new"]);
}

#[test]
fn a_bad_file_changes_nothing() {
    let lab = lab();
    lab.add_bridge("br1");
    let good = format!("switches = ['br0']\n{STATEFUL}");
    lab.desk.write("site.toml", &good);
    let watch = lab.watch("site.toml --json");
    lab.sandbox.inject("br0-1", [syn(1000).bytes()]).unwrap();
    let other = entry("other", 1, "");
    for (site, cause) in [
        (format!("switches = ['br0']\n{other}[[watch]]\nquery = 'absent.sq'"), "site.toml:8:9"),
        (format!("switches = ['br1', 'ssl:127.0.0.1:1']\n{other}"), "TLS needs"),
        (format!("switches = ['br0', 'ptcp:0']\n{other}"), "needs a restart"),
        (other, "name a SWITCH"),
        (String::new(), "nothing to watch"),
    ] {
        lab.desk.write("site.toml", site);
        watch.signal(Signal::HUP);
        let said = watch.err.wait_for(cause);
        assert!(!watch.err.wait_for("reloaded").contains("kept="), "{said}");
    }
    lab.sandbox.inject("br0-2", [syn(1000).reply().bytes()]).unwrap();
    assert_eq!(next_match(&watch)["query"], "reply_lost");
    settles_on(&lab, "br0", &["reply_lost"]);
    settles_on(&lab, "br1", &[]);
    assert!(reload(&lab, &watch, &good).ends_with("kept=1 added=0 removed=0"));
}

#[test]
fn a_reload_follows_the_switches_and_a_query_keeps_its_state_where_it_stays() {
    let lab = lab();
    lab.add_bridge("br1");
    lab.desk.write("site.toml", format!("switches = ['br0']\n{STATEFUL}"));
    let watch = lab.start("watch site.toml --json --metrics 0");
    let announced = watch.err.wait_for("http://127.0.0.1:");
    watch.err.wait_for("installed");
    lab.sandbox.inject("br0-1", [syn(1000).bytes()]).unwrap();

    let elsewhere = entry("elsewhere", 1, "on = 'br1'");
    reload(
        &lab,
        &watch,
        &format!("switches = ['br0', 'br1']\n{STATEFUL}on = ['br0']\n{elsewhere}"),
    );
    settles_on(&lab, "br1", &["elsewhere"]);
    settles_on(&lab, "br0", &["reply_lost"]);
    lab.sandbox.inject("br0-2", [syn(1000).reply().bytes()]).unwrap();
    assert_eq!(next_match(&watch)["switch"], "br0");

    reload(&lab, &watch, &format!("switches = ['br1']\n{elsewhere}"));
    settles_on(&lab, "br0", &[]);
    let metrics = || get(announced.split('/').nth(2).unwrap(), "/metrics");
    wait_until("br0 is forgotten", || Ok((!metrics().contains("br0")).then_some(()))).unwrap();
    assert!(!stop(watch).exits(1).err.contains("disconnected"));
}

#[test]
fn the_command_line_replaces_the_files_switches_and_on_takes_a_datapath_id() {
    let lab = lab();
    lab.add_bridge("br1");
    let id = lab.sandbox.vsctl(&["get", "bridge", "br1", "datapath_id"]).unwrap().to_uppercase();
    let entries = [
        entry("all", 1, ""),
        entry("one", 1, &format!("on = {id}")),
        entry("idle", 1, "on = 'br7'"),
    ];
    lab.desk.write("site.toml", format!("switches = ['br7']\n{}", entries.concat()));
    let watch = lab.start("watch site.toml ptcp:0");
    watch.err.wait_for("idle does not run");
    let command = lab.add_service_controller(&watch, "br0");
    varanus_sandbox::run(lab.sandbox.command("sh").args(["-c", &command.replace("br0", "br1")]))
        .unwrap();
    settles_on(&lab, "br0", &["all"]);
    settles_on(&lab, "br1", &["all", "one"]);

    lab.desk.write("site.toml", entry("slip", 1, "on = 'bro'"));
    lab.start("watch site.toml br0").end().exits(2).says("no such switch").says("site.toml:5:6");
}

#[test]
fn a_hangup_still_ends_the_watch_of_a_plain_query_file() {
    let lab = lab();
    let watch = lab.watch("any.sq br0");
    watch.signal(Signal::HUP);
    assert_eq!(watch.end().status, None);
}
