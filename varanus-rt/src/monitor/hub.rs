//! The shared state behind its lock, and a connection's hold on it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::state::{Carrier, Member, State, SwitchId};
use crate::net::Link;
use crate::{Error, Options, Session};

pub struct Hub {
    pub options: Options,
    pub shutdown: CancellationToken,
    pub tasks: TaskTracker,
    state: Mutex<State>,
    changed: Notify,
}

impl Hub {
    pub fn new(options: Options) -> Hub {
        let (shutdown, tasks, state, changed) = Default::default();
        Hub { options, shutdown, tasks, state, changed }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes a switch, and wakes whoever that concerns. `None` if it has been forgotten.
    pub fn update<T>(&self, switch: SwitchId, change: impl FnOnce(&mut Member) -> T) -> Option<T> {
        let mut state = self.state();
        let result = state.members.get_mut(&switch).map(change);
        state.settle(switch);
        self.changed.notify_waiters();
        result
    }

    /// Asks after every change, until there is an answer or the monitor shuts down.
    pub async fn wait<T>(&self, mut ask: impl FnMut(&mut State) -> Option<T>) -> Result<T, Error> {
        loop {
            let changed = self.changed.notified();
            if let Some(answer) = ask(&mut self.state()) {
                return Ok(answer);
            }
            self.shutdown.run_until_cancelled(changed).await.ok_or_else(closed)?;
        }
    }

    /// Makes a request, and waits until the switch has dealt with it or is gone.
    pub async fn ask(&self, switch: SwitchId, request: fn(&mut Session)) -> Result<(), Error> {
        let ticket = self.update(switch, |member| {
            request(&mut member.session);
            member.session.synchronise()
        });
        let ticket = ticket.ok_or_else(closed)?;
        let outcome = self.wait(|state| match state.members.get(&switch) {
            Some(Member { session, .. }) if !session.has_served(ticket) => None,
            Some(Member { session, .. }) if session.is_ready() => Some(Ok(())),
            Some(member) => Some(Err(member.session.error().cloned().unwrap_or_else(unreached))),
            None => Some(Err(closed())),
        });
        crate::net::promptly(&self.options, async { outcome.await? }).await
    }
}

pub fn closed() -> Error {
    Error::connection("the monitor has closed")
}

fn unreached() -> Error {
    Error::connection("the switch is not connected")
}

/// Lends a connection to a switch's session.
pub struct Attachment {
    hub: Arc<Hub>,
    switch: SwitchId,
    name: Arc<str>,
    /// Notified when the session has something to send.
    pub wake: Arc<Notify>,
    ready: bool,
}

impl Attachment {
    pub fn new(hub: &Arc<Hub>, switch: SwitchId, version: u8, datapath_id: u64) -> Attachment {
        let wake = Arc::new(Notify::new());
        let name = hub.update(switch, |member| {
            if !member.carriers.is_empty() {
                tracing::warn!(switch = &*member.name, "a second connection has this datapath id");
            }
            member.datapath_id = Some(datapath_id);
            member.carriers.push(Carrier { version, wake: wake.clone() });
            member.session.handle_connected(version);
            member.name.clone()
        });
        Attachment { hub: hub.clone(), switch, name: name.unwrap_or_default(), wake, ready: false }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the session has ever been ready on this connection.
    pub fn was_ready(&self) -> bool {
        self.ready
    }

    /// Uses the session, unless a newer connection has it.
    pub fn with_session<T>(&self, act: impl FnOnce(&mut Session) -> T) -> Option<T> {
        let act = |member: &mut Member| member.uses(&self.wake).then(|| act(&mut member.session));
        self.hub.update(self.switch, act)?
    }

    /// Shows the session this message and all others that the link has read, so that a stream sees
    /// them together and can put them in order. Those that are not the session's go to `other`.
    pub fn receive(
        &mut self,
        first: bytes::Bytes,
        link: &mut Link,
        mut other: impl FnMut(&mut Link, &[u8]),
    ) -> Result<(), Error> {
        let now = Instant::now();
        let ready = self.hub.update(self.switch, |member| {
            let mut next = Some(first);
            while let Some(message) = next {
                let ours = match member.uses(&self.wake) {
                    true => member.session.handle_message(&message, now),
                    false => member.session.envelope(&message).is_some(),
                };
                if !ours {
                    other(link, &message);
                }
                next = link.buffered()?;
            }
            Ok(member.uses(&self.wake) && member.session.is_ready())
        });
        if ready.ok_or_else(closed)?? && !self.ready {
            tracing::info!(switch = &*self.name, "connected");
            self.ready = true;
            self.retry_failed();
        }
        Ok(())
    }

    /// Moves the session's messages to the link while it has room. True if there were any.
    pub fn transmit(&self, link: &mut Link) -> bool {
        let mut state = self.hub.state();
        let member = state.members.get_mut(&self.switch).filter(|member| member.uses(&self.wake));
        let Some(Member { session, .. }) = member else { return false };
        let mut any = false;
        while link.has_room()
            && let Some(message) = session.poll_transmit()
        {
            link.queue(&message);
            any = true;
        }
        any
    }

    /// Why the session has given up on this connection, if it has.
    pub fn error(&self) -> Option<Error> {
        let state = self.hub.state();
        let Some(member) = state.members.get(&self.switch) else { return Some(closed()) };
        member.session.error().filter(|_| member.uses(&self.wake)).cloned()
    }

    pub fn retry_failed(&self) {
        self.hub.state().retry_failed(self.switch);
    }

    /// The connection is over. The session falls back on an older one, if there is one.
    pub fn end(self, error: &Error) {
        let is_forgotten = !self.hub.state().members.contains_key(&self.switch);
        if is_forgotten || self.hub.shutdown.is_cancelled() {
            tracing::debug!(switch = &*self.name, "closed");
        } else {
            tracing::warn!(switch = &*self.name, %error, "disconnected");
        }
        self.hub.update(self.switch, |member| {
            let in_use = member.uses(&self.wake);
            member.carriers.retain(|carrier| !Arc::ptr_eq(&carrier.wake, &self.wake));
            if in_use {
                member.session.disconnect(error.clone());
                if let Some(older) = member.carriers.last() {
                    member.session.handle_connected(older.version);
                }
            }
        });
    }
}
