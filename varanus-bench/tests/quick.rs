//! The benchmarks at a tiny size, for their own checks.

use std::process::Command;

#[test]
fn forwarding_finds_the_planted_packets_under_every_load() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_varanus-bench"));
    let report = varanus_sandbox::run(command.args(["forwarding", "--quick"])).unwrap();
    let rows: Vec<_> = report.lines().filter(|row| row.starts_with("| 32 | ")).collect();
    assert_eq!(rows.len(), 3, "{report}");
    assert!(rows.iter().all(|row| !row.ends_with("| 0 |")), "{report}");
}

#[test]
fn replay_and_its_peers_find_the_unanswered_connections() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_varanus-bench"));
    let report = varanus_sandbox::run(command.args(["replay", "--quick"])).unwrap();
    for peer in ["| Tcpdump |", "| Tshark |"] {
        assert!(
            report.lines().any(|row| row.starts_with(peer) && row.ends_with("| 2 |")),
            "{report}"
        );
    }
}
