//! Streams of events. They read straight from the sessions, so a switch is sent an acknowledgement
//! only for what the program has dealt with.

use std::collections::BTreeMap;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Instant, SystemTime};

use futures_core::Stream;
use ofpp_wire::tree::Names;
use ofpp_wire::{Match, Query};

use super::hub::closed;
use super::state::{NETWORK, ReaderId, State, SwitchId};
use super::{Monitor, network};
use crate::session::Prepared;
use crate::{Error, Event, QueryHandle};

/// An event, with its switch, its query and its time.
#[derive(Clone, Debug)]
pub struct Notice<M = Match> {
    switch: Arc<str>,
    datapath_id: Option<u64>,
    names: Arc<Names>,
    pub(super) number: u32,
    /// For a network-wide query, whether this is from its checker and not from one switch.
    pub(super) is_checked: Option<bool>,
    time: SystemTime,
    event: Event<M>,
}

impl<M> Notice<M> {
    /// The switch's [name](super::Switch::name). A network-wide query's matches, and its other events
    /// that are not one switch's, come from `network`.
    pub fn switch(&self) -> &str {
        &self.switch
    }

    /// The switch's OpenFlow identity, once it has been reached.
    pub fn datapath_id(&self) -> Option<u64> {
        self.datapath_id
    }

    /// The query's name.
    pub fn query(&self) -> &str {
        &self.names.query
    }

    /// When it happened, by this machine's wall clock. For a match, that is the match's own time.
    pub fn time(&self) -> SystemTime {
        self.time
    }

    /// What happened.
    pub fn event(&self) -> &Event<M> {
        &self.event
    }

    /// What happened, without the rest.
    pub fn into_event(self) -> Event<M> {
        self.event
    }
}

/// The events of some queries on all of a monitor's switches. Dropping it removes the queries.
///
/// One query's events on one switch come in order. Otherwise, of those that have arrived, the
/// earliest comes first.
#[must_use = "dropping it removes the queries"]
pub struct Notices<M = Match> {
    pub(super) monitor: Monitor,
    pub(super) reader: ReaderId,
    pub(super) handles: BTreeMap<u32, QueryHandle<M>>,
    /// Where the last event came from. The next poll says that it has been dealt with.
    last: Option<(SwitchId, u32)>,
}

impl<M> fmt::Debug for Notices<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Notices").finish_non_exhaustive()
    }
}

impl<M> Notices<M> {
    pub(super) fn new(
        monitor: &Monitor,
        only: Option<SwitchId>,
        queries: impl IntoIterator<Item = Query<M>>,
    ) -> Result<Notices<M>, Error> {
        let prepare = |query: Query<M>| Ok((Prepared::new(&query)?, query.converter()));
        let (prepared, converters): (_, Vec<_>) =
            queries.into_iter().map(prepare).collect::<Result<_, Error>>()?;
        let mut state = monitor.hub.state();
        let reader = state.add_reader(only, prepared);
        let queries = state.readers.get(&reader).ok_or_else(closed)?.queries.clone();
        queries.iter().for_each(|(&id, query)| state.add_checked(id, query, &monitor.hub.options));
        drop(state);
        let handles =
            queries.keys().zip(converters).map(|(&id, convert)| (id, QueryHandle { id, convert }));
        let notices =
            Notices { monitor: monitor.clone(), reader, handles: handles.collect(), last: None };
        queries
            .iter()
            .try_for_each(|(&id, query)| network::spawn(&monitor.hub, reader, id, query))?;
        Ok(notices)
    }

    /// The next notice; `None` once the queries are stopped or the monitor is closed. Nothing is
    /// lost if it is cancelled.
    pub async fn next(&mut self) -> Option<Notice<M>> {
        poll_fn(|cx| self.poll(cx)).await
    }

    /// Ends the queries. The stream gives what they had made, then [`Event::Stopped`] for each, and
    /// ends. It does not wait for a switch that is out of reach.
    pub fn stop(&mut self) {
        let mut state = self.monitor.hub.state();
        state.readers.entry(self.reader).and_modify(|reader| reader.stopping = true);
        state.for_each_query(self.reader, |session, query, _| session.stop_id(query));
    }

