//! One of a monitor's switches.

use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use ofpp_wire::Time;
use ofpp_wire::control::Listed;

use super::Monitor;
use super::state::{Member, SwitchId};
use super::stream::wall_time;
use crate::{Error, QueryStatus, Session};

/// A bridge that runs queries. The connection to it is made again whenever it ends.
///
/// ```no_run
/// # use varanus_rt::{Event, Switch};
/// # async fn example(query: ofpp_wire::Query) -> Result<(), varanus_rt::Error> {
/// let switch = Switch::connect("br0").await?;
/// let mut events = switch.install(query).await?;
/// while let Some(event) = events.next().await {
///     match event {
///         Event::Match(found) => println!("{found}"),
///         other => eprintln!("{other}"),
///     }
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Switch {
    pub(super) monitor: Monitor,
    pub(super) id: SwitchId,
    pub(super) name: Arc<str>,
}

impl fmt::Debug for Switch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Switch").field(&self.name).finish()
    }
}

impl Switch {
    /// [`Monitor::connect`], on a monitor of its own with the default options.
    pub async fn connect(target: &str) -> Result<Switch, Error> {
        Monitor::default().connect(target).await
    }

    /// The target that it was connected by, or the name before that. If it connected to us, its datapath id in 16 hex digits.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its OpenFlow identity, once it has been reached.
    pub fn datapath_id(&self) -> Option<u64> {
        self.read(|member| member.datapath_id)?
    }

    /// Whether it is connected now, and has Varanus.
    pub fn is_connected(&self) -> bool {
        self.read(|member| member.session.is_ready()) == Some(true)
    }

    /// Every query on the switch, whoever owns it, oldest first.
    pub async fn list(&self) -> Result<Vec<Listed>, Error> {
        self.ask(Session::request_list).await?;
        Ok(self.read(|member| member.session.listed().to_vec()).unwrap_or_default())
    }

    /// The account of each of this monitor's queries here, with fresh counters from the switch.
    pub async fn statistics(&self) -> Result<Vec<QueryStatus>, Error> {
        self.ask(Session::request_statistics).await.map(|()| self.last_statistics())
    }

    /// The same with the counters that the switch last gave, so it needs no connection.
    pub fn last_statistics(&self) -> Vec<QueryStatus> {
        self.read(|member| member.session.statuses()).unwrap_or_default()
    }

    /// When, by this machine's wall clock, the switch's clock showed a time such as a match's.
    pub fn wall_time(&self, time: Time) -> Option<SystemTime> {
        self.read(|member| member.session.instant_of(time))?.map(wall_time)
    }

    /// Waits until the switch has dealt with all that it has been sent.
    pub(super) async fn synchronise(&self) -> Result<(), Error> {
        self.ask(|_| ()).await
    }

    async fn ask(&self, request: fn(&mut Session)) -> Result<(), Error> {
        self.monitor.hub.ask(self.id, request).await.map_err(|error| error.at(&self.name))
    }

    fn read<T>(&self, read: impl FnOnce(&Member) -> T) -> Option<T> {
        self.monitor.hub.state().members.get(&self.id).map(read)
    }
}
