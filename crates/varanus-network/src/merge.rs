//! The records of all switches, and their echoes, in order of time.
//!
//! Each switch's come in order already, so nothing is sorted: there is a reader for each switch and
//! each phase, and a heap of the readers.

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use ofpp_wire::network::{Cursor, Record};
use ofpp_wire::{SwitchName, Time};

/// Which showing of a record. At one instant an echo lies outside the events that it may rule out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Early,
    Itself,
    Late,
}

/// When a reader's next record is shown. A trace's packets are numbered across its switches, so the
/// number keeps those of one instant in the trace's order.
type Turn = (Time, Phase, u64, Option<SwitchName>);

struct Reader {
    switch: Option<SwitchName>,
    phase: Phase,
    /// Each stretch of records, with how far it has been read.
    unread: VecDeque<(Cursor, Arc<Vec<u8>>)>,
}

pub struct Merge {
    skew: Duration,
    readers: Vec<Reader>,
    places: HashMap<(Option<SwitchName>, u8), usize>,
    /// The readers that have a record, by their places.
    turns: BinaryHeap<Reverse<(Turn, usize)>>,
    /// Whether some records could not be read.
    pub is_damaged: bool,
}

impl Merge {
    /// With a skew of zero there are no echoes.
    pub fn new(skew: Duration) -> Merge {
        let (readers, places, turns) = Default::default();
        Merge { skew, readers, places, turns, is_damaged: false }
    }

    pub fn add(&mut self, switch: Option<SwitchName>, since: Time, records: Vec<u8>) {
        let (records, has_echoes) = (Arc::new(records), !self.skew.is_zero());
        for phase in [Phase::Early, Phase::Itself, Phase::Late] {
            if phase != Phase::Itself && !has_echoes {
                continue;
            }
            let place = *self.places.entry((switch, phase as u8)).or_insert_with(|| {
                self.readers.push(Reader { switch, phase, unread: VecDeque::new() });
                self.readers.len() - 1
            });
            let reader = &mut self.readers[place];
            reader.unread.push_back((Cursor::new(since), Arc::clone(&records)));
            if reader.unread.len() == 1 {
                let turn = reader.turn(self.skew, &mut self.is_damaged);
                self.turns.extend(turn.map(|turn| Reverse((turn, place))));
            }
        }
    }

    /// Shows the next record if its time is before a limit, and says whether it was.
    #[inline]
    pub fn next(
        &mut self,
        limit: Time,
        show: impl FnOnce(Time, Phase, Option<SwitchName>, Record<'_>),
    ) -> bool {
        let Some(mut first) = self.turns.peek_mut().filter(|it| it.0.0.0 < limit) else {
            return false;
        };
        let Reverse(((time, phase, _, switch), place)) = *first;
        let reader = &mut self.readers[place];
        if let Some((cursor, records)) = reader.unread.front_mut()
            && let Ok(Some(record)) = cursor.next(records)
        {
            show(time, phase, switch, record);
        }
        match reader.turn(self.skew, &mut self.is_damaged) {
            Some(turn) => first.0.0 = turn,
            None => drop(PeekMut::pop(first)),
        }
        true
    }
}

impl Reader {
    /// Moves to just before the next record that it shows.
    #[inline]
    fn turn(&mut self, skew: Duration, is_damaged: &mut bool) -> Option<Turn> {
        loop {
            let (cursor, records) = self.unread.front_mut()?;
            let mut after = *cursor;
            match after.next(records) {
                Ok(Some(Record { time, packet, refutes, .. })) => {
                    let time = match self.phase {
                        Phase::Itself => time,
                        Phase::Early if refutes => time.before(skew),
                        Phase::Late if refutes => time + skew,
                        _ => {
                            *cursor = after;
                            continue;
                        }
                    };
                    return Some((time, self.phase, packet, self.switch));
                }
                end => {
                    *is_damaged |= end.is_err();
                    self.unread.pop_front();
                }
            }
        }
    }
}
