//! Connections of the monitor's own, whichever end opened them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::hub::{Attachment, Hub, closed};
use super::opening;
use super::state::SwitchId;
use crate::Error;
use crate::net::{Accepted, Endpoint, Greeted, Link, greet, ticks};

/// Our messages ride on any version, so the bridge's `protocols` need not change.
const VERSIONS: [u8; 6] = [1, 2, 3, 4, 5, 6];
const FIRST_DELAY: Duration = Duration::from_millis(100);
/// As Open vSwitch waits for its controllers.
const LONGEST_DELAY: Duration = Duration::from_secs(8);

const PRIMARY_HELP: &str = "the bridge expects its flows from the monitor, and may have stopped \
                            forwarding; remove this controller, and add it with type=service";

pub async fn open(hub: &Hub, dialer: &Endpoint) -> Result<Greeted, Error> {
    greet(dialer.dial().await?, &VERSIONS, opening::messages, &hub.options).await
}

/// Connects again whenever the connection ends, for as long as the monitor knows the switch.
pub async fn keep(hub: Arc<Hub>, switch: SwitchId, dialer: Endpoint, mut first: Option<Greeted>) {
    let mut delay = FIRST_DELAY;
    while hub.state().members.contains_key(&switch) {
        let opened = match first.take() {
            Some(greeted) => Some(Ok(greeted)),
            None => hub.shutdown.run_until_cancelled(open(&hub, &dialer)).await,
        };
        match opened {
            None => return,
            Some(Ok(greeted)) => {
                let start = Instant::now();
                serve(&hub, switch, greeted).await;
                if start.elapsed() > delay {
                    delay = FIRST_DELAY;
                }
            }
            Some(Err(error)) => drop(hub.update(switch, |member| {
                tracing::debug!(switch = &*member.name, %error, ?delay, "will try again");
                member.session.disconnect(error);
            })),
        }
        if hub.shutdown.run_until_cancelled(tokio::time::sleep(delay)).await.is_none() {
            return;
        }
        delay = LONGEST_DELAY.min(2 * delay);
    }
}

/// Serves a switch that has connected to us.
pub async fn welcome(hub: Arc<Hub>, accepted: Accepted) -> Result<(), Error> {
    let open = async {
        greet(accepted.open(&hub.options).await?, &VERSIONS, opening::messages, &hub.options).await
    };
    let Some(greeted) = hub.shutdown.run_until_cancelled(open).await.transpose()? else {
        return Ok(());
    };
    let switch = hub.state().inbound(greeted.datapath_id, &hub.options)?;
    serve(&hub, switch, greeted).await;
    Ok(())
}

async fn serve(hub: &Arc<Hub>, switch: SwitchId, greeted: Greeted) {
    let Greeted { mut link, version, datapath_id, early } = greeted;
    let mut attachment = Attachment::new(hub, switch, version, datapath_id);
    if opening::is_primary(&early) {
        tracing::warn!(
            switch = attachment.name(),
            help = PRIMARY_HELP,
            "connected as a primary controller"
        );
    }
    if opening::is_unpatched(&early) {
        return attachment.end(&Error::unpatched());
    }
    let Err(error) = exchange(hub, &mut attachment, &mut link, version).await;
    attachment.transmit(&mut link);
    attachment.end(&error);
    if hub.shutdown.is_cancelled() {
        link.close().await;
    }
}

async fn exchange(
    hub: &Hub,
    attachment: &mut Attachment,
    link: &mut Link,
    version: u8,
) -> Result<std::convert::Infallible, Error> {
    let mut ticks = ticks(hub.options.keep_alive);
    let mut ticks_unanswered = 0;
    loop {
        attachment.transmit(link);
        tokio::select! {
            message = link.step(true) => if let Some(message) = message? {
                attachment.receive(message, link, |link, other| _ = link.handle_echo(other))?;
                attachment.error().map_or(Ok(()), Err)?;
            },
            _ = attachment.wake.notified() => attachment.error().map_or(Ok(()), Err)?,
            _ = ticks.tick() => {
                link.keep_alive(version)?;
                attachment.retry_failed();
                ticks_unanswered += u8::from(!attachment.was_ready());
                if ticks_unanswered > 2 {
                    return Err(Error::protocol("the switch does not answer Varanus's messages"));
                }
            }
            _ = hub.shutdown.cancelled() => return Err(closed()),
        }
    }
}
