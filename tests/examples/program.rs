//! Builds and runs the examples.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::LazyLock;

use serde_json::Value;
use tempfile::TempDir;
use varanus_sandbox::{Build, run};

pub const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

/// Cargo does not rebuild examples for `--test examples`, so this does.
pub fn path(example: &str) -> &'static Path {
    static BUILT: LazyLock<HashMap<String, PathBuf>> = LazyLock::new(|| {
        let build = ["build", "--locked", "--examples", "--message-format=json-render-diagnostics"];
        let report = run(Command::new(env!("CARGO")).args(build).current_dir(REPOSITORY)).unwrap();
        let executable = |line| {
            let message: Value = serde_json::from_str(line).ok()?;
            let (name, path) = (&message["target"]["name"], &message["executable"]);
            Some((name.as_str()?.into(), path.as_str()?.into()))
        };
        report.lines().filter_map(executable).collect()
    });
    &BUILT[example]
}

pub fn command(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(program.as_ref());
    command.env("VARANUS_SWITCH", Build::Patched.prefix().unwrap());
    command
}

/// What the command printed on both streams, once it has ended with this status.
#[track_caller]
pub fn output(command: &mut Command, expected: i32) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let printed = String::from_utf8([stdout, stderr].concat()).unwrap();
    assert_eq!(status.code(), Some(expected), "{printed}");
    printed
}

/// The output that is kept beside an example, with every witness in it.
pub fn kept_output(example: &str) -> String {
    fs::read_to_string(format!("{REPOSITORY}/examples/{example}/output.txt")).unwrap()
}

/// A folder of shell scripts that stand in for programs.
pub struct StandIns(pub TempDir);

impl StandIns {
    pub fn new(scripts: &[(&str, &str)]) -> StandIns {
        let folder = tempfile::tempdir().unwrap();
        for (name, script) in scripts {
            let path = folder.path().join(name);
            // A child writes it: a file that this process had open could be busy in another
            // thread's fork when it is run.
            let write = r#"printf '#!/bin/sh\n%s\n' "$1" >"$0""#;
            run(Command::new("sh").args(["-c", write]).arg(&path).arg(script)).unwrap();
            fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
        }
        StandIns(folder)
    }

    /// A `PATH` on which they come first.
    pub fn path(&self) -> OsString {
        let mut path = OsString::from(self.0.path());
        path.push(":");
        path.push(std::env::var_os("PATH").unwrap());
        path
    }
}
