//! A property's alarms.

use anyhow::Result;
use varanus::Query;
use varanus_sandbox::Sandbox;

/// A violation, in the example's words.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Alarm {
    pub property: String,
    pub witness: String,
}

/// An installed query. Calling it ends the query and gives its alarms.
pub(crate) type Watch = Box<dyn FnOnce() -> Result<Vec<Alarm>>>;

pub(crate) fn install<M: 'static>(
    sandbox: &Sandbox,
    bridge: &str,
    query: Query<M>,
    describe: fn(&M) -> String,
) -> Result<Watch> {
    let property = query.name().to_owned();
    let alarm = move |found: &M| Alarm { property: property.clone(), witness: describe(found) };
    // A bug may keep from one property the very packets that fire another.
    let watch = sandbox.watch(bridge, query)?.allow_idle();
    Ok(Box::new(move || Ok(watch.finish()?.matches().iter().map(alarm).collect())))
}
