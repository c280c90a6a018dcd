//! Child processes that report their failures and do not outlive us.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{LazyLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

/// Far more than anything takes, even on a crowded machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Runs a command to its end and returns what it printed. If it fails, the error has its words.
pub fn run(command: &mut Command) -> io::Result<String> {
    let output = command.output().map_err(|error| cannot_run(command, &error))?;
    if !output.status.success() {
        let complaint = String::from_utf8_lossy(&output.stderr);
        let (command, status) = (describe(command), output.status);
        return Err(io::Error::other(format!("`{command}` ended with {status}: {complaint}")));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Asks until the answer is `Some`. After a minute it gives up, with an error that names `what`.
pub fn wait_until<T>(what: &str, mut ask: impl FnMut() -> io::Result<Option<T>>) -> io::Result<T> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(answer) = ask()? {
            return Ok(answer);
        }
        // Quick answers come quickly, and slow ones are not disturbed.
        thread::sleep((start.elapsed() / 4).min(Duration::from_millis(50)));
    }
    Err(io::Error::new(io::ErrorKind::TimedOut, format!("gave up waiting until {what}")))
}

fn describe(command: &Command) -> String {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ")
}

pub(crate) fn cannot_run(command: &Command, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot run `{}`: {error}", describe(command)))
}

/// A running program that is killed when this is dropped, or when this process ends.
#[derive(Debug)]
pub struct Daemon(Child);

/// Goes before a program's name. It must be the last wrapper, since a change of user undoes it.
pub(crate) const DIE_WITH_PARENT: [&str; 3] = ["setpriv", "--pdeathsig", "KILL"];

impl Daemon {
    /// Starts a command that [`Sandbox::command`](crate::Sandbox::command) or
    /// [`Host::command`](crate::Host::command) made. Ctrl-C does not reach it, so that this process
    /// can decide what to do first.
    pub fn spawn(mut command: Command) -> io::Result<Daemon> {
        type Request = (Command, mpsc::Sender<io::Result<Child>>);
        // The kernel's "parent" is the thread that forked, so that thread must never end.
        static PARENT: LazyLock<mpsc::Sender<Request>> = LazyLock::new(|| {
            let (sender, requests) = mpsc::channel::<Request>();
            thread::spawn(move || {
                for (mut command, reply) in requests {
                    let child = command.spawn().map_err(|error| cannot_run(&command, &error));
                    let _ = reply.send(child);
                }
            });
            sender
        });

        command.stdin(Stdio::null()).process_group(0);
        let (reply, child) = mpsc::channel();
        PARENT.send((command, reply)).map_err(io::Error::other)?;
        child.recv().map_err(io::Error::other)?.map(Daemon)
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// How it ended, if it has.
    pub fn status(&mut self) -> io::Result<Option<ExitStatus>> {
        self.0.try_wait()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
