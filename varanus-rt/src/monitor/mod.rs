//! Sessions over tokio, for one switch or many.
//!
//! A task serves each connection: `direct` ones, which begin with an `opening`, or those of the
//! `proxy`. The tasks share `state`, through the `hub`, with the program's handles: this file's,
//! `switch`'s, `stream`'s and `subscription`'s. `changes` alters them while they run.
//! A network-wide query has a thread in `network`, which also compares the switches' `clocks`.

mod changes;
mod clocks;
mod direct;
mod hub;
mod network;
mod opening;
mod proxy;
mod state;
mod stream;
mod subscription;
mod switch;

use std::fmt;
use std::sync::Arc;

use ofpp_wire::Query;
use tokio_util::sync::DropGuard;

use crate::net::{Accepted, Acceptor, Dialer, Endpoint, is_remote, named};
use crate::{Error, Options};
pub use changes::Retirement;
use hub::Hub;
use state::{NETWORK, State, SwitchId};
pub use stream::{Notice, Notices};
pub use subscription::Subscription;
pub use switch::Switch;

/// Watches any number of switches: those it connects to, those that connect to it, and those that
/// reach their controller through it.
///
/// Clones are handles on the same monitor. It runs on the tokio runtime until it is closed, or until
/// its last handle and stream are dropped.
///
/// ```no_run
/// # use varanus_rt::Monitor;
/// # async fn example(query: ofpp_wire::Query) -> Result<(), varanus_rt::Error> {
/// let monitor = Monitor::default();
/// let mut notices = monitor.install([query])?;
/// monitor.connect("br0").await?;
/// monitor.proxy("ptcp:6653", "tcp:127.0.0.1:6654").await?;
/// while let Some(notice) = notices.next().await {
///     println!("{}: {}", notice.switch(), notice.event());
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Monitor {
    hub: Arc<Hub>,
    /// The tasks hold the hub but not this, so they end with the program's last handle.
    _alive: Arc<DropGuard>,
}

impl Default for Monitor {
    fn default() -> Monitor {
        Monitor::new(Options::default())
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Monitor").field(&self.switches()).finish()
    }
}

impl Monitor {
    /// A monitor with no switches and no queries.
    pub fn new(options: Options) -> Monitor {
        let hub = Arc::new(Hub::new(options));
        Monitor { _alive: Arc::new(hub.shutdown.clone().drop_guard()), hub }
    }

    /// Installs queries on every switch, those that come later included, and gives one stream of
    /// their events. Where one fails, it is tried again at each keep-alive period.
    ///
    /// A query that names `switch` runs once, over the events of them all. It has begun when
    /// [`Event::Installed`](crate::Event::Installed) comes from [`network`](Notice::switch).
    pub fn install<M>(
        &self,
        queries: impl IntoIterator<Item = Query<M>>,
    ) -> Result<Notices<M>, Error> {
        Notices::new(self, None, queries)
    }

    /// Connects to a switch: a bridge's name (found through `OVS_RUNDIR`), `unix:PATH`,
    /// `tcp:HOST[:PORT]` or `ssl:HOST[:PORT]`. It fails if the switch cannot be reached now, or is
    /// not patched; after that, it reconnects by itself.
    ///
    /// With the `linux` feature, `linux:`, `linux:NAME` and `linux:PATH` watch a network namespace
    /// from within this process, and a local bridge whose datapath is the kernel's needs no patch.
    ///
    /// `NAME=` before a target that has a colon gives the switch a name of its own.
    pub async fn connect(&self, target: &str) -> Result<Switch, Error> {
        let (name, dialer) = self.endpoint(target)?;
        let greeted = direct::open(&self.hub, &dialer).await.map_err(|error| error.at(target))?;
        let id = self.hub.state().add_switch(name, false, &self.hub.options);
        let switch = self.switch(&self.hub.state(), id);
        self.hub.tasks.spawn(direct::keep(self.hub.clone(), id, dialer, Some(greeted)));
        let answer = |state: &mut State| {
            let session = &state.members.get(&id)?.session;
            let error = session.error().cloned();
            let answer = error.map(Err).or(session.is_ready().then_some(Ok(())))?;
            Some(answer.inspect_err(|_| state.forget(id)))
        };
        self.hub.wait(answer).await?.map_err(|error| error.at(target))?;
        Ok(switch)
    }

    /// Like [`Monitor::connect`], but it returns at once and keeps trying, even if the switch is
    /// not there yet. It must be called on a tokio runtime.
    pub fn connect_eventually(&self, target: &str) -> Result<Switch, Error> {
        let (name, dialer) = self.endpoint(target)?;
        let mut state = self.hub.state();
        let id = state.add_switch(name, false, &self.hub.options);
        self.hub.tasks.spawn(direct::keep(self.hub.clone(), id, dialer, None));
        Ok(self.switch(&state, id))
    }

