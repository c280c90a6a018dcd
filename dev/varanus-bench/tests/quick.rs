//! The benchmarks at a tiny size. Each fails if an answer is wrong; these check that it ran.

use std::process::Command;

/// The rows of a benchmark's tables that begin in this way.
fn rows(arguments: &[&str], start: &str) -> Vec<String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_varanus-bench"));
    let report = varanus_sandbox::run(command.args(arguments).arg("--quick")).unwrap();
    println!("{report}");
    report.lines().filter(|row| row.starts_with(start)).map(String::from).collect()
}

#[test]
fn the_engine_and_its_rivals_find_the_planted_episodes() {
    let rows = rows(&["engine"], "| ");
    for word in ["| `window` |", "| `absence` |", "| `blocker` |", "| A pending absence |", "| 1/"]
    {
        assert!(rows.iter().any(|row| row.contains(word)), "no row has {word}");
    }
}

#[test]
fn each_property_of_the_catalogue_finds_its_planted_episodes_and_no_others() {
    assert_eq!(
        rows(&["catalogue", "--no-release"], "| `").len(),
        varanus::catalogue::entries().filter(|it| !it.is_network_wide()).count()
    );
}

#[test]
fn fifteen_properties_find_what_the_release_finds_in_real_traffic() {
    let mut released = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/released"));
    if released.arg("sources").output().unwrap().status.code() == Some(3) {
        return eprintln!("skipped: the git history does not have the release");
    }
    let rows = rows(&["together"], "| ");
    assert!(rows.len() == 2 && !rows[1].contains("| - |"));
}

#[test]
fn holds_are_measured_on_four_shapes() {
    assert_eq!(rows(&["holds"], "| `").len(), 4);
}

#[test]
fn a_hard_shape_is_exact_or_is_warned_of_and_capped() {
    let rows = rows(&["shapes"], "| ");
    assert_eq!(rows.iter().filter(|row| row.ends_with("| yes | yes |")).count(), 1);
}

#[test]
fn forwarding_finds_the_planted_packets_under_every_load() {
    let mut rows = rows(&["forwarding", "--copies", "0,8"], "| ");
    rows.retain(|row| row.split(" | ").nth(1) == Some("32"));
    assert!(rows.len() >= 3 && rows.iter().all(|row| !row.ends_with("| 0 |")));
}

#[test]
fn fifteen_properties_in_a_router_find_what_the_engine_alone_does() {
    let rows = rows(&["router"], "| ");
    assert!(rows.len() == 2 && !rows[1].ends_with("| 0 |"));
}

#[test]
fn the_main_loop_is_timed_in_each_hostile_case() {
    let rows = rows(&["hostile"], "| ");
    for words in
        ["distinct_ports", "claims", "installed", "together", "removed", "| Two addresses |"]
    {
        assert!(rows.iter().any(|row| row.contains(words)), "no row has {words}");
    }
}

#[test]
fn the_papers_experiment_runs_on_four_switches_and_draws_them() {
    let folder = tempfile::tempdir().unwrap();
    let svg = folder.path().join("latency.svg");
    assert_eq!(rows(&["latency", "--svg", svg.to_str().unwrap()], "| 200 | 10 s |").len(), 1);
    assert!(std::fs::read_to_string(svg).unwrap().contains("Literal interpreter"));
}

#[test]
fn the_kernel_source_counts_every_packet_of_a_bridge_and_a_router() {
    if varanus_lab::may_watch() {
        let rows = rows(&["kernel"], "| ");
        assert_eq!(rows.iter().filter(|row| row.contains("| Varanus |")).count(), 4);
    }
}

#[test]
fn replay_and_its_peers_find_the_unanswered_connections() {
    let rows = rows(&["replay"], "| T");
    for peer in ["| Tcpdump |", "| Tshark |"] {
        assert!(rows.iter().any(|row| row.starts_with(peer) && row.ends_with("| 2 |")));
    }
}

#[test]
fn a_scan_finds_the_unanswered_connections_and_nothing_else() {
    let rows = rows(&["scan"], "| t");
    assert!(rows.len() == 2 && rows.iter().all(|row| row.ends_with("| 2 |")));
}

#[test]
fn a_crate_with_fifty_queries_builds_and_has_them_all() {
    assert_eq!(rows(&["build-time"], "| ").len(), 2);
}

#[test]
fn pairing_finds_each_unanswered_connection_once() {
    assert_eq!(rows(&["pairing"], "| ").len(), 2);
}

#[test]
fn one_checker_and_two_find_each_lost_packet() {
    assert_eq!(rows(&["network"], "| 10 ms |").len(), 3);
}
