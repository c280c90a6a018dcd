//! Debian's own Open vSwitch, with the kernel's datapath, in a namespace of the guest.

use std::process::Command;

use tempfile::TempDir;
use varanus_lab::{Net, Site};
use varanus_linux::Target;
use varanus_sandbox::{Daemon, run, wait_until};

use crate::VARANUS;
use crate::watch::Watch;

pub struct Ovs<'a> {
    daemons: Vec<Daemon>,
    folder: TempDir,
    net: &'a Net,
}

impl<'a> Ovs<'a> {
    pub fn start(net: &'a Net) -> Ovs<'a> {
        assert!(
            std::env::var_os("VARANUS_GUEST").is_some(),
            "this loads modules, so it runs only in scripts/guest"
        );
        // Within ten seconds of boot, Open vSwitch 3.1 counts no cores and starts no handlers.
        let uptime = || {
            std::fs::read_to_string("/proc/uptime")
                .map(|text| text.split('.').next()?.parse::<u32>().ok())
        };
        wait_until("the guest is old enough", || Ok(uptime()?.filter(|&seconds| seconds > 10)))
            .unwrap();

        let mut ovs = Ovs { daemons: Vec::new(), folder: TempDir::new().unwrap(), net };
        ovs.serve("db", "openvswitch/vswitch");
        ovs.sh("modprobe openvswitch; ovs-vsctl --no-wait init");
        ovs.spawn("ovs-vswitchd --pidfile");
        ovs
    }

    /// With a bridge `br0` that has no flows. The site's port N is its port `offset` + N.
    pub fn with_bridge(site: &'a Site, ports: u8, offset: u8) -> Ovs<'a> {
        let ovs = Ovs::start(&site.net);
        let add = |n| {
            format!(" -- add-port br0 p{n} -- set interface p{n} ofport_request={}", offset + n)
        };
        ovs.sh(&format!(
            "ovs-vsctl add-br br0 -- set-fail-mode br0 secure{}",
            (1..=ports).map(add).collect::<String>()
        ));
        ovs
    }

    /// Serves a new database at `NAME.sock`.
    pub fn serve(&mut self, name: &str, schema: &str) {
        self.sh(&format!("ovsdb-tool create {name}.db /usr/share/{schema}.ovsschema"));
        self.spawn(&format!("ovsdb-server {name}.db --remote=punix:{name}.sock"));
        self.sh(&format!("until [ -S {name}.sock ]; do sleep 0.1; done"));
    }

    pub fn spawn(&mut self, line: &str) {
        let mut command = self.command("bash");
        command.args(["-c", &format!("exec {line} -vconsole:err -vsyslog:off")]);
        self.daemons.push(Daemon::spawn(command).unwrap());
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = self.net.command(program);
        command
            .envs(["OVS_RUNDIR", "OVN_RUNDIR"].map(|name| (name, self.folder.path())))
            .current_dir(&self.folder);
        command
    }

    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        run(self.command("timeout").args(["200", "bash", "-ec", script])).unwrap()
    }

    /// Replaces the flows of `br0`.
    #[track_caller]
    pub fn flows(&self, flows: &str) {
        self.sh(&format!(
            "ovs-ofctl -OOpenFlow13 replace-flows br0 - <<< '{flows}'; ovs-appctl revalidator/purge"
        ));
    }

    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    pub fn socket(&self, bridge: &str) -> String {
        self.path(&format!("{bridge}.mgmt"))
    }

    pub fn target(&self, bridge: &str) -> Target {
        Target::behind(self.socket(bridge).as_ref()).unwrap()
    }

    /// `varanus watch`, as a user of this switch would run it.
    pub fn watch(&self, queries: &str, arguments: &[&str]) -> Watch {
        Watch::start(self.command(VARANUS), queries, arguments)
    }
}
