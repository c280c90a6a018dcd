//! Between one switch and its controller: every message passes unchanged, and ours ride along.
//!
//! The proxy makes no handshake of its own and closes nothing that its ends would have kept open.
//! It learns the version and the switch from the features reply that the controller asks for.

use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use ofpp_wire::openflow::kind;

use super::hub::{Attachment, Hub, closed};
use crate::net::{Accepted, Dialer, Link, datapath_id, ticks};
use crate::{Error, ErrorKind};

/// An idle switch probes its controller after one period, so it gets one more before we probe it.
const PROBE_SWITCH: u32 = 3;

pub async fn relay(hub: Arc<Hub>, accepted: Accepted, controller: Dialer) -> Result<(), Error> {
    // The switch proves itself first, so that a stranger cannot make us reach the controller.
    let open = async {
        let switch = accepted.open(&hub.options).await?;
        Ok((switch, controller.dial().await.map_err(at_controller)?))
    };
    let opened: Option<Result<_, Error>> = hub.shutdown.run_until_cancelled(open).await;
    let Some((switch, controller)) = opened.transpose()? else { return Ok(()) };

    let mut relay = Relay { hub, switch, controller, monitored: None, masking: Masking::No };
    let Err(error) = relay.run().await;
    let Relay { mut switch, controller, monitored, .. } = relay;
    if let Some((attachment, _)) = monitored {
        attachment.transmit(&mut switch);
        attachment.end(&error);
    }
    tokio::join!(switch.close(), controller.close());
    Ok(())
}

fn at_controller(error: Error) -> Error {
    error.at("the controller")
}

/// A switch takes any message as a sign that its controller lives, so ours could hide a hung one.
#[derive(Clone, Copy, PartialEq)]
enum Masking {
    /// The controller spoke last.
    No,
    /// We spoke last. If the controller stays silent, it gets the echo that the switch would send.
    Perhaps,
    /// That echo is unanswered. We keep quiet, and the switch's own timer decides.
    Probing,
}

struct Relay {
    hub: Arc<Hub>,
    switch: Link,
    controller: Link,
    /// With the OpenFlow version.
    monitored: Option<(Attachment, u8)>,
    masking: Masking,
}

impl Relay {
    async fn run(&mut self) -> Result<Infallible, Error> {
        let mut ticks = ticks(self.hub.options.keep_alive);
        loop {
            let attachment = self.monitored.as_ref().map(|(attachment, _)| attachment);
            if self.masking != Masking::Probing
                && attachment.is_some_and(|attachment| attachment.transmit(&mut self.switch))
            {
                self.masking = Masking::Perhaps;
            }
            let woken = async {
                attachment?.wake.notified().await;
                Some(())
            };
            let (to_switch, to_controller) = (self.switch.has_room(), self.controller.has_room());
            tokio::select! {
                message = self.switch.step(to_controller) => if let Some(message) = message? {
                    self.pass_up(message)?;
                },
                message = self.controller.step(to_switch) => {
                    if let Some(message) = message.map_err(at_controller)? {
                        self.pass_down(message)?;
                    }
                }
                Some(()) = woken => {}
                _ = ticks.tick() => self.tick(),
                _ = self.hub.shutdown.cancelled() => return Err(closed()),
            }
        }
    }

    fn pass_up(&mut self, message: Bytes) -> Result<(), Error> {
        if let Some((attachment, _)) = &mut self.monitored {
            let pass = |_: &mut Link, message: &[u8]| self.controller.queue(message);
            return attachment.receive(message, &mut self.switch, pass);
        }
        self.controller.queue(&message);
        if let Some(datapath_id) = datapath_id(&message) {
            let switch = self.hub.state().inbound(datapath_id, &self.hub.options);
            let attach = |switch| Attachment::new(&self.hub, switch, message[0], datapath_id);
            match switch.map(attach) {
                Ok(attachment) => self.monitored = Some((attachment, message[0])),
                Err(error) => tracing::error!(datapath_id, %error, "relayed but not monitored"),
            }
        }
        Ok(())
    }

    fn pass_down(&mut self, first: Bytes) -> Result<(), Error> {
        self.masking = Masking::No;
        self.switch.queue(&first);
        while let Some(message) = self.controller.buffered().map_err(at_controller)? {
            self.switch.queue(&message);
        }
        Ok(())
    }

    fn tick(&mut self) {
        let Some((attachment, version)) = &self.monitored else { return };
        self.controller.silence = self.controller.silence.saturating_add(1);
        if self.masking == Masking::Perhaps && self.controller.silence >= 2 {
            self.controller.queue_bare(*version, kind::ECHO_REQUEST);
            self.masking = Masking::Probing;
        } else if self.masking != Masking::Probing && self.controller.has_room() {
            self.switch.silence = self.switch.silence.saturating_add(1);
            attachment.retry_failed();
            attachment.with_session(|session| match session.error().map(Error::kind) {
                Some(ErrorKind::Unpatched) => {}
                Some(_) => session.handle_connected(*version),
                None if self.switch.silence == PROBE_SWITCH => _ = session.synchronise(),
                None if self.switch.silence == PROBE_SWITCH + 1 => {
                    session.handle_disconnected("the connection went silent");
                }
                None => {}
            });
        }
    }
}
