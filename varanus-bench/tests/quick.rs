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
