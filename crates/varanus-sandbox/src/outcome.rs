//! What a watch found, once it is sure that nothing was missed.

use std::collections::BTreeSet;
use std::{fmt, io};

use ofpp_wire::{Match, Observation, Statistics};
use varanus_core::story::{Origin, Story, Subject};
use varanus_core::text::{counted, printable};
use varanus_rt::Event;

use crate::watch::Watched;

/// All the matches of a query that ran. It prints as their stories.
#[must_use = "matches are no error until `assert_quiet`"]
pub struct Outcome<M = Match> {
    matches: Vec<M>,
    stories: String,
    statistics: Statistics,
}

impl<M> Outcome<M> {
    /// Panics with the story of each match, if there are any.
    #[track_caller]
    pub fn assert_quiet(&self) {
        assert!(self.matches.is_empty(), "{self}");
    }

    /// The matches, in order.
    pub fn matches(&self) -> &[M] {
        &self.matches
    }

    /// The same, to keep.
    pub fn into_matches(self) -> Vec<M> {
        self.matches
    }

    /// The query's last counters.
    pub fn statistics(&self) -> &Statistics {
        &self.statistics
    }

    pub(crate) fn new(watched: &Watched<M>, events: Vec<Event>) -> io::Result<Outcome<M>> {
        let Watched { bridge, query, stages, .. } = watched;
        let story =
            Story::new(Subject { names: query.tree().names(), stages, written: &[] }, false);
        let (mut matches, mut stories, mut last) = (Vec::new(), Vec::new(), None);
        let (mut loss, mut missing_ports) = (None, BTreeSet::new());
        for event in events {
            match event {
                Event::Match(found) => {
                    story.tell(&mut stories, &found, Origin::Switch(bridge))?;
                    let misfit = || watched.error("a match does not fit the query's type");
                    matches.push(query.converter()(found).ok_or_else(misfit)?);
                }
                Event::Stopped(statistics) => last = Some(statistics),
                Event::PortMissing(port) => drop(missing_ports.insert(port.to_string())),
                Event::PortPresent(port) => drop(missing_ports.remove(&port.to_string())),
                Event::Disconnected(_) | Event::Resumed => {}
                other => drop(loss.get_or_insert_with(|| other.to_string())),
            }
        }
        let statistics = match (loss, last) {
            (None, Some(statistics)) => statistics,
            (loss, _) => {
                let loss = loss.unwrap_or("the connection ended before the query did".into());
                let found = counted(matches.len() as u64, "match", "matches");
                return Err(watched.error(format_args!("{loss} ({found} came)")));
            }
        };
        if let Some(cause) = why_idle(watched, &statistics) {
            let ports = missing_ports.iter().map(|port| format!("; there is no port {port}"));
            return Err(
                watched.error(format_args!("never started: {cause}{}", String::from_iter(ports)))
            );
        }
        Ok(Outcome { matches, stories: String::from_utf8_lossy(&stories).into(), statistics })
    }
}

/// Why a query's silence would prove nothing.
fn why_idle<M>(watched: &Watched<M>, statistics: &Statistics) -> Option<String> {
    let Watched { query, stages, may_be_idle, .. } = watched;
    let observations = Observation::all(query.tree().names(), stages);
    let would_have_matched =
        observations.len() == 1 && stages.count.as_ref().is_none_or(|count| count.at_least == 1);
    if statistics.has_started(&observations) != Some(false) {
        None
    } else if statistics.packets == 0 {
        Some("the bridge saw no packet".into())
    } else if *may_be_idle || would_have_matched {
        None
    } else {
        let packets = counted(statistics.packets, "packet", "packets");
        Some(format!("no event reached `{}` in {packets}", printable(&observations[0].name)))
    }
}

impl<M> fmt::Display for Outcome<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let matches = counted(self.matches.len() as u64, "match", "matches");
        write!(f, "{matches} in {}", counted(self.statistics.packets, "packet", "packets"))?;
        if self.stories.is_empty() { Ok(()) } else { write!(f, "\n\n{}", self.stories.trim_end()) }
    }
}

impl<M> fmt::Debug for Outcome<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Outcome({self})")
    }
}
