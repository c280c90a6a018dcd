//! What a monitor watches: a switch behind a socket, or the kernel.

#[cfg(feature = "linux")]
use super::kernel::Kernel;
use super::target::{Active, Passive};
use super::{Dialer, Link};
use crate::{Error, Options};

pub struct Endpoint {
    /// `None` for a namespace.
    socket: Option<Dialer>,
    kernel: Kernel,
}

/// `linux:6653` is a host and a port.
fn is_namespace(text: &str) -> bool {
    let is_one = |(scheme, rest): (&str, &str)| {
        scheme.eq_ignore_ascii_case("linux") && rest.parse::<u16>().is_err()
    };
    text.trim().split_once(':').is_some_and(is_one)
}

/// Whether switches connect to us at this target. For the command; not promised to programs.
#[doc(hidden)]
pub fn is_listener(target: &str) -> bool {
    let target = target.trim().to_ascii_lowercase();
    ["ptcp:", "pssl:", "punix:"].iter().any(|scheme| target.starts_with(scheme))
}

/// Checks how a target is written, and opens nothing. For the command; not promised to programs.
#[doc(hidden)]
pub fn check_target(target: &str) -> Result<(), Error> {
    let (_, target) = super::named(target);
    match target {
        _ if is_namespace(target) => Ok(()),
        _ if is_listener(target) => Passive::parse(target).map(drop),
        _ => Active::parse(target).map(drop),
    }
}

impl Endpoint {
    pub fn new(text: &str, options: &Options) -> Result<Endpoint, Error> {
        let socket = (!is_namespace(text)).then(|| Dialer::new(text, options)).transpose()?;
        Ok(Endpoint { kernel: Kernel::new(text, socket.as_ref(), options.onlooker)?, socket })
    }

    pub async fn dial(&self) -> Result<Link, Error> {
        match (self.dial_kernel().await?, &self.socket) {
            (Some(link), _) => Ok(link),
            (None, Some(socket)) => socket.dial().await,
            (None, None) => Err(Error::configuration("this is not a network namespace")),
        }
    }

    /// `None` unless the target is a namespace, or a local bridge with the kernel's datapath.
    pub async fn dial_kernel(&self) -> Result<Option<Link>, Error> {
        self.kernel.dial().await
    }
}

/// Without the feature there are only sockets.
#[cfg(not(feature = "linux"))]
struct Kernel;

#[cfg(not(feature = "linux"))]
impl Kernel {
    fn new(text: &str, socket: Option<&Dialer>, _onlooker: bool) -> Result<Kernel, Error> {
        let missing =
            || Error::configuration("watching a namespace needs the `linux` feature").at(text);
        socket.map(|_| Kernel).ok_or_else(missing)
    }

    async fn dial(&self) -> Result<Option<Link>, Error> {
        Ok(None)
    }
}
