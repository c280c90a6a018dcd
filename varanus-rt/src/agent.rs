//! Serves a kernel's source to other programs, which then need no privileges.

use std::convert::Infallible;
use std::sync::Arc;

use tokio::task::JoinSet;

use crate::net::{Accepted, Acceptor, Endpoint, Link, ticks};
use crate::{Error, Options};

/// A kernel's source, with a listener. Queries outlive their connections, as on a switch.
pub struct KernelAgent {
    endpoint: Arc<Endpoint>,
    acceptor: Acceptor,
    options: Options,
}

async fn connect(endpoint: &Endpoint) -> Result<Link, Error> {
    endpoint.dial_kernel().await?.ok_or_else(|| {
        Error::configuration(
            "this is neither a network namespace, such as `linux:`, nor a running bridge whose \
             datapath is this machine's kernel",
        )
    })
}

impl KernelAgent {
    /// Starts watching a target, and listens on an address.
    pub async fn bind(target: &str, address: &str, options: Options) -> Result<KernelAgent, Error> {
        let endpoint = Arc::new(Endpoint::new(target, &options)?);
        connect(&endpoint).await.map_err(|error| error.at(target))?;
        Ok(KernelAgent { endpoint, acceptor: Acceptor::bind(address, &options).await?, options })
    }

    /// What a program connects to.
    pub fn target(&self) -> &str {
        &self.acceptor.target
    }

    /// Serves whoever connects, until it is dropped.
    pub async fn run(self) -> Infallible {
        let mut relays = JoinSet::new();
        loop {
            let accepted = self.acceptor.accept().await;
            while relays.try_join_next().is_some() {}
            let (endpoint, options) = (self.endpoint.clone(), self.options.clone());
            relays.spawn(async move {
                let peer = accepted.peer.clone();
                tracing::info!(peer, "a program connected");
                let Err(error) = relay(accepted, &endpoint, &options).await;
                tracing::info!(peer, %error, "a connection ended");
            });
        }
    }
}

async fn relay(
    accepted: Accepted,
    endpoint: &Endpoint,
    options: &Options,
) -> Result<Infallible, Error> {
    let mut program = accepted.open(options).await?;
    let mut source = connect(endpoint).await?;
    let (mut ticks, mut version) = (ticks(options.keep_alive), varanus_openflow::VERSION);
    loop {
        let (to_source, to_program) = (source.has_room(), program.has_room());
        tokio::select! {
            message = program.step(to_source) => if let Some(message) = message? {
                version = message[0];
                source.queue(&message);
            },
            message = source.step(to_program) => if let Some(message) = message? {
                program.queue(&message);
            },
            // A lease begins only when the connection ends, so a peer that has vanished must be noticed.
            _ = ticks.tick() => program.keep_alive(version)?,
        }
    }
}
