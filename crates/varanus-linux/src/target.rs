//! Which namespace or bridge a name means.

use std::fs::{self, File};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use rustix::io::Errno;
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};

use crate::error::{Doing, Error};
use crate::ovsdb::Database;
use crate::probes::has_open_vswitch;

const SCHEME: &str = "linux:";
/// Where `ip netns` keeps its names.
const NAMED: &str = "/run/netns";
const OWN: &str = "/proc/thread-self/ns/net";

/// Something that the kernel forwards for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    /// `None` for that of the thread which starts the source.
    namespace: Option<PathBuf>,
    pub(crate) bridge: Option<Bridge>,
}

/// A bridge of Open vSwitch.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Bridge {
    pub name: String,
    pub database: PathBuf,
}

fn inode(path: &Path) -> io::Result<u64> {
    Ok(fs::metadata(path)?.ino())
}

impl Target {
    /// Reads `linux:`, `linux:NAME` or `linux:PATH`. `None` for any other kind of target.
    pub fn parse(text: &str) -> Option<Target> {
        let (scheme, rest) = text.trim().split_at_checked(SCHEME.len())?;
        let namespace = match rest {
            "" => None,
            path if path.contains('/') => Some(path.into()),
            name => Some(Path::new(NAMED).join(name)),
        };
        scheme.eq_ignore_ascii_case(SCHEME).then_some(Target { namespace, bridge: None })
    }

    /// Whether [`Target::behind`], which blocks, is worth asking.
    pub fn may_be_behind(socket: &Path) -> bool {
        socket.extension().is_some_and(|extension| extension == "mgmt") && has_open_vswitch()
    }

    /// The bridge that has this management socket, if its datapath is this machine's kernel.
    pub fn behind(socket: &Path) -> Option<Target> {
        let name = socket.file_stem()?.to_str().filter(|_| Target::may_be_behind(socket))?;
        let database = socket.with_file_name("db.sock");
        Database::connect(&database).ok()?.replica.kernel_bridge(name)?;
        // The datapath is where ovs-vswitchd is. If that cannot be seen from here, it is likely here.
        let switch = UnixStream::connect(socket).ok()?;
        let process = rustix::net::sockopt::socket_peercred(&switch).ok().map(|peer| peer.pid);
        let theirs =
            process.map(|id| PathBuf::from(format!("/proc/{}/ns/net", id.as_raw_nonzero())));
        let is_elsewhere =
            |path: &PathBuf| inode(path).is_ok_and(|it| Some(it) != inode(OWN.as_ref()).ok());
        let bridge = Bridge { name: name.into(), database };
        Some(Target { namespace: theirs.filter(is_elsewhere), bridge: Some(bridge) })
    }

    /// Runs `work` on a thread in the namespace, and gives the namespace's inode too.
    pub(crate) fn enter<T: Send>(
        &self,
        work: impl FnOnce() -> T + Send,
    ) -> Result<(u64, T), Error> {
        let own = inode(OWN.as_ref()).doing(OWN)?;
        let Some(path) = &self.namespace else { return Ok((own, work())) };
        let place = path.display();
        let not_one = || Error::new(format!("{place} is not a network namespace"));
        let found = fs::metadata(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::new(format!(
                "there is no network namespace at {place}; `ip netns list` names them, and \
                 linux:/proc/PID/ns/net is a process's"
            )),
            _ => Error::new(format!("cannot open {place}: {error}")),
        })?;
        // Inodes are compared, and a pipe is never opened, only within the namespaces' file system.
        if found.dev() != fs::metadata(OWN).doing(OWN)?.dev() {
            return Err(not_one());
        } else if found.ino() == own {
            return Ok((own, work()));
        }
        let file = File::open(path).doing(format_args!("cannot open {place}"))?;
        let inside =
            || match move_into_link_name_space(file.as_fd(), Some(LinkNameSpaceType::Network)) {
                Ok(()) => Ok((inode(OWN.as_ref()).doing(OWN)?, work())),
                Err(Errno::INVAL) => Err(not_one()),
                Err(Errno::PERM) => Err(Error::new(format!(
                    "reading the devices of {place} needs CAP_SYS_ADMIN: use sudo, or run inside it"
                ))),
                Err(error) => Err(Error::new(format!("cannot enter {place}: {error}"))),
            };
        let outcome = std::thread::scope(|scope| scope.spawn(inside).join());
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Whether the name has stopped meaning the namespace with this inode.
    pub(crate) fn has_left(&self, namespace: u64) -> bool {
        // A bridge's namespace outlives any one ovs-vswitchd, by whose id it was found.
        let path = self.namespace.as_ref().filter(|_| self.bridge.is_none());
        path.is_some_and(|path| inode(path).ok() != Some(namespace))
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.bridge, &self.namespace) {
            (Some(Bridge { name, .. }), _) => {
                write!(f, "the kernel datapath of {}", name.escape_debug())
            }
            (None, Some(path)) => write!(f, "the network namespace {path:?}"),
            (None, None) => f.write_str("this network namespace"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_is_this_namespace_a_named_one_or_a_path() {
        let namespace = |text| Target::parse(text).map(|target| target.namespace);
        assert_eq!(namespace("linux:"), Some(None));
        assert_eq!(namespace(" LINUX:blue\r\n"), Some(Some("/run/netns/blue".into())));
        assert_eq!(namespace("linux:/proc/7/ns/net"), Some(Some("/proc/7/ns/net".into())));
        for other in ["linux", "br0", "unix:linux:", "linuxé", ""] {
            assert_eq!(namespace(other), None, "{other}");
        }
    }
}
