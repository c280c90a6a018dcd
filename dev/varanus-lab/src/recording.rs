//! The kernel's records in a file, to be read again without privileges.

use std::collections::HashMap;
use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use varanus_linux::Tracker;

use crate::Seen;

// Where things are in a record, and what its first byte may be.
const POINTERS: Range<usize> = 16..32;
const REASON: usize = 40;
const TICK: u8 = 1;
const DROP: u8 = 4;

/// What a tracker was given, and what a live test knew that it should make of that.
#[derive(Clone, Debug, Default)]
pub struct Recording {
    /// The kernel's reasons for drops.
    pub reasons: Vec<(u32, String)>,
    /// The records, in order.
    pub records: Vec<Vec<u8>>,
    /// As [`Seen::stories`].
    pub stories: Vec<String>,
}

impl Recording {
    /// A tracker that has had every record, and what it made.
    pub fn replay(&self) -> (Tracker, Seen) {
        let (mut tracker, mut seen) =
            (Tracker::new(self.reasons.iter().cloned().collect()), Seen::default());
        for record in &self.records {
            tracker.handle_record(record);
            seen.take_from(&mut tracker.assembler);
        }
        (tracker, seen)
    }

    /// Numbers the kernel's addresses, and leaves out idle ticks and unused reasons.
    pub(crate) fn tidy(&mut self) {
        self.records.reverse();
        self.records.dedup_by(|earlier, later| earlier[0] == TICK && later[0] == TICK);
        self.records.reverse();
        let mut numbers = HashMap::from([([0; 8], 0)]);
        for pointers in self.records.iter_mut().filter_map(|record| record.get_mut(POINTERS)) {
            for pointer in pointers.as_chunks_mut::<8>().0 {
                let next = numbers.len() as u64;
                *pointer = numbers.entry(*pointer).or_insert(next).to_le_bytes();
            }
        }
        let drops = || self.records.iter().filter(|record| record[0] == DROP);
        self.reasons.retain(|(number, _)| {
            drops().any(|record| record[REASON..].starts_with(&number.to_le_bytes()))
        });
        self.reasons.sort();
    }
}

impl fmt::Display for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stories.iter().try_for_each(|story| writeln!(f, "story {story}"))?;
        self.reasons.iter().try_for_each(|(number, name)| writeln!(f, "reason {number} {name}"))?;
        let hex =
            |record: &Vec<u8>| record.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
        self.records.iter().try_for_each(|record| writeln!(f, "record {}", hex(record)))
    }
}

impl FromStr for Recording {
    type Err = String;

    fn from_str(text: &str) -> Result<Recording, String> {
        let mut recording = Recording::default();
        let mut add = |line: &str| {
            match line.split_once(' ')? {
                ("story", story) => recording.stories.push(story.into()),
                ("reason", reason) => {
                    let (number, name) = reason.split_once(' ')?;
                    recording.reasons.push((number.parse().ok()?, name.into()));
                }
                ("record", hex) => {
                    let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
                    recording
                        .records
                        .push((0..hex.len()).step_by(2).map(byte).collect::<Option<_>>()?);
                }
                _ => return None,
            }
            Some(())
        };
        text.lines()
            .try_for_each(|line| add(line).ok_or_else(|| format!("cannot read {line:?}")))?;
        Ok(recording)
    }
}
