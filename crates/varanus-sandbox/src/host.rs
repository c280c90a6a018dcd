//! Hosts: network namespaces joined to a bridge by veth pairs.

use std::ffi::OsStr;
use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::process::Command;
use std::time::Duration;

use ipnet::IpNet;
use socket2::{Domain, Socket, Type};

use crate::namespace::{Namespace, search_path};
use crate::{Packet, Sandbox};

const INTERFACE: &str = "eth0";

/// A machine with the kernel's own network stack and one interface, `eth0`.
///
/// ```
/// let sandbox = varanus_sandbox::Sandbox::start()?;
/// sandbox.add_bridge("br0")?;
/// sandbox.set_flows("br0", "actions=normal")?;
/// let h1 = sandbox.add_host("br0", "h1", 1, "10.0.0.1/24")?;
/// let h2 = sandbox.add_host("br0", "h2", 2, "10.0.0.2/24")?;
/// h1.run(&format!("ping -c1 -W60 {}", h2.address()))?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct Host {
    namespace: Namespace,
    address: IpAddr,
}

impl Sandbox {
    /// Adds a host with an address such as `10.0.0.1/24`, on a new port that takes its name. Its
    /// MAC address is [`Packet::mac_of`] that, and it says nothing until it is used.
    pub fn add_host(&self, bridge: &str, name: &str, port: u16, address: &str) -> io::Result<Host> {
        let network: IpNet = address.parse().map_err(|_| {
            io::Error::other(format!("{address:?} is not an address and prefix length"))
        })?;
        require("ip", "iproute2")?;
        require("ethtool", "ethtool")?;
        let host = Host { namespace: self.namespace.sibling()?, address: network.addr() };
        let mac = host.mac_text();
        let peer = format!("peer name {INTERFACE} address {mac} netns {}", host.namespace.pid());
        self.namespace.run(&format!("ip link add name {name} type veth {peer}"))?;
        for (namespace, end) in [(&self.namespace, name), (&host.namespace, INTERFACE)] {
            // With no link-local address, IPv6 has no chatter to be mistaken for events. This fails
            // only on a kernel without IPv6.
            let _ = namespace.run(&format!("ip link set dev {end} addrgenmode none"));
            // The userspace datapath does not finish checksums or segment for the kernel.
            namespace.run(&format!("ethtool -K {end} tx off"))?;
            namespace.run(&format!("ip link set dev {end} up"))?;
        }
        let no_probing = if host.address.is_ipv6() { "nodad" } else { "" };
        host.run(&format!("ip address add {network} dev {INTERFACE} {no_probing}"))?;
        host.run("ip link set dev lo up")?;
        self.add_port(bridge, name, port, &[])?;
        Ok(host)
    }
}

fn require(program: &str, package: &str) -> io::Result<()> {
    if std::env::split_paths(&search_path()).any(|folder| folder.join(program).is_file()) {
        return Ok(());
    }
    let cause = format!("hosts need `{program}`: install the package {package}");
    Err(io::Error::new(io::ErrorKind::NotFound, cause))
}

impl Host {
    /// Its IP address.
    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// The id of a process on the host, by which `ip` and `nsenter` can name its network.
    pub fn id(&self) -> u32 {
        self.namespace.pid()
    }

    /// Its MAC address.
    pub fn mac(&self) -> [u8; 6] {
        Packet::mac_of(self.address)
    }

    fn mac_text(&self) -> String {
        self.mac().map(|byte| format!("{byte:02x}")).join(":")
    }

    /// Teaches it a neighbour's MAC address for good, so that it never has to ask.
    pub fn learn(&self, neighbour: &Host) -> io::Result<()> {
        let (address, mac) = (neighbour.address, neighbour.mac_text());
        self.run(&format!("ip neighbour replace {address} lladdr {mac} dev {INTERFACE}")).map(drop)
    }

    /// A command that runs on the host.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        self.namespace.command(program.as_ref())
    }

    /// Runs a command given as words with spaces between them, and returns what it printed.
    pub fn run(&self, line: &str) -> io::Result<String> {
        self.namespace.run(line)
    }

    /// Runs `work` on a thread inside the host, so that the sockets it opens are the host's.
    /// Unlike the other methods this needs root, if only that of `unshare --map-root-user`.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> io::Result<T> {
        self.namespace.enter(work)
    }

    /// Listens for TCP connections.
    pub fn listen(&self, port: u16) -> io::Result<TcpListener> {
        let socket = self.bind(port)?;
        socket.listen(libc::SOMAXCONN)?;
        Ok(socket.into())
    }

    /// Opens a TCP connection.
    pub fn connect(&self, to: impl Into<SocketAddr>, timeout: Duration) -> io::Result<TcpStream> {
        let socket = self.bind(0)?;
        socket.connect_timeout(&to.into().into(), timeout)?;
        Ok(socket.into())
    }

    fn bind(&self, port: u16) -> io::Result<Socket> {
        let address = SocketAddr::new(self.address, port);
        let socket = self.namespace.socket(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        Ok(socket)
    }

    /// A socket whose `send` puts a whole Ethernet frame on the wire. It receives nothing.
    #[allow(unsafe_code)]
    pub fn frame_sender(&self) -> io::Result<Socket> {
        let socket = self.namespace.socket(Domain::PACKET, Type::RAW, None)?;
        let index = rustix::net::netdevice::name_to_index(&socket, INTERFACE)?;
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as _,
            sll_protocol: 0,
            sll_ifindex: index.cast_signed(),
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let (pointer, length) = ((&raw const address).cast(), size_of_val(&address) as _);
        // SAFETY: the pointer and length describe `address`, which outlives the call.
        match unsafe { libc::bind(socket.as_raw_fd(), pointer, length) } {
            0 => Ok(socket),
            _ => Err(io::Error::last_os_error()),
        }
    }
}