    pub(super) fn poll(&mut self, cx: &mut Context) -> Poll<Option<Notice<M>>> {
        // A stream that always has an event must still let the connections' tasks run.
        let turn = std::task::ready!(tokio::task::coop::poll_proceed(cx));
        let state = &mut *self.monitor.hub.state();
        if let Some((switch, query)) = self.last.take()
            && let Some(member) = state.members.get_mut(&switch)
        {
            member.session.mark_handled(query);
            member.wake_carrier();
        }
        if let Some((source, notice)) = self.take(state) {
            self.last = Some(source);
            log(&notice);
            turn.made_progress();
            return Poll::Ready(Some(notice));
        }
        let Some(reader) = state.readers.get_mut(&self.reader) else { return Poll::Ready(None) };
        let mut members = state.members.iter().filter(|(switch, _)| reader.reads(**switch));
        let finished = (reader.stopping || reader.only.is_some())
            && members.all(|(&switch, member)| {
                reader.queries.keys().all(|&query| member.session.has_ended(query))
                    || (reader.stopping
                        && switch != NETWORK
                        && (member.carriers.is_empty() || member.session.error().is_some()))
            });
        reader.waker = Some(cx.waker().clone());
        if finished { Poll::Ready(None) } else { Poll::Pending }
    }

    fn take(&self, state: &mut State) -> Option<((SwitchId, u32), Notice<M>)> {
        let reader = state.readers.get_mut(&self.reader)?;
        let head =
            |(switch, query): &(SwitchId, u32)| state.members.get(switch)?.session.peek(*query);
        reader.ready.retain(|source| head(source).is_some());
        let (switch, query) = reader.ready.iter().copied().min_by_key(head)?;
        let member = state.members.get_mut(&switch)?;
        let (event, at) = member.session.take(*self.handles.get(&query)?)?;
        let notice = Notice {
            switch: member.name.clone(),
            datapath_id: member.datapath_id,
            names: reader.queries.get(&query)?.names.clone(),
            number: query,
            is_checked: reader
                .queries
                .get(&query)?
                .network_wide
                .as_ref()
                .map(|_| switch == NETWORK),
            time: at.map_or_else(SystemTime::now, wall_time),
            event,
        };
        Some(((switch, query), notice))
    }
}

/// The wall clock is read afresh each time, so that a jump of it misplaces nothing.
pub(super) fn wall_time(instant: Instant) -> SystemTime {
    let (wall, now) = (SystemTime::now(), Instant::now());
    wall.checked_sub(now - instant).and_then(|then| then.checked_add(instant - now)).unwrap_or(wall)
}

fn log<M>(notice: &Notice<M>) {
    let (switch, query) = (notice.switch(), notice.query());
    match notice.event() {
        Event::Match(_) | Event::Disconnected(_) => {}
        Event::Lost(count) => tracing::warn!(switch, query, count, "matches lost"),
        Event::Overflow(overflow) => tracing::warn!(switch, query, %overflow, "overflow"),
        Event::Gap(gap) => tracing::warn!(switch, query, %gap, total = gap.total(), "gap"),
        Event::PortMissing(port) => tracing::warn!(switch, query, "there is no port {port}"),
        Event::PortPresent(port) => tracing::warn!(switch, query, "there is now a port {port}"),
        Event::StateLost(cause) => tracing::warn!(switch, query, %cause, "state lost"),
        Event::Failed(error) => tracing::error!(switch, query, %error, "failed"),
        Event::Installed => tracing::info!(switch, query, "installed"),
        Event::Resumed => tracing::info!(switch, query, "resumed"),
        Event::Stopped(last) => tracing::info!(switch, query, matches = last.matches, "stopped"),
    }
}

impl<M> Stream for Notices<M> {
    type Item = Notice<M>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Notice<M>>> {
        self.get_mut().poll(cx)
    }
}

impl<M> Drop for Notices<M> {
    fn drop(&mut self) {
        self.monitor.hub.state().remove_reader(self.reader);
    }
}
