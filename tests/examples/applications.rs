//! The five applications beside the firewall. The output kept with each holds every witness.

use std::collections::BTreeSet;

use varanus::catalogue;

use crate::program::{REPOSITORY, command, kept_output, output, path};

const APPLICATIONS: [&str; 5] = ["learning_switch", "nat", "arp_cache", "vlan", "port_knocking"];

#[track_caller]
fn assert_prints_its_kept_output(example: &str) {
    assert_eq!(output(&mut command(path(example)), 0), kept_output(example));
}

#[test]
fn learning_switches_raise_alarms_only_for_their_bugs() {
    assert_prints_its_kept_output("learning_switch");
}

#[test]
fn the_nat_raises_alarms_only_for_its_bugs() {
    assert_prints_its_kept_output("nat");
}

#[test]
fn the_arp_cache_raises_alarms_only_for_its_bugs() {
    assert_prints_its_kept_output("arp_cache");
}

#[test]
fn vlan_tagging_raises_alarms_only_for_its_bugs() {
    assert_prints_its_kept_output("vlan");
}

#[test]
fn port_knocking_raises_alarms_only_for_its_bugs() {
    assert_prints_its_kept_output("port_knocking");
}

/// The first four are the firewall's, which `firewall_catalogue` fires.
#[test]
fn each_of_the_papers_other_properties_fires_in_some_application() {
    let outputs = APPLICATIONS.map(kept_output).concat();
    for property in catalogue::entries().take(16).skip(4) {
        let alarm = format!("ALARM    {}: ", property.name());
        assert!(outputs.contains(&alarm), "{} never fires", property.name());
    }
}

#[test]
fn the_manual_shows_real_output_and_lists_what_each_example_fires() {
    let page = std::fs::read_to_string(format!("{REPOSITORY}/docs/examples.md")).unwrap();
    let shown = page.split("```console\n$ cargo run -q --example ").nth(1).unwrap();
    let (line, shown) = shown.split_once("```").unwrap().0.split_once('\n').unwrap();
    let (example, case) = line.split_once(' ').unwrap();
    assert_eq!(output(command(path(example)).arg(case), 0), shown);

    for example in APPLICATIONS.into_iter().chain(["firewall"]) {
        let row = page.lines().find(|row| row.starts_with(&format!("| [`{example}`]"))).unwrap();
        let listed = row.rsplit(" | ").next().unwrap().split('`').skip(1).step_by(2);
        let kept = kept_output(example);
        let fired =
            kept.lines().filter_map(|line| line.strip_prefix("  ALARM    ")?.split(':').next());
        assert_eq!(BTreeSet::from_iter(listed), BTreeSet::from_iter(fired));
    }
}
