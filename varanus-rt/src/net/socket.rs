//! Opening and accepting sockets.

use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};

use super::Link;
use super::target::{Active, Passive, Target};
use crate::io::Io;
use crate::{Error, Options};

#[cfg(feature = "tls")]
use crate::Tls;

/// Without the feature there can be no credentials.
#[cfg(not(feature = "tls"))]
#[derive(Clone)]
enum Tls {}

#[cfg(not(feature = "tls"))]
impl Tls {
    async fn secure(&self, _: Box<dyn Io>, _: bool) -> io::Result<Box<dyn Io>> {
        match *self {}
    }
}

/// The credentials, if the target needs them.
fn credentials<A>(target: &Target<A>, options: &Options) -> Result<Option<Tls>, Error> {
    #[cfg(feature = "tls")]
    let given = options.tls.clone().ok_or("TLS needs a private key, a certificate and a CA's");
    #[cfg(not(feature = "tls"))]
    let given = Err(("TLS needs the `tls` feature", options).0);
    let wanted = matches!(target, Target::Tcp { tls: true, .. });
    wanted.then_some(given).transpose().map_err(Error::configuration)
}

/// Gives up on a peer that takes as long as would count as silence.
pub async fn promptly<T>(
    options: &Options,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let patience = 2 * options.keep_alive;
    let late = |_| Err(Error::connection(format!("there was no answer within {patience:?}")));
    tokio::time::timeout(patience, work).await.unwrap_or_else(late)
}

fn without_delay(stream: TcpStream) -> Box<dyn Io> {
    // It fails only on a socket that is already dead, which the first read will say.
    let _ = stream.set_nodelay(true);
    Box::new(stream)
}

async fn link(io: Box<dyn Io>, tls: Option<&Tls>, as_client: bool) -> Result<Link, Error> {
    let failed = |error| Error::connection(error).at("TLS");
    Ok(Link::new(match tls {
        Some(tls) => tls.secure(io, as_client).await.map_err(failed)?,
        None => io,
    }))
}

/// Somewhere to connect to, as often as needed.
#[derive(Clone)]
pub struct Dialer {
    target: Active,
    tls: Option<Tls>,
    options: Options,
}

impl Dialer {
    pub fn new(text: &str, options: &Options) -> Result<Dialer, Error> {
        let target = Active::parse(text)?;
        let tls = credentials(&target, options).map_err(|error| error.at(text))?;
        Ok(Dialer { target, tls, options: options.clone() })
    }

    #[cfg(feature = "linux")]
    pub fn unix_path(&self) -> Option<&Path> {
        if let Target::Unix(path) = &self.target { Some(path) } else { None }
    }

    pub async fn dial(&self) -> Result<Link, Error> {
        let dial = async {
            let io: Box<dyn Io> = match &self.target {
                Target::Unix(path) => {
                    let place = format!("cannot connect to {}", path.display());
                    let stream = UnixStream::connect(path).await;
                    Box::new(stream.map_err(|error| Error::connection(error).at(place))?)
                }
                Target::Tcp { address, .. } => {
                    let stream = TcpStream::connect(address).await;
                    without_delay(stream.map_err(|e| Error::connection(e).at("cannot connect"))?)
                }
            };
            link(io, self.tls.as_ref(), true).await
        };
        promptly(&self.options, dial).await
    }
}

enum Socket {
    Tcp(TcpListener),
    Unix(UnixListener, PathBuf),
}

/// A listening socket.
pub struct Acceptor {
    socket: Socket,
    tls: Option<Tls>,
    /// What a peer would connect to.
    pub target: String,
}

/// A peer whose TLS handshake, if there is to be one, is still to come.
pub struct Accepted {
    io: Box<dyn Io>,
    tls: Option<Tls>,
    pub peer: String,
}

impl Acceptor {
    pub async fn bind(text: &str, options: &Options) -> Result<Acceptor, Error> {
        let target = Passive::parse(text)?;
        let tls = credentials(&target, options).map_err(|error| error.at(text))?;
        let bind = async {
            io::Result::Ok(match target {
                Target::Unix(path) => {
                    remove_if_stale(&path).await?;
                    let target = format!("unix:{}", path.display());
                    Acceptor { socket: Socket::Unix(UnixListener::bind(&path)?, path), tls, target }
                }
                Target::Tcp { address, .. } => {
                    let listener = TcpListener::bind(address).await?;
                    let scheme = if tls.is_some() { "ssl" } else { "tcp" };
                    let target = format!("{scheme}:{}", listener.local_addr()?);
                    Acceptor { socket: Socket::Tcp(listener), tls, target }
                }
            })
        };
        bind.await.map_err(|error| Error::connection(error).at(format!("cannot listen on {text}")))
    }

    pub async fn accept(&self) -> Accepted {
        loop {
            let accepted = match &self.socket {
                Socket::Tcp(listener) => (listener.accept().await)
                    .map(|(stream, peer)| (without_delay(stream), peer.to_string())),
                Socket::Unix(listener, _) => (listener.accept().await)
                    .map(|(stream, _)| (Box::new(stream) as Box<dyn Io>, self.target.clone())),
            };
            match accepted {
                Ok((io, peer)) => return Accepted { io, tls: self.tls.clone(), peer },
                Err(error) => tracing::warn!(listener = self.target, %error, "cannot accept"),
            }
            // The usual cause is a lack of file descriptors, which takes time to pass.
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        if let Socket::Unix(_, path) = &self.socket {
            let _ = std::fs::remove_file(path);
        }
    }
}

/// A killed listener leaves its socket's file behind.
async fn remove_if_stale(path: &Path) -> io::Result<()> {
    let is_socket = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket());
    let refused = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
    if is_socket && UnixStream::connect(path).await.is_err_and(refused) {
        std::fs::remove_file(path)?;
    }
    Ok(())
}

impl Accepted {
    pub async fn open(self, options: &Options) -> Result<Link, Error> {
        promptly(options, link(self.io, self.tls.as_ref(), false)).await
    }
}
