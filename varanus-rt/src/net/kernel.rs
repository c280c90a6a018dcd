//! A source in this process that watches the kernel, and is spoken to as a switch is.

use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use varanus_linux::{Source, Target};

use super::{Dialer, Link};
use crate::{Error, ErrorKind};

/// The source starts at the first connection, and again if its target has gone and come back.
#[derive(Clone)]
pub struct Kernel {
    namespace: Option<Target>,
    /// A socket that may be a bridge's.
    socket: Option<PathBuf>,
    source: Arc<Mutex<Option<Source>>>,
    onlooker: bool,
}

impl Kernel {
    pub fn new(text: &str, socket: Option<&Dialer>, onlooker: bool) -> Result<Kernel, Error> {
        let namespace = Target::parse(text).filter(|_| socket.is_none());
        let socket = socket.and_then(Dialer::unix_path).map(PathBuf::from);
        Ok(Kernel { namespace, socket, source: Arc::default(), onlooker })
    }

    pub async fn dial(&self) -> Result<Option<Link>, Error> {
        let is_bridge = |socket: &PathBuf| Target::may_be_behind(socket);
        if self.namespace.is_none() && !self.socket.as_ref().is_some_and(is_bridge) {
            return Ok(None);
        }
        let kernel = self.clone();
        let connected = tokio::task::spawn_blocking(move || kernel.connect()).await;
        let Some(stream) = connected.map_err(Error::connection)?? else { return Ok(None) };
        let stream =
            stream.set_nonblocking(true).and_then(|()| tokio::net::UnixStream::from_std(stream));
        Ok(Some(Link::new(Box::new(stream.map_err(Error::connection)?))))
    }

    fn connect(&self) -> Result<Option<UnixStream>, Error> {
        let mut source = self.source.lock().unwrap_or_else(PoisonError::into_inner);
        source.take_if(|source| source.has_stopped());
        if source.is_none() {
            let behind = || Target::behind(self.socket.as_ref()?);
            let Some(target) = self.namespace.clone().or_else(behind) else { return Ok(None) };
            if self.onlooker {
                return Err(Error::configuration(
                    "queries on the kernel run inside the program that installed them; read its \
                     --metrics, or run them on a `varanus agent` and ask that",
                ));
            }
            let started = Source::start(&target).map_err(|error| {
                Error::new(ErrorKind::Unmonitorable, error)
                    .at(format_args!("cannot watch {target}"))
            });
            *source = Some(started?);
            tracing::info!("watching {target} through the kernel's tracepoints");
        }
        source.as_ref().map(Source::connect).transpose().map_err(Error::connection)
    }
}
