//! Bridges, their ports, flows and controllers.

use std::io::{self, Write};
use std::path::PathBuf;

use crate::Sandbox;

impl Sandbox {
    /// Adds a bridge on the userspace datapath. It has no flows, so it drops everything.
    pub fn add_bridge(&self, bridge: &str) -> io::Result<()> {
        let settings =
            ["datapath_type=dummy", "fail_mode=secure", "other_config:disable-in-band=true"];
        self.vsctl(&[&["add-br", bridge, "--", "set", "bridge", bridge][..], &settings].concat())?;
        Ok(())
    }

    /// Adds a port with this OpenFlow number and these columns of the `Interface` table, such as
    /// `type=patch`.
    pub fn add_port(&self, bridge: &str, port: &str, number: u16, set: &[&str]) -> io::Result<()> {
        let request = format!("ofport_request={number}");
        let command = ["add-port", bridge, port, "--", "set", "interface", port, &request];
        self.vsctl(&[&command[..], set].concat())?;

        let state = self.vsctl(&["get", "interface", port, "ofport", "error"])?;
        match state.trim_end().split_once('\n') {
            Some((given, _)) if given == number.to_string() => Ok(()),
            Some((_, error)) if error != "[]" => Err(io::Error::other(format!("{port}: {error}"))),
            _ => Err(io::Error::other(format!("{port}: {bridge} already has a port {number}"))),
        }
    }

    /// Adds a port for [`Sandbox::inject`] and [`Sandbox::sent`].
    pub fn add_dummy_port(&self, bridge: &str, port: &str, number: u16) -> io::Result<()> {
        let capture = format!("options:tx_pcap={:?}", self.sent_capture(port));
        self.add_port(bridge, port, number, &["type=dummy", &capture])
    }

    /// Replaces the bridge's flows with these, one a line in the syntax of `ovs-ofctl`. The next
    /// packet follows them.
    pub fn set_flows(&self, bridge: &str, flows: &str) -> io::Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(self.folder())?;
        writeln!(file, "{flows}")?;
        self.ofctl(&["replace-flows", bridge, &file.path().to_string_lossy()])?;
        self.appctl(&["revalidator/purge"]).map(drop)
    }

    /// The Unix socket on which the bridge speaks OpenFlow to anyone who connects.
    pub fn management_socket(&self, bridge: &str) -> PathBuf {
        self.path(&format!("{bridge}.mgmt"))
    }

    /// Makes the bridge connect to a controller, and retry every second. A `unix:` target must be
    /// in [`Sandbox::folder`]; a `tcp:` one needs [`share_network`](crate::Options::share_network).
    pub fn set_controller(&self, bridge: &str, target: &str) -> io::Result<()> {
        let connect = ["set-controller", bridge, target];
        let retry = ["--", "set", "controller", bridge, "max_backoff=1000"];
        self.vsctl(&[&connect[..], &retry].concat()).map(drop)
    }
}
