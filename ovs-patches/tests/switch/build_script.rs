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

#[test]
fn the_recipe_for_refreshing_the_patches_gives_the_same_changes_back() {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = include_str!("../../../CONTRIBUTING.md").split_once("## Refresh").unwrap().1;
    let recipe: String = page.split("```").filter_map(|part| part.strip_prefix("sh\n")).collect();
    // Hashes and authors depend on git's settings.
    let changes = "changes() { cat $TMPDIR/ovs-patches/series/* | grep '^[-+@]'; }";
    let line = format!(
        "export TMPDIR=$(mktemp -d); trap 'rm -rf $TMPDIR' EXIT; cd $TMPDIR
         mkdir ovs-patches; cp -r \"$0/series\" ovs-patches; {changes}; changes >before
         {recipe}
         changes | diff $TMPDIR/before - >&2"
    );
    let mut shell = Command::new("bash");
    for role in ["AUTHOR", "COMMITTER"] {
        shell
            .env(format!("GIT_{role}_NAME"), "test")
            .env(format!("GIT_{role}_EMAIL"), "test@localhost");
    }
    shell.env("GIT_CONFIG_GLOBAL", "/dev/null").args(["-ec", &line]).arg(here);
    varanus_sandbox::run(&mut shell).unwrap();
}
