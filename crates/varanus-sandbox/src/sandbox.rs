//! The switch's daemons, their tools and their clock.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tempfile::TempDir;

use crate::control::Control;
use crate::namespace::{Namespace, search_path};
use crate::process::PATIENCE;
use crate::{Build, Daemon, run, wait_until};

/// A socket's whole path must fit in 107 bytes, so a longer `TMPDIR` is passed over.
const LONGEST_PARENT: usize = 40;

/// How to start a [`Sandbox`].
#[derive(Clone, Debug, Default)]
pub struct Options {
    build: Build,
    prefix: Option<PathBuf>,
    share_network: bool,
    variables: Vec<(OsString, OsString)>,
}

impl Options {
    /// Chooses between the patched switch, which is the default, and the stock one.
    pub fn build(self, build: Build) -> Options {
        Options { build, ..self }
    }

    /// Uses a switch that [`Build::make`] has already put in this folder.
    pub fn prefix(self, prefix: impl Into<PathBuf>) -> Options {
        Options { prefix: Some(prefix.into()), ..self }
    }

    /// Leaves the switch in this process's network, so that the two can meet over TCP on loopback.
    /// It can then have no hosts.
    pub fn share_network(self) -> Options {
        Options { share_network: true, ..self }
    }

    /// Sets an environment variable for the switch's daemons.
    pub fn variable(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Options {
        self.variables.push((name.into(), value.into()));
        self
    }

    /// Starts a switch with no bridges.
    pub fn start(self) -> io::Result<Sandbox> {
        let prefix = self.prefix.map_or_else(|| self.build.prefix(), std::path::absolute)?;
        if !prefix.join("sbin/ovs-vswitchd").is_file() {
            let cause =
                format!("{} is not a built switch: it has no sbin/ovs-vswitchd", prefix.display());
            return Err(io::Error::new(io::ErrorKind::NotFound, cause));
        }
        let parent = Some(std::env::temp_dir())
            .filter(|parent| parent.is_absolute() && parent.as_os_str().len() <= LONGEST_PARENT)
            .unwrap_or_else(|| "/tmp".into());
        let folder = tempfile::Builder::new()
            .prefix("varanus-")
            .permissions(fs::Permissions::from_mode(0o700))
            .tempdir_in(parent)?;
        let namespace = Namespace::outermost(!self.share_network, folder.path())?;
        let (switch, variables) = (Mutex::new(None), self.variables);
        let mut sandbox = Sandbox { switch, database: None, namespace, folder, prefix, variables };
        sandbox.database = Some(sandbox.start_database()?);
        sandbox.restart_switch()?;
        Ok(sandbox)
    }
}

/// A running Open vSwitch that nothing else on the machine can see.
#[derive(Debug)]
pub struct Sandbox {
    // Dropped in this order.
    switch: Mutex<Option<Daemon>>,
    database: Option<Daemon>,
    pub(crate) namespace: Namespace,
    folder: TempDir,
    prefix: PathBuf,
    variables: Vec<(OsString, OsString)>,
}

impl Sandbox {
    /// Starts the patched switch, building it first if need be.
    pub fn start() -> io::Result<Sandbox> {
        Options::default().start()
    }

    /// Whether [`Sandbox::add_host`] can work. Dummy ports work everywhere.
    pub fn can_add_hosts(&self) -> bool {
        self.namespace.is_isolated()
    }

    /// The folder with the switch's sockets and logs: its `OVS_RUNDIR`.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// A name in that folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    /// The variables that point Open vSwitch's tools at this switch.
    pub fn environment(&self) -> Vec<(&'static str, OsString)> {
        let mut path = OsString::new();
        for programs in ["bin", "sbin"] {
            path.push(self.prefix.join(programs));
            path.push(":");
        }
        path.push(search_path());
        let folders = ["OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR"];
        let folders = folders.map(|variable| (variable, self.folder().into()));
        folders.into_iter().chain([("PATH", path)]).collect()
    }

    /// A command that runs in the switch's network, with [`Sandbox::environment`].
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.namespace.command(program.as_ref());
        command.envs(self.environment());
        command
    }

