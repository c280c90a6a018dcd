//! One query on one switch.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::Stream;
use ofpp_wire::{Match, Query};

use super::hub::closed;
use super::{Notices, Switch};
use crate::{Error, Event};

impl Switch {
    /// Installs a query on this switch alone. When it returns, the switch is watching.
    pub async fn install<M>(&self, query: Query<M>) -> Result<Subscription<M>, Error> {
        Subscription::new(self, query).await.map_err(|error| error.at(self.name()))
    }
}

/// The events of one query on one switch. Dropping it removes the query.
///
/// It ends after [`Event::Stopped`] or [`Event::Failed`]. If the query was adopted from an earlier
/// process, it begins with [`Event::Resumed`].
#[must_use = "dropping it removes the query"]
pub struct Subscription<M = Match> {
    notices: Notices<M>,
    switch: Switch,
    adopted: bool,
}

impl<M> fmt::Debug for Subscription<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscription").field("switch", &self.switch).finish_non_exhaustive()
    }
}

impl<M> Subscription<M> {
    async fn new(switch: &Switch, query: Query<M>) -> Result<Subscription<M>, Error> {
        let mut notices = Notices::new(&switch.monitor, Some(switch.id), [query])?;
        let adopted = match notices.next().await.ok_or_else(closed)?.into_event() {
            Event::Failed(error) | Event::Disconnected(error) => return Err(error),
            event => matches!(event, Event::Resumed),
        };
        Ok(Subscription { notices, switch: switch.clone(), adopted })
    }

    /// The next event; `None` once the query has ended. Nothing is lost if it is cancelled.
    pub async fn next(&mut self) -> Option<Event<M>> {
        poll_fn(|cx| Pin::new(&mut *self).poll_next(cx)).await
    }

    /// Ends the query. The stream gives what it had made, then [`Event::Stopped`], and ends. It
    /// does not wait for a switch that is out of reach.
    pub fn stop(&mut self) {
        self.notices.stop();
    }

    /// Removes the query with its unread events, and waits until the switch has done so.
    pub async fn remove(self) -> Result<(), Error> {
        drop(self.notices);
        self.switch.synchronise().await
    }
}

impl<M> Stream for Subscription<M> {
    type Item = Event<M>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Event<M>>> {
        if std::mem::take(&mut self.adopted) {
            return Poll::Ready(Some(Event::Resumed));
        }
        loop {
            let Some(notice) = std::task::ready!(self.notices.poll(cx)) else {
                return Poll::Ready(None);
            };
            // A network-wide query starts and stops twice: on the switch, and in its checker.
            match (notice.is_checked, notice.into_event()) {
                (Some(true), Event::Installed) | (Some(false), Event::Stopped(_)) => {}
                (Some(false), event @ Event::Failed(_)) => {
                    self.notices.monitor.hub.state().remove_reader(self.notices.reader);
                    return Poll::Ready(Some(event));
                }
                (_, event) => return Poll::Ready(Some(event)),
            }
        }
    }
}
