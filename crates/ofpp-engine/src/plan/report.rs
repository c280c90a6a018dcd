//! What becomes of a run after the last step: it is a candidate, and perhaps a match.

use ofpp_wire::tree::{Stages, Timeout};
use ofpp_wire::{Field, Type};

use super::condition::{Operand, Source, Variable};
use super::draft::{Draft, nanos};
use super::row::Row;
use super::skew::Skew;
use super::variables::Variables;
use crate::Options;
use crate::cell::Cells;
use crate::chunk::heads;
use crate::names::WitnessPort;
use crate::state::{CounterLayout, WindowLayout};

/// A candidate's parts. Each number is the offset of a cell of the run.
pub(crate) struct Report {
    pub witness: Vec<(Held, Type)>,
    pub time: usize,
    /// The last packet's number, and its event or its headers.
    pub packet: Option<(usize, usize)>,
    /// For some positive observations, the packet's number and perhaps its time.
    pub sightings: Vec<(u8, usize, Option<usize>)>,
    /// Whether a match keeps them, as against using them only to name its ports.
    pub keeps_sightings: bool,
    /// The first bytes of the packets of all sightings but the last, if they are wanted.
    pub heads: Vec<[usize; heads::CELLS]>,
    /// For a network-wide query, the switch of each sighting, and what their clocks leave in doubt.
    pub switches: Vec<Held>,
    pub skew: Option<Skew>,
    /// The ports in the witness.
    pub ports: Vec<WitnessPort>,
    /// With the cells that group and tell apart candidates, and then the time.
    pub count: Option<(CounterLayout, Vec<usize>)>,
    /// With the cells that group them. A row's witness is whether its report was uncertain.
    pub once: Option<(WindowLayout, Vec<usize>)>,
}

pub(crate) enum Held {
    Constant(Cells),
    /// The offsets of the value's first and last cells.
    At([usize; 2]),
}

impl Held {
    #[inline(always)]
    pub fn cells(&self, run: &[u64]) -> Cells {
        match *self {
            Held::Constant(cells) => cells,
            Held::At(offsets) => offsets.map(|offset| run[offset]),
        }
    }
}

/// What a match needs, before that has cells.
pub(super) struct Wanted {
    witness: Vec<Operand>,
    packet: Option<(Operand, Operand)>,
    sightings: Vec<(u8, Operand, Option<Operand>)>,
    heads: Vec<[Operand; heads::CELLS]>,
    switches: Vec<Operand>,
    skew: Option<Skew>,
    ports: Vec<WitnessPort>,
}

