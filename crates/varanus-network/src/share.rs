//! Divides a query's events among several checkers, by its common key.

use std::net::IpAddr;

use ofpp_wire::network::{Cursor, Event, RecordWriter, Split};
use ofpp_wire::{Field, SwitchName, Time, Value};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// How one query's events are divided. Every process must come to the same answers, so nothing
/// here is random.
#[derive(Clone)]
pub struct Shares {
    count: usize,
    /// Empty if it has no common key, or there is one checker.
    key: Vec<(u64, Vec<Field>)>,
    /// The checker that then takes it all.
    home: usize,
}

impl Shares {
    /// Among so many checkers. `number` tells this query from others, to spread those with no key.
    pub fn new(split: &Split, count: usize, number: usize) -> Shares {
        let key = split.common_key().filter(|_| count > 1).unwrap_or_default();
        Shares { count, key, home: number % count }
    }

    /// Whether a checker has any part in it.
    pub(crate) fn includes(&self, checker: usize) -> bool {
        !self.key.is_empty() || checker == self.home
    }

    /// The marks of an event that are other checkers' concern.
    #[inline]
    pub(crate) fn foreign_marks(
        &self,
        own: usize,
        switch: Option<SwitchName>,
        event: &Event,
    ) -> u64 {
        self.owners(switch, event).filter(|(_, owner)| *owner != own).map(|(mark, _)| mark).sum()
    }

    #[inline]
    fn owners(
        &self,
        switch: Option<SwitchName>,
        event: &Event,
    ) -> impl Iterator<Item = (u64, usize)> {
        self.key.iter().filter(|(mark, _)| mark & event.marks != 0).map(move |(mark, fields)| {
            let mut digest = 0;
            for field in fields {
                match event.values.iter().find(|(own, _)| own == field) {
                    Some(&(_, value)) => digest = mixed(digest, value),
                    None => digest = mixed(digest, switch.map(Value::from)),
                }
            }
            (*mark, (digest % self.count as u64) as usize)
        })
    }

    /// Each checker's part of some records. One whose events concern several goes to each.
    /// `None` if they cannot be read.
    pub fn divide(
        &self,
        split: &Split,
        (switch, since): (Option<SwitchName>, Time),
        records: Vec<u8>,
    ) -> Option<Vec<(usize, Vec<u8>)>> {
        if self.key.is_empty() {
            return Some(vec![(self.home, records)]);
        }
        let mut parts: Vec<_> = (0..self.count).map(|_| RecordWriter::new(since)).collect();
        let (mut cursor, mut event, mut owners) =
            (Cursor::new(since), Event::default(), Vec::new());
        while let Some(record) = cursor.next(&records).ok()? {
            let note = |event: &mut Event| owners.extend(self.owners(switch, event).map(|it| it.1));
            split.read_events(record, &mut event, note).ok()?;
            owners.sort_unstable();
            owners.dedup();
            owners.drain(..).for_each(|owner| parts[owner].push(record));
        }
        let parts = parts.into_iter().map(|part| part.bytes).enumerate();
        Some(parts.filter(|(_, bytes)| !bytes.is_empty()).collect())
    }
}

/// Not by `Hash`, which may differ between machines.
#[inline]
fn mixed(digest: u64, value: Option<Value>) -> u64 {
    let with = |bytes: &[u8]| xxh3_64_with_seed(bytes, digest);
    match value {
        Some(Value::Number(number)) => with(&number.to_le_bytes()),
        Some(Value::Port(port)) => with(&port.number().to_le_bytes()),
        Some(Value::Ip(IpAddr::V4(address))) => with(&address.octets()),
        Some(Value::Ip(IpAddr::V6(address))) => with(&address.octets()),
        Some(Value::Mac(mac)) => with(&mac.octets()),
        Some(Value::Switch(name)) => with(name.as_str().as_bytes()),
        // The other types have too few values to spread events by.
        _ => digest,
    }
}
