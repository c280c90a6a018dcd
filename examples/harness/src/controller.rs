//! A controller's connection to the switch.

use anyhow::{Result, bail};
use tokio::sync::{mpsc, oneshot};
use varanus::openflow::{Connection, Message};

/// An OpenFlow application. Each method returns the messages to send, in order.
pub trait Controller: Send + 'static {
    /// The switch has connected.
    fn connected(&mut self) -> Vec<Message>;

    /// The switch has sent a message.
    fn received(&mut self, message: Message) -> Vec<Message>;
}

/// Is answered once the controller has dealt with all that the switch had sent by then, and the
/// switch with all the controller's answers.
pub(crate) type Flush = oneshot::Sender<()>;

pub(crate) async fn serve(
    mut controller: impl Controller,
    mut switch: Connection,
    mut flushes: mpsc::UnboundedReceiver<Flush>,
) -> Result<()> {
    let mut outgoing = controller.connected();
    // A flush waits for the reply to a barrier, behind which the controller sent nothing.
    let mut waiting: Option<(Flush, u32)> = None;
    let mut last_sent = 0;
    loop {
        for message in outgoing.drain(..) {
            last_sent = switch.send(message).await?;
        }
        tokio::select! {
            Some(flush) = flushes.recv() => {
                last_sent = switch.send(Message::BarrierRequest).await?;
                waiting = Some((flush, last_sent));
            }
            received = switch.recv() => match received? {
                (_, Message::Error(refusal)) => bail!(refusal),
                (xid, Message::BarrierReply) => match waiting.take_if(|(_, due)| *due == xid) {
                    Some((flush, _)) if xid == last_sent => _ = flush.send(()),
                    Some((flush, _)) => {
                        last_sent = switch.send(Message::BarrierRequest).await?;
                        waiting = Some((flush, last_sent));
                    }
                    None => {}
                },
                (_, message) => outgoing = controller.received(message),
            },
        }
    }
}
