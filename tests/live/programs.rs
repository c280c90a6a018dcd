//! Real clients and servers. Each runs in a host, and can reach only the test's own network.

use std::process::{Command, Stdio};

use tempfile::TempDir;
use varanus_sandbox::{Daemon, Host, wait_until};

use crate::network::script;

pub const LOOK_UP: &str = "busybox nslookup www.varanus.test";
/// It leaves the host's addresses as they are.
pub const ASK_FOR_A_LEASE: &str =
    "busybox udhcpc --foreground --quit --now -t 20 -T 3 -s /bin/true";
pub const ASK_ONCE_FOR_A_LEASE: &str = "busybox udhcpc --foreground --now -t 1 -T 1 -s /bin/true";

/// A server, and the folder that it runs in.
pub struct Server {
    _daemon: Daemon,
    _folder: TempDir,
}

impl Server {
    /// `line` is for a shell, whose last command becomes the server.
    pub fn start(mut shell: Command, line: &str) -> Server {
        let folder = TempDir::new().unwrap();
        shell.args(["-ec", line]).current_dir(&folder).stdout(Stdio::null()).stderr(Stdio::null());
        Server { _daemon: Daemon::spawn(shell).unwrap(), _folder: folder }
    }

    fn listening(host: &Host, port: u16, line: &str) -> Server {
        let server = Server::start(host.command("sh"), line);
        let sockets = || Ok(host.run("ss -Hlntu")?.find(&format!(":{port} ")));
        wait_until(&format!("`{line}` listens"), sockets).unwrap();
        server
    }

    /// DNS, and DHCP with this range of addresses.
    pub fn dnsmasq(host: &Host, pool: &str) -> Server {
        let line = format!(
            "exec dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --no-ping \
                --host-record=www.varanus.test,10.0.0.2,fd00::2 --dhcp-range={pool},1h \
                --dhcp-leasefile=$PWD/leases"
        );
        Server::listening(host, 53, &line)
    }

    pub fn iperf(host: &Host) -> Server {
        Server::listening(host, 5201, "exec iperf3 --server")
    }

    /// A router that offers to be VRRP's master.
    pub fn keepalived(host: &Host, priority: u8) -> Server {
        let line = format!(
            "printf '%s\\n' 'vrrp_instance one {{' 'interface eth0' 'virtual_router_id 7' \
                'priority {priority}' 'virtual_ipaddress {{' 10.0.0.254/24 '}}' '}}' > config
             exec keepalived --dont-fork --vrrp --no-syslog --use-file=$PWD/config \
                --pid=$PWD/pid --vrrp_pid=$PWD/vrrp_pid"
        );
        Server::start(host.command("sh"), &line)
    }
}

#[track_caller]
pub fn sh(host: &Host, text: &str) -> String {
    script(host.command("sh"), text)
}

/// Runs a client that a planted fault must defeat.
#[track_caller]
pub fn fails(host: &Host, line: &str) {
    assert!(host.run(line).is_err(), "`{line}` worked");
}

pub fn wait_for_ping(host: &Host, address: &str) {
    let ping = || Ok(host.run(&format!("ping -c 1 -W 1 {address}")).ok());
    wait_until(&format!("{address} answers"), ping).unwrap();
}

/// Looks up a name, and sends and fetches data.
pub fn use_services(client: &Host, address: &str) {
    let iperf = format!("iperf3 --client {address} --bitrate 2M --length 8K --bytes 256K");
    for line in [format!("{LOOK_UP} {address}"), format!("{iperf} --parallel 3")] {
        sh(client, &line);
    }
    // The server takes a moment to listen again after each client.
    for options in ["--reverse", "--udp --length 1000"] {
        let line = format!("{iperf} {options}");
        let attempt = || Ok(client.run(&line).inspect_err(|error| println!("{error}")).ok());
        wait_until("iperf3 works", attempt).unwrap();
    }
}

/// Those, with pings small and large, and a connection that is refused.
pub fn visit(client: &Host, address: &str) {
    sh(client, &format!("ping -c 2 -i 0.2 -W 20 {address}; ping -c 1 -s 3000 -W 20 {address}"));
    use_services(client, address);
    fails(client, &format!("busybox nc -w 20 {address} 81"));
}