    /// Tools use only Unix sockets, so they need not enter the namespace.
    fn tool(&self, name: &str) -> Command {
        let mut command = Command::new(self.prefix.join("bin").join(name));
        command.envs(self.environment());
        command
    }

    /// Runs `ovs-vsctl`, which waits until the switch has made the change.
    pub fn vsctl(&self, arguments: &[&str]) -> io::Result<String> {
        run(self.tool("ovs-vsctl").arg(timeout_option()).args(arguments))
    }

    /// Runs `ovs-ofctl`, speaking OpenFlow 1.3.
    pub fn ofctl(&self, arguments: &[&str]) -> io::Result<String> {
        run(self.tool("ovs-ofctl").args([&timeout_option(), "-OOpenFlow13"]).args(arguments))
    }

    /// Does what `ovs-appctl` would, without the cost of a process.
    pub fn appctl(&self, words: &[&str]) -> io::Result<String> {
        self.control().appctl(words)
    }

    /// Stops the switch's clock. From then on only [`Sandbox::warp`] moves it.
    pub fn stop_clock(&self) -> io::Result<()> {
        self.appctl(&["time/stop"]).map(drop)
    }

    /// Moves the switch's clock forward by whole milliseconds.
    pub fn warp(&self, by: Duration) -> io::Result<()> {
        self.control().warp(by)
    }

    /// Kills `ovs-vswitchd` with no warning. Its configuration stays in the database.
    pub fn kill_switch(&self) {
        *self.switch() = None;
    }

    /// Starts `ovs-vswitchd` afresh, with its bridges and ports but no flows and no queries.
    pub fn restart_switch(&self) -> io::Result<()> {
        self.kill_switch();
        let options = ["--enable-dummy", "--disable-system", "--disable-system-route"];
        let daemon = self.start_daemon("ovs-vswitchd", &options)?;
        let started = format!("external_ids:process={}", daemon.id());
        *self.switch() = Some(daemon);
        // `ovs-vsctl` waits for the switch to set up its bridges only if it changes something.
        self.vsctl(&["set", "Open_vSwitch", ".", &started]).map(drop)
    }

    /// The process id of `ovs-vswitchd`, unless it has been killed.
    pub fn switch_id(&self) -> Option<u32> {
        self.switch().as_ref().map(Daemon::id)
    }

    /// All that `ovs-vswitchd` has logged or printed since it last started.
    pub fn log(&self) -> String {
        self.control().read_log("ovs-vswitchd")
    }

    pub(crate) fn control(&self) -> Control {
        Control::new(self.folder())
    }

    fn switch(&self) -> MutexGuard<'_, Option<Daemon>> {
        self.switch.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn start_database(&self) -> io::Result<Daemon> {
        let schema = self.prefix.join("share/openvswitch/vswitch.ovsschema");
        run(self.tool("ovsdb-tool").arg("create").args([self.path("conf.db"), schema]))?;
        let daemon = self.start_daemon("ovsdb-server", &["--remote=punix:db.sock"])?;
        self.vsctl(&["--no-wait", "init"])?;
        Ok(daemon)
    }

    fn start_daemon(&self, name: &str, options: &[&str]) -> io::Result<Daemon> {
        let log = File::create(self.path(&format!("{name}.log")))?;
        let mut command = self.command(self.prefix.join("sbin").join(name));
        command.args(["--pidfile", "-vsyslog:off"]).args(options);
        command.envs(self.variables.iter().cloned());
        command.stdout(log.try_clone()?).stderr(log);
        let mut daemon = Daemon::spawn(command)?;
        wait_until(&format!("{name} starts"), || match daemon.status()? {
            Some(status) => Err(io::Error::other(format!(
                "{name} ended with {status}: {}",
                self.control().read_log(name)
            ))),
            None => Ok(UnixStream::connect(self.control().socket(name)).ok()),
        })?;
        Ok(daemon)
    }
}

fn timeout_option() -> String {
    format!("--timeout={}", PATIENCE.as_secs())
}
