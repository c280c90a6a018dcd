//! Network namespaces, each kept alive by a shell that waits for us to close its input.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Read};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
use socket2::{Domain, Protocol, Socket, Type};

use crate::process::{DIE_WITH_PARENT, cannot_run};
use crate::run;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Isolation {
    /// This process's own network.
    None,
    Network,
    /// A user namespace too, which gives the right to make the other.
    UserAndNetwork,
}

#[derive(Debug)]
pub(crate) struct Namespace {
    holder: Child,
    isolation: Isolation,
}

impl Namespace {
    /// A new namespace if that is wanted and allowed, else our own. `folder` is removed with it,
    /// even if this process is killed.
    pub fn outermost(isolate: bool, folder: &Path) -> io::Result<Namespace> {
        let hold = |isolation, words: &[&str]| {
            let mut command = Command::new(words[0]);
            command.args(&words[1..]);
            Namespace::hold(command, isolation, Some(folder))
        };
        let shared = || hold(Isolation::None, &["env"]);
        if !isolate {
            return shared();
        }
        hold(Isolation::Network, &["unshare", "--net"])
            .or_else(|_| hold(Isolation::UserAndNetwork, &["unshare", "--map-root-user", "--net"]))
            .or_else(|_| shared())
    }

    /// Another network namespace, with the same owner.
    pub fn sibling(&self) -> io::Result<Namespace> {
        if !self.is_isolated() {
            let cause = "hosts need network namespaces, which are not allowed or were turned off";
            return Err(io::Error::new(io::ErrorKind::Unsupported, cause));
        }
        let mut unshare = self.wrap(&[], "unshare".as_ref());
        unshare.arg("--net");
        Namespace::hold(unshare, self.isolation, None)
    }

    fn hold(mut wrapper: Command, isolation: Isolation, folder: Option<&Path>) -> io::Result<Self> {
        // The daemons may still be writing as they die, so removal gets a second try.
        let script = r#"echo; read -r _; rm -rf -- "$@" || { sleep 1; rm -rf -- "$@"; }"#;
        wrapper.args(["sh", "-c", script, "varanus-sandbox"]).args(folder).process_group(0);
        wrapper.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let holder = wrapper.spawn().map_err(|error| cannot_run(&wrapper, &error))?;
        let mut namespace = Namespace { holder, isolation };
        let ready = namespace.holder.stdout.take().map(|mut output| output.read_exact(&mut [0]));
        match ready {
            Some(Ok(())) => Ok(namespace),
            _ => Err(io::Error::other("cannot make a network namespace")),
        }
    }

    pub fn is_isolated(&self) -> bool {
        self.isolation != Isolation::None
    }

    /// The id of a process inside, which is how `ip` names a namespace.
    pub fn pid(&self) -> u32 {
        self.holder.id()
    }

    pub fn command(&self, program: &OsStr) -> Command {
        self.wrap(&DIE_WITH_PARENT, program)
    }

    fn wrap(&self, wrapper: &[&str], program: &OsStr) -> Command {
        let mut command = Command::new(if self.is_isolated() { "nsenter" } else { "env" });
        if self.is_isolated() {
            command.args(["--target", &self.pid().to_string(), "--net"]);
        }
        if self.isolation == Isolation::UserAndNetwork {
            command.args(["--user", "--preserve-credentials"]);
        }
        command.args(wrapper).arg(program).env("PATH", search_path());
        command
    }

    /// Runs a command given as words with spaces between them.
    pub fn run(&self, line: &str) -> io::Result<String> {
        let mut words = line.split_whitespace();
        run(self.command(words.next().unwrap_or_default().as_ref()).args(words))
    }

    fn handle(&self, kind: &str) -> io::Result<File> {
        File::open(format!("/proc/{}/ns/{kind}", self.pid()))
    }

    /// Runs `work` on a thread inside the namespace.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> io::Result<T> {
        if self.isolation == Isolation::UserAndNetwork {
            let cause = "entering a host needs root, or `unshare --map-root-user`";
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, cause));
        }
        let network = self.handle("net")?;
        std::thread::scope(|scope| {
            let inside = scope.spawn(|| {
                move_into_link_name_space(network.as_fd(), Some(LinkNameSpaceType::Network))?;
                Ok(work())
            });
            inside.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    pub fn socket(&self, domain: Domain, kind: Type, of: Option<Protocol>) -> io::Result<Socket> {
        let open = move || Socket::new(domain, kind, of);
        if self.isolation != Isolation::UserAndNetwork {
            return self.enter(open)?;
        }

        // Only a process with one thread may join a user namespace, so a child opens the socket.
        let (user, network) = (self.handle("user")?, self.handle("net")?);
        let (ours, theirs) = UnixDatagram::pair()?;
        let open_inside = move || {
            move_into_link_name_space(user.as_fd(), Some(LinkNameSpaceType::User))?;
            move_into_link_name_space(network.as_fd(), Some(LinkNameSpaceType::Network))?;
            send_descriptor(&theirs, &open()?)
        };
        let mut child = Command::new("true");
        #[allow(unsafe_code)]
        // SAFETY: between fork and exec the closure only makes system calls; it neither allocates
        // nor locks.
        unsafe {
            child.pre_exec(open_inside)
        };
        run(&mut child)?;
        receive_descriptor(&ours).map(Socket::from)
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        // This closes its input first.
        let _ = self.holder.wait();
    }
}

/// An ordinary user's `PATH` lacks the folders where `ethtool` and `ip` may be.
pub(crate) fn search_path() -> OsString {
    let mut path = std::env::var_os("PATH").unwrap_or_else(|| "/usr/bin:/bin".into());
    path.push(":/usr/sbin:/sbin");
    path
}

fn send_descriptor(channel: &UnixDatagram, socket: &Socket) -> io::Result<()> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let descriptors = [socket.as_fd()];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&descriptors));
    rustix::net::sendmsg(channel, &[IoSlice::new(&[0])], &mut control, SendFlags::empty())?;
    Ok(())
}

fn receive_descriptor(channel: &UnixDatagram) -> io::Result<OwnedFd> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let flags = RecvFlags::CMSG_CLOEXEC | RecvFlags::DONTWAIT;
    rustix::net::recvmsg(channel, &mut [IoSliceMut::new(&mut [0])], &mut control, flags)?;
    let descriptor = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut descriptors) => descriptors.next(),
        _ => None,
    });
    descriptor.ok_or_else(|| io::Error::other("no socket came back from the host"))
}
