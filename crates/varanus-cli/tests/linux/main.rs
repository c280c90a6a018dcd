//! The kernel source, on real kernels. Every test makes namespaces of its own, and watches only those.
//!
//! Those marked as ignored need modules and programs that the machine may lack. The last test here
//! runs them, and all the others again, in Debian's kernel under emulation.

mod agreement;
mod bridge;
mod captures;
mod command;
mod datapath;
mod firewall;
mod library;
mod mininet;
mod network;
mod ovn;
mod ovs;
mod router;
#[path = "../../../../examples/firewall/site.rs"]
mod site;
mod stacked;
mod watch;

use std::process::Command;

use varanus_sandbox::Packet;

const VARANUS: &str = env!("CARGO_BIN_EXE_varanus");

/// Ends a test, visibly, unless it is run by root.
macro_rules! needs_root {
    () => {
        if !varanus_lab::may_watch() {
            return;
        }
    };
}
use needs_root;

/// A datagram from one host of a site to another.
fn udp(from: u8, to: u8) -> Packet {
    Packet::udp(([10, 0, from, 2], 4000), ([10, 0, to, 2], 5000))
}

#[test]
fn everything_passes_in_the_guest() {
    let mut guest = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/guest"));
    guest.args(["--with", VARANUS]).arg(std::env::current_exe().unwrap());
    // The guest has no program that captures, and no patched switch.
    guest.args(["--include-ignored", "--skip", "in_the_guest", "--skip", "captures::"]);
    guest.args(["--skip", "network::"]);
    let output = guest.output().unwrap();
    let said = [output.stdout, output.stderr].concat();
    let said = String::from_utf8_lossy(&said);
    assert!(
        output.status.success() && said.contains("test ovn::") && said.contains(" 0 ignored"),
        "{said}"
    );
}