impl Wanted {
    pub fn new(
        tree: &Stages,
        drafts: &[Draft<'_>],
        variables: &Variables,
        Options { sightings, headers, .. }: Options,
        skew: Option<u64>,
    ) -> Wanted {
        let with_sightings = sightings || skew.is_some();
        let carried = |stage: usize, source| variables.carried(Variable { stage, source });
        let witness = tree.witness.iter().map(|&it| carried(it.deferral.0.into(), Source::of(it)));
        let last = tree.packet.map(|stage| usize::from(stage.0));
        let ports = reported_ports(tree, drafts);
        // A port's names are looked up by its packet. Only a query that uses names pays to keep that.
        let uses_names = tree.uses_port_names();
        let names_port = |stage: usize| {
            let is_its =
                |it: &WitnessPort| usize::from(it.observation) == stage && !it.is_of_last_packet;
            uses_names && ports.iter().any(is_its)
        };
        let sighted = (0..tree.stages.len())
            .filter(|&stage| !tree.stages[stage].negative && (with_sightings || names_port(stage)));
        let sighting = |stage| {
            let time = with_sightings.then(|| carried(stage, Source::Time));
            let packet = if skew.is_some() { Source::Origin } else { Source::Packet };
            (stage as u8, carried(stage, packet), time)
        };
        let earlier = sighted.clone().filter(|&it| with_sightings && headers && Some(it) != last);
        let head = |stage| std::array::from_fn(|cell| carried(stage, Source::Head(cell)));
        let switch = |stage| skew.map(|_| carried(stage, Source::Field(Field::Switch, 0)));
        Wanted {
            switches: sighted.clone().filter_map(switch).collect(),
            skew: skew.and_then(|skew| Skew::new(tree, skew)),
            heads: earlier.map(head).collect(),
            witness: witness.collect(),
            packet: last
                .map(|stage| (carried(stage, Source::Packet), carried(stage, Source::Event))),
            sightings: sighted.map(sighting).collect(),
            ports,
        }
    }

    /// What runs must carry for it.
    pub fn values(&self) -> Vec<Operand> {
        let of_packet = self.packet.into_iter().flat_map(<[Operand; 2]>::from);
        let of_sightings =
            self.sightings.iter().flat_map(|&(_, packet, time)| time.into_iter().chain([packet]));
        let values = self.witness.iter().copied().chain(of_packet).chain(of_sightings);
        let values = values.chain(self.heads.iter().flatten().chain(&self.switches).copied());
        values.filter(|value| value.source().is_some()).collect()
    }

    /// The value that refers to the last packet's headers.
    pub fn headers(&self) -> Option<Operand> {
        Some(self.packet?.1)
    }

    /// `offsets` has those of the row's cells, then of its time.
    pub fn into_report(self, tree: &Stages, row: &Row, offsets: &[usize]) -> Report {
        let (offset, time) = (|value| offsets[row.cell(value)], offsets[row.width()]);
        let held = |value: Operand| match value {
            Operand::Constant(cells) => Held::Constant(cells),
            _ => Held::At([offset(value), offsets[row.cell(value) + value.width() - 1]]),
        };
        // A constant is the same in every candidate, so it tells none apart.
        let cells_at = |places: &[usize]| -> Vec<usize> {
            let values = places.iter().map(|&place| self.witness[place]);
            let stored = values.filter(|value| value.source().is_some()).collect();
            row.cells(stored).into_iter().map(|cell| offsets[cell]).collect()
        };
        let count = tree.count.as_ref().map(|count| {
            let (per, distinct) = (cells_at(&count.per), cells_at(&count.distinct));
            let told_apart = (!count.distinct.is_empty()).then_some(distinct.len());
            let layout =
                CounterLayout::new(per.len(), told_apart, count.at_least, nanos(count.over));
            (layout, [per, distinct, vec![time]].concat())
        });
        let once = tree.once.as_ref().map(|once| {
            let per = cells_at(&once.per);
            let widths = [per.len(), per.len(), per.len() + 1];
            (WindowLayout::new(widths, false, once.quiet.map(nanos), None), per)
        });
        let types = tree.witness.iter().map(|reference| reference.field.value_type());
        let sighting = |&(observation, packet, time): &(u8, Operand, Option<Operand>)| {
            (observation, offset(packet), time.map(offset))
        };
        Report {
            witness: self.witness.iter().copied().map(held).zip(types).collect(),
            time,
            packet: self.packet.map(|(number, event)| (offset(number), offset(event))),
            sightings: self.sightings.iter().map(sighting).collect(),
            keeps_sightings: self.sightings.iter().any(|(.., time)| time.is_some()),
            heads: self.heads.iter().map(|cells| cells.map(offset)).collect(),
            switches: self.switches.iter().copied().map(held).collect(),
            skew: self.skew,
            ports: self.ports,
            count,
            once,
        }
    }
}

/// How long some steps can take, one after another.
pub(super) fn horizon(drafts: &[Draft<'_>]) -> u64 {
    drafts.iter().map(|draft| draft.window().unwrap_or(u64::MAX)).fold(0, u64::saturating_add)
}

fn reported_ports(tree: &Stages, drafts: &[Draft<'_>]) -> Vec<WitnessPort> {
    let last = tree.packet.map_or(0, |stage| stage.0);
    let first_of_last = last - u8::from(tree.stages[usize::from(last)].timeout == Timeout::Passage);
    let ports =
        tree.witness.iter().enumerate().filter(|(_, it)| it.field.value_type() == Type::Port);
    let reported = |(place, port): (usize, &ofpp_wire::tree::FieldRef)| {
        let observation = port.deferral.0;
        let later = drafts.partition_point(|draft| draft.index <= observation.into());
        let longest_wait = horizon(&drafts[later..]);
        WitnessPort {
            place,
            observation,
            is_of_last_packet: observation >= first_of_last,
            longest_wait,
        }
    };
    ports.map(reported).collect()
}