    /// Lets switches connect, on `ptcp:[PORT][:IP]`, `pssl:[PORT][:IP]` or `punix:PATH`. The address
    /// is loopback unless one is given, and port 0 means any free one. It gives the target to add to
    /// a bridge as a *service* controller:
    ///
    /// ```sh
    /// ovs-vsctl --id=@c create controller 'target="tcp:127.0.0.1:6653"' type=service \
    ///     connection_mode=out-of-band -- add bridge br0 controller @c
    /// ```
    ///
    /// Do not use `ovs-vsctl set-controller`. That replaces the bridge's controllers, or if it has
    /// none deletes all its flows, and the bridge then waits for flows that a monitor never sends.
    /// A warning is logged for each switch that connects that way.
    pub async fn listen(&self, address: &str) -> Result<String, Error> {
        self.serve(address, direct::welcome).await
    }

    /// Like [`Monitor::listen`], but each switch is also relayed to a controller, which sees what
    /// it would see if the switch had connected to it. The proxy takes that controller's
    /// place, so here `ovs-vsctl set-controller` is right.
    pub async fn proxy(&self, address: &str, controller: &str) -> Result<String, Error> {
        let controller = Dialer::new(controller, &self.hub.options)?;
        self.serve(address, move |hub, switch| proxy::relay(hub, switch, controller.clone())).await
    }

    /// Waits for a switch that has connected to a listener or the proxy. Each is given once, however
    /// often it reconnects.
    pub async fn accept(&self) -> Result<Switch, Error> {
        let claim = |state: &mut State| {
            let (&id, member) = state.members.iter_mut().find(|(_, member)| member.unclaimed)?;
            member.unclaimed = false;
            Some(self.switch(state, id))
        };
        self.hub.wait(claim).await
    }

    /// Every switch that it knows, connected or not, oldest first.
    pub fn switches(&self) -> Vec<Switch> {
        let state = self.hub.state();
        state
            .members
            .keys()
            .filter(|&&id| id != NETWORK)
            .map(|&id| self.switch(&state, id))
            .collect()
    }

    /// Removes every query, closes every connection and ends every stream. A switch that is out of
    /// reach keeps its queries until their lease ends.
    pub async fn close(&self) {
        self.shut_down(State::remove_reader).await;
    }

    /// Like [`Monitor::close`], but the queries run on, for a later process with the same
    /// [owner](Options::owner) to adopt before their lease ends.
    pub async fn detach(&self) {
        self.shut_down(|state, reader| {
            state.for_each_query(reader, |session, query, _| session.mark_handled(query));
            state.readers.remove(&reader);
        })
        .await;
    }

    async fn shut_down(&self, end: fn(&mut State, state::ReaderId)) {
        {
            let mut state = self.hub.state();
            state.closed = true;
            while let Some(&reader) = state.readers.keys().next() {
                end(&mut state, reader);
            }
        }
        let confirm = |switch: Switch| async move { switch.synchronise().await };
        let confirmations = self.switches().into_iter().map(confirm);
        confirmations.collect::<tokio::task::JoinSet<_>>().join_all().await;
        self.hub.shutdown.cancel();
        self.hub.tasks.close();
        self.hub.tasks.wait().await;
    }

    fn endpoint<'a>(&self, target: &'a str) -> Result<(&'a str, Endpoint), Error> {
        let (name, target) = named(target);
        let endpoint = Endpoint::new(target, &self.hub.options)?;
        self.hub.state().has_remote_switch |= is_remote(target);
        Ok((name, endpoint))
    }

    fn switch(&self, state: &State, id: SwitchId) -> Switch {
        let name = state.members.get(&id).map(|member| member.name.clone()).unwrap_or_default();
        Switch { monitor: self.clone(), id, name }
    }

    async fn serve<F>(
        &self,
        address: &str,
        serve: impl Fn(Arc<Hub>, Accepted) -> F + Send + 'static,
    ) -> Result<String, Error>
    where
        F: Future<Output = Result<(), Error>> + Send + 'static,
    {
        let acceptor = Acceptor::bind(address, &self.hub.options).await?;
        let (hub, target) = (self.hub.clone(), acceptor.target.clone());
        self.hub.state().has_remote_switch |= is_remote(&target);
        tracing::info!(on = target, "listening");
        self.hub.tasks.spawn(async move {
            while let Some(accepted) = hub.shutdown.run_until_cancelled(acceptor.accept()).await {
                let peer = accepted.peer.clone();
                let served = serve(hub.clone(), accepted);
                hub.tasks.spawn(async move {
                    if let Err(error) = served.await {
                        tracing::warn!(peer, %error, "turned a connection away");
                    }
                });
            }
        });
        Ok(target)
    }
}
