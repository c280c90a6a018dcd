//! A network namespace, and raw sockets in it.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, AsRawFd};
use std::process::{Child, Command, Stdio};

use rustix::net::RecvFlags;
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
use socket2::{Domain, Socket, Type};

/// Keeps IPv6 from speaking unasked, and a bridge from calling the IP firewall.
const QUIET: &str = "sysctl -qew net.ipv6.conf.default.addr_gen_mode=1 net.ipv6.conf.default.accept_dad=0 \
                     net.ipv6.conf.default.router_solicitations=0 net.ipv4.conf.all.rp_filter=0 \
                     net.ipv4.conf.default.rp_filter=0 net.bridge.bridge-nf-call-iptables=0 \
                     net.bridge.bridge-nf-call-ip6tables=0 && ip link set lo up";

/// A namespace that lasts until this is dropped, or this process ends.
pub struct Net(Child);

impl Default for Net {
    fn default() -> Net {
        let mut holder = Command::new("unshare");
        holder.args([
            "--net",
            "sh",
            "-c",
            &format!("PATH=$PATH:/usr/sbin:/sbin; {QUIET} && echo && read -r _"),
        ]);
        let mut net =
            Net(holder.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("unshare runs"));
        let ready = net.0.stdout.take().expect("it is piped").read_exact(&mut [0]);
        ready.expect("a network namespace can be made");
        net
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        // This closes its input first.
        let _ = self.0.wait();
    }
}

impl Net {
    /// The id of a process inside, by which `ip` names it.
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// Its file.
    pub fn path(&self) -> String {
        format!("/proc/{}/ns/net", self.id())
    }

    /// What watches it.
    pub fn target(&self) -> String {
        format!("linux:{}", self.path())
    }

    /// A command that runs inside, and is killed if its parent thread ends.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command
            .arg(format!("--net={}", self.path()))
            .args(["setpriv", "--pdeathsig", "KILL"])
            .arg(program);
        command
            .env("PATH", format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default()));
        command
    }

    /// Runs a shell script inside, which must succeed, and gives its output.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        varanus_sandbox::run(self.command("bash").args(["-ec", script])).unwrap()
    }

    /// Runs `work` on a thread inside, so that the sockets it opens stay there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let file = File::open(self.path()).unwrap();
        let inside = || {
            move_into_link_name_space(file.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
            work()
        };
        std::thread::scope(|scope| scope.spawn(inside).join()).unwrap()
    }

    /// A socket that sends whole frames by a device, and receives them too if it `listens`.
    #[allow(unsafe_code)]
    pub fn wire(&self, device: &str, listens: bool) -> Wire {
        let socket = self.enter(|| Socket::new(Domain::PACKET, Type::RAW, None)).unwrap();
        rustix::net::sockopt::set_socket_recv_buffer_size_force(&socket, 32 << 20).unwrap();
        rustix::net::sockopt::set_socket_send_buffer_size_force(&socket, 32 << 20).unwrap();
        let address = libc::sockaddr_ll {
            sll_ifindex: rustix::net::netdevice::name_to_index(&socket, device)
                .unwrap()
                .cast_signed(),
            sll_protocol: if listens { (libc::ETH_P_ALL as u16).to_be() } else { 0 },
            sll_family: libc::AF_PACKET as _,
            // SAFETY: the structure is only numbers.
            ..unsafe { std::mem::zeroed() }
        };
        // SAFETY: the pointer and the size are those of `address`, which outlives the call.
        let bound = unsafe {
            libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as _)
        };
        assert_eq!(bound, 0, "{}", io::Error::last_os_error());
        Wire(socket)
    }
}

/// A raw socket on one device.
pub struct Wire(Socket);

impl Wire {
    /// Sends a frame.
    #[track_caller]
    pub fn send(&self, frame: &[u8]) {
        self.0.send(frame).unwrap();
    }

    /// The frames that have come since the last call, without their outermost VLAN tags.
    pub fn received(&self) -> Vec<Vec<u8>> {
        let mut buffer = vec![0; 1 << 16];
        let next = || {
            let (length, _) =
                rustix::net::recv(&self.0, &mut buffer[..], RecvFlags::DONTWAIT).ok()?;
            Some(buffer[..length].to_vec())
        };
        std::iter::from_fn(next).collect()
    }
}
