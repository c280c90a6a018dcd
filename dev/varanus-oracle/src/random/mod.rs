//! Seeded random cases. Values are few, and times lie on a coarse grid, so that equal values,
//! equal timestamps and events exactly on deadlines are all common.

mod forwarding;
mod frame;
pub mod links;
mod names;
mod packet;
mod query;

pub use forwarding::{FLOOD_PORT, Forwarding};
pub use frame::frame;
pub use query::Language;

use std::ops::Range;

use fastrand::Rng;
use ofpp_wire::{Field, Passage, Time, Value};
use varanus_input::trace::Line;
use varanus_lang::{CheckedQuery, check_text};

/// Times and durations are multiples of this many milliseconds.
pub const GRID_MS: u64 = 500;

/// The seeds of a random test whose quick form has this many cases. `VARANUS_CASES=1000000`
/// makes it that long, and `VARANUS_SEED` moves it on.
pub fn seeds(quick: u64) -> Range<u64> {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let first = setting("VARANUS_SEED").unwrap_or(0);
    first..first + setting("VARANUS_CASES").unwrap_or(quick)
}

/// A kind of network: its protocols, its values and how it forwards.
pub struct World {
    rng: Rng,
    kinds: Vec<packet::Kind>,
    /// How many values each field takes, at most.
    variety: usize,
    /// The switch's behaviour.
    pub forwarding: Forwarding,
    /// Whether packets may also be injected or come out of tunnels.
    pub metadata: bool,
    /// Whether ports have names, which change, and drops have reasons. Some copies then fail.
    names_and_reasons: bool,
    /// Whether queries end in `count`, `report once` or both.
    clauses: bool,
    /// Whether events are on several switches, which every query then names.
    switches: bool,
}

impl World {
    /// A world in which each field takes up to `variety` values.
    pub fn new(seed: u64, variety: usize) -> World {
        let mut rng = Rng::with_seed(seed);
        let kinds = (0..rng.usize(1..=3)).map(|_| *pick(&mut rng, packet::Kind::ALL)).collect();
        let forwarding = Forwarding::new(&mut rng);
        World {
            rng,
            kinds,
            variety,
            forwarding,
            metadata: true,
            names_and_reasons: false,
            clauses: false,
            switches: false,
        }
    }

    /// The same world, in whose queries and traces ports have names and drops have reasons.
    pub fn with_names_and_reasons(self) -> World {
        World { names_and_reasons: true, ..self }
    }

    /// The same world, in which each query ends in `count`, `report once` or both.
    pub fn with_clauses(self) -> World {
        World { clauses: true, ..self }
    }

    /// The same world, on three switches. Its queries are network-wide.
    pub fn with_switches(self) -> World {
        World { switches: true, ..self }
    }

    /// A well-formed query about this world's packets, with its source.
    pub fn query(
        &mut self,
        language: Language,
        most_observations: usize,
    ) -> (String, CheckedQuery) {
        loop {
            let source = query::source(self, language, most_observations);
            match check_text(&source, "random", &[]) {
                Ok(file)
                    if self.switches && !crate::network::is_wide(&file.queries[0].compile()) => {}
                Ok(mut file) => return (source, file.queries.remove(0)),
                Err(errors) => {
                    let all_never = errors.iter().all(|error| error.message.contains("never"));
                    assert!(all_never, "only `never` may refuse a generated query:\n{errors}");
                }
            }
        }
    }

    /// A trace of so many lines.
    pub fn trace(&mut self, lines: usize) -> Vec<Line> {
        let mut step = self.rng.u64(0..4);
        (0..lines)
            .map(|index| {
                step += pick(&mut self.rng, &[0, 0, 0, 1, 1, 2, 3]);
                let time = Time::from_nanos(step * GRID_MS * 1_000_000);
                if self.rng.u8(..12) == 0 {
                    return Line::Clock(time);
                }
                let switch = self.switches.then(|| names::switch(self.rng.usize(..3)));
                if self.names_and_reasons && self.chance(if index == 0 { 80 } else { 15 }) {
                    return Line::Ports(time, switch, names::ports(self));
                }
                let mut arrival = packet::arrival(self);
                let mut egress = self.forwarding.forward(&arrival);
                if self.names_and_reasons {
                    egress.iter_mut().for_each(|copy| names::give_reason(self, copy));
                }
                for event in egress.iter_mut().chain([&mut arrival]) {
                    event.set(Field::Switch, switch.map(Value::from));
                }
                Line::Passage(Passage { time, egress, arrival })
            })
            .collect()
    }

    /// A value that packets of the given IP version have in a field.
    fn value(&mut self, field: Field, ipv6: bool) -> Value {
        let index = self.rng.usize(..self.variety);
        packet::value(field, index, ipv6)
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }
}

fn pick<'a, T>(rng: &mut Rng, items: &'a [T]) -> &'a T {
    &items[rng.usize(..items.len())]
}
