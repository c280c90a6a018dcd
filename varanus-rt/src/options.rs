//! What a program may choose.

use std::sync::Arc;
use std::time::Duration;

use varanus_network::Venue;

/// How queries are owned and connections are kept.
///
/// ```
/// # use varanus_rt::Options;
/// use std::time::Duration;
///
/// let options = Options::default().owner("edge-monitor").lease(Duration::from_secs(3600));
/// ```
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) owner: String,
    pub(crate) lease: Duration,
    pub(crate) keep_alive: Duration,
    pub(crate) missing_ports: bool,
    pub(crate) why: bool,
    pub(crate) onlooker: bool,
    pub(crate) skew: Option<Duration>,
    pub(crate) exports_headers: bool,
    pub(crate) venue: Option<Arc<dyn Venue>>,
    #[cfg(feature = "tls")]
    pub(crate) tls: Option<crate::Tls>,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            owner: String::new(),
            lease: Duration::from_secs(300),
            keep_alive: Duration::from_secs(5),
            missing_ports: false,
            why: false,
            onlooker: false,
            skew: None,
            exports_headers: false,
            venue: None,
            #[cfg(feature = "tls")]
            tls: None,
        }
    }
}

impl Options {
    /// Names the program, in at most 255 bytes. When it is restarted under the same name and
    /// installs the same query, it adopts the one that it left, with its state and unread matches.
    /// Without a name, nothing is adopted.
    pub fn owner(self, owner: impl Into<String>) -> Options {
        Options { owner: owner.into(), ..self }
    }

    /// How long a switch keeps a query after its connection closes: five minutes by default, and a
    /// day at most.
    pub fn lease(self, lease: Duration) -> Options {
        Options { lease, ..self }
    }

    /// A connection that is silent this long is probed, and given up if it stays silent as long
    /// again. The default is five seconds; the least is 10 ms and the most a day.
    pub fn keep_alive(self, period: Duration) -> Options {
        let keep_alive = period.clamp(Duration::from_millis(10), Duration::from_secs(24 * 3600));
        Options { keep_alive, ..self }
    }

    /// Gives every query [`PortMissing`](crate::Event::PortMissing) and
    /// [`PortPresent`](crate::Event::PortPresent) events. By default only a query that has port
    /// names gets them, and for others a missing port is a warning in the log.
    pub fn report_missing_ports(self) -> Options {
        Options { missing_ports: true, ..self }
    }

    /// Has the switches keep the number, the time and the first 128 bytes of the packet behind every
    /// positive observation, which a match then serialises as `why`. A run takes 152 bytes more
    /// for each packet that it has seen. A query is adopted only if this is as it was.
    pub fn why(self) -> Options {
        Options { why: true, ..self }
    }

    /// Bounds how far the switches' clocks differ, for network-wide queries. By default that is zero
    /// if all the switches are on this machine when a query starts, and else 10 ms.
    pub fn skew(self, bound: Duration) -> Options {
        Options { skew: Some(bound), ..self }
    }

    /// Gives the matches of network-wide queries their [headers](ofpp_wire::Match::headers), as
    /// [`Options::why`] does too. Each exported event then takes up to 135 bytes more.
    pub fn export_headers(self) -> Options {
        Options { exports_headers: true, ..self }
    }

    /// Has network-wide queries checked there. For the command; not promised to programs.
    #[doc(hidden)]
    pub fn venue(self, venue: Arc<dyn Venue>) -> Options {
        Options { venue: Some(venue), ..self }
    }

    /// Refuses a target that would need a source in this process, where there could be no other
    /// program's queries to look at. For the command; not promised to programs.
    #[doc(hidden)]
    pub fn onlooker(self) -> Options {
        Options { onlooker: true, ..self }
    }

    /// The credentials for `ssl:` and `pssl:` targets.
    #[cfg(feature = "tls")]
    pub fn tls(self, tls: crate::Tls) -> Options {
        Options { tls: Some(tls), ..self }
    }
}
