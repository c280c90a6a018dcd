//! Holds back a warning that the log has just had several times, and then says how often it came.

use std::fmt::{Debug, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer};

use crate::throttle::{Rate, Throttle};

const RATE: Rate = Rate { most: 5, period: Duration::from_secs(10) };
const LOOK_EVERY: Duration = Duration::from_secs(1);

/// What makes two warnings the same.
#[derive(Default, PartialEq, Eq, Hash)]
struct Subject {
    message: String,
    switch: Option<String>,
    query: Option<String>,
}

#[derive(Default)]
struct Held {
    times: u64,
    /// The sum of their `count` fields, as of the matches that each says were lost.
    count: Option<u64>,
    /// The other fields of the last one.
    last: String,
}

/// The part that the log asks about each event.
#[derive(Clone)]
pub struct Limit(Arc<Mutex<Throttle<Subject, Held>>>);

/// Sums up what is still held back when it is dropped.
#[must_use]
pub struct Repeats(Limit);

impl Repeats {
    pub fn start() -> std::io::Result<(Repeats, Limit)> {
        let limit = Limit(Arc::new(Mutex::new(Throttle::new(RATE))));
        let watched = limit.clone();
        // The log cannot be written to from within its own layers.
        std::thread::Builder::new().name("repeats".into()).spawn(move || {
            loop {
                std::thread::sleep(LOOK_EVERY);
                watched.sum_up(Some(Instant::now()));
            }
        })?;
        Ok((Repeats(limit.clone()), limit))
    }
}

impl Drop for Repeats {
    fn drop(&mut self) {
        self.0.sum_up(None);
    }
}

impl Limit {
    fn throttle(&self) -> MutexGuard<'_, Throttle<Subject, Held>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn sum_up(&self, now: Option<Instant>) {
        // The lock is kept, so that the command cannot end while a summary is on its way.
        let mut throttle = self.throttle();
        for (Subject { message, switch, query }, held) in throttle.end_periods(now) {
            let (times, last) = (held.times, Some(held.last.trim()).filter(|it| !it.is_empty()));
            // The runtime's target, so that a filter which shows its warnings shows these.
            tracing::warn!(
                target: "varanus_rt", switch, query, count = held.count, last,
                "{message} (repeats held back: {times})"
            );
        }
    }
}

impl<S: Subscriber> Layer<S> for Limit {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        let about = event.metadata();
        if *about.level() > Level::WARN || about.module_path() == Some(module_path!()) {
            return true;
        }
        let mut fields = Fields::default();
        event.record(&mut fields);
        let mut throttle = self.throttle();
        let Some(held) = throttle.hold(fields.subject, Instant::now()) else { return true };
        held.times += 1;
        held.count = fields.count.map(|count| count.saturating_add(held.count.unwrap_or(0)));
        held.last = fields.others;
        false
    }
}

#[derive(Default)]
struct Fields {
    subject: Subject,
    count: Option<u64>,
    others: String,
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "switch" => self.subject.switch = Some(value.into()),
            "query" => self.subject.query = Some(value.into()),
            _ => self.record_debug(field, &format_args!("{value}")),
        }
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        match field.name() {
            "count" => self.count = Some(value),
            _ => self.record_debug(field, &value),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        match field.name() {
            "message" => self.subject.message = format!("{value:?}"),
            name => drop(write!(self.others, " {name}={value:?}")),
        }
    }
}
