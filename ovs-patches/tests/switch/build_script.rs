//! `ovs-patches/build`.

use std::path::Path;
use std::process::{Command, Output};

fn build(arguments: &[&str]) -> Output {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("build");
    Command::new(script).args(arguments).output().unwrap()
}

#[test]
fn a_second_run_builds_nothing_and_names_the_same_folder() {
    let (first, second) = (build(&[]), build(&[]));
    assert_eq!(first.stdout, second.stdout);
    assert_eq!(String::from_utf8_lossy(&second.stderr), "");
    let prefix = String::from_utf8(second.stdout).unwrap();
    assert!(Path::new(prefix.trim_end()).join("sbin/ovs-vswitchd").is_file(), "{prefix}");
}

#[test]
fn a_wrong_option_or_source_tree_is_an_error() {
    for (arguments, complaint) in [
        (&["--fast"][..], "unknown option: --fast"),
        (&["--source"], "--source needs an Open vSwitch source tree"),
        (&["--source", "src"], "--source needs an Open vSwitch source tree"),
    ] {
        let output = build(arguments);
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains(complaint), "{output:?}");
    }
}
