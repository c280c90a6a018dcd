//! A property's stream of matches.

use std::collections::BTreeSet;
use std::pin::Pin;

use anyhow::{Result, bail, ensure};
use varanus::Query;
use varanus::runtime::{Event, Switch};

/// A violation, in the example's words.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Alarm {
    pub property: String,
    pub witness: String,
}

/// An installed query. Awaiting it stops the query and gives its distinct alarms.
pub(crate) type Watch = Pin<Box<dyn Future<Output = Result<BTreeSet<Alarm>>>>>;

pub(crate) async fn install<M: 'static>(
    switch: &Switch,
    query: Query<M>,
    describe: fn(&M) -> String,
) -> Result<Watch> {
    let property = query.name().to_owned();
    let mut events = switch.install(query).await?;
    Ok(Box::pin(async move {
        events.stop();
        let mut alarms = BTreeSet::new();
        loop {
            match events.next().await {
                Some(Event::Match(found)) => {
                    alarms.insert(Alarm { property: property.clone(), witness: describe(&found) });
                }
                Some(Event::Stopped(counters)) => {
                    ensure!(counters.packets > 0, "{property} saw no packets");
                    return Ok(alarms);
                }
                // Every other event says that matches may have been missed.
                Some(other) => bail!("{property}: {}", other.map(|found| describe(&found))),
                None => bail!("{property}: the switch is out of reach"),
            }
        }
    }))
}
