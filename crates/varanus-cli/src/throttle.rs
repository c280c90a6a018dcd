//! A limit on how often something is said, which keeps what it needs to sum up the rest.

use std::collections::HashMap;
use std::hash::Hash;
use std::str::FromStr;
use std::time::{Duration, Instant};

/// So many in each period.
#[derive(Clone, Copy)]
pub struct Rate {
    pub most: u64,
    pub period: Duration,
}

impl FromStr for Rate {
    type Err = &'static str;

    /// `10/s` or `100/5min`. A bare number is for each second.
    fn from_str(text: &str) -> Result<Rate, &'static str> {
        let (most, period) = text.split_once('/').unwrap_or((text, "s"));
        let period = period.trim();
        let count = if period.starts_with(char::is_alphabetic) { "1" } else { "" };
        match (most.trim().parse(), ofpp_wire::parse_duration(&format!("{count}{period}"))) {
            (Ok(most), Ok(period)) if !period.is_zero() => Ok(Rate { most, period }),
            _ => Err("expected a number and a period, such as 10/s or 100/5min"),
        }
    }
}

/// Limits each key apart. A key's period begins when it is first seen.
pub struct Throttle<Key, Held> {
    rate: Rate,
    periods: HashMap<Key, Period<Held>>,
}

struct Period<Held> {
    start: Instant,
    passed: u64,
    held: Option<Held>,
}

impl<Key: Eq + Hash, Held: Default> Throttle<Key, Held> {
    pub fn new(rate: Rate) -> Throttle<Key, Held> {
        Throttle { rate, periods: HashMap::new() }
    }

    /// `None` if this one may pass, and otherwise the record of what is held back, to add it to.
    pub fn hold(&mut self, key: Key, now: Instant) -> Option<&mut Held> {
        let period =
            self.periods.entry(key).or_insert(Period { start: now, passed: 0, held: None });
        if period.passed < self.rate.most {
            period.passed += 1;
            return None;
        }
        Some(period.held.get_or_insert_default())
    }

    /// Whether any period is under way, so that [`Throttle::end_periods`] is due some time.
    pub fn is_busy(&self) -> bool {
        !self.periods.is_empty()
    }

    /// Ends the periods that are over by then, or with no time all, and gives what they held back.
    pub fn end_periods(&mut self, now: Option<Instant>) -> Vec<(Key, Held)> {
        let length = self.rate.period;
        let is_over = |start| now.is_none_or(|now| now.duration_since(start) >= length);
        let mut over: Vec<_> = self.periods.extract_if(|_, it| is_over(it.start)).collect();
        over.sort_by_key(|(_, period)| period.start);
        over.into_iter().filter_map(|(key, period)| Some((key, period.held?))).collect()
    }
}
