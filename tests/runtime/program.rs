//! An example or a controller, running in the switch's network with its output in a file.

use std::fs::{self, File};
use std::process::Command;

use tempfile::NamedTempFile;
use varanus_sandbox::{Daemon, Sandbox, run, wait_until};

#[path = "../examples/program.rs"]
#[allow(dead_code, reason = "only the building of examples is shared")]
mod applications;

pub use applications::path as example;

/// Dropping it is SIGKILL.
pub struct Program {
    daemon: Daemon,
    output: NamedTempFile,
}

impl Program {
    pub fn start(mut command: Command) -> Program {
        let output = NamedTempFile::new().unwrap();
        let file: File = output.reopen().unwrap();
        command.stdout(file.try_clone().unwrap()).stderr(file);
        Program { daemon: Daemon::spawn(command).unwrap(), output }
    }

    pub fn example(sandbox: &Sandbox, name: &str, arguments: &[&str]) -> Program {
        let mut command = sandbox.command(example(name));
        command.args(arguments);
        Program::start(command)
    }

    /// Its whole lines so far.
    pub fn output(&self) -> String {
        whole_lines(&self.output)
    }

    /// Waits until its output gives an answer.
    #[track_caller]
    pub fn wait<T>(&self, what: &str, mut ask: impl FnMut(&str) -> Option<T>) -> T {
        match wait_until(what, || Ok(ask(&self.output()))) {
            Ok(answer) => answer,
            Err(error) => panic!("{error}, after this output:\n{}", self.output()),
        }
    }

    /// Waits for a line with this text, and gives the line.
    #[track_caller]
    pub fn wait_for(&self, text: &str) -> String {
        let find = |output: &str| output.lines().find(|line| line.contains(text)).map(Into::into);
        self.wait(&format!("it prints {text:?}"), find)
    }

    pub fn kill(self) -> String {
        drop(self.daemon);
        whole_lines(&self.output)
    }

    /// Does what Ctrl-C would, and checks that it ends well.
    pub fn interrupt(mut self) -> String {
        run(Command::new("sh").args(["-c", &format!("kill -INT {}", self.daemon.id())])).unwrap();
        let status = wait_until("it ends", || self.daemon.status()).unwrap();
        assert!(status.success(), "{status}: {}", self.output());
        self.output()
    }
}

fn whole_lines(file: &NamedTempFile) -> String {
    let mut text = fs::read_to_string(file).unwrap();
    text.truncate(text.rfind('\n').map_or(0, |end| end + 1));
    text
}
