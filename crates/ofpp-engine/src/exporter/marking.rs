//! Which events of a chunk have which marks.

use ofpp_wire::network::mark;
use ofpp_wire::tree::Side;

use crate::batch::Batches;
use crate::bits::{self, each};
use crate::chunk::{Chunk, Point};
use crate::criteria::{Criterion, Filtering};
use crate::names::Bearers;
use crate::plan::Export;

/// An event that has a mark.
#[derive(Clone, Copy)]
pub struct Marked {
    pub passage: usize,
    pub side: Side,
    /// Its lane.
    pub at: usize,
    pub marks: u64,
}

#[derive(Default)]
pub struct Marking {
    /// In the order of their passages, each arrival before its copies.
    pub events: Vec<Marked>,
    /// For each part and then each block, the lanes that have its mark.
    lanes: Vec<u64>,
}

impl Marking {
    pub fn select(
        &mut self,
        plan: &Export,
        (chunk, batches): (&Chunk, Batches<'_>),
        bearers: &Bearers,
    ) {
        let (parts, blocks) = (&plan.split.parts, chunk.blocks());
        let filter = |criterion: &Criterion, block: usize, candidates: u64| {
            Filtering { block: chunk.block(block), bearers }.select(criterion, candidates)
        };
        self.lanes.clear();
        self.lanes.resize(parts.len() * blocks, 0);
        for (place, (part, criterion)) in parts.iter().zip(&plan.filters).enumerate() {
            let arrivals = part.follows.map(|arrival| self.lanes[arrival * blocks]);
            let mut with_copy = 0;
            for block in 0..if part.side == Side::Egress { blocks } else { 1 } {
                let events = if part.side == Side::Egress { Point::Copy } else { Point::Arrival };
                let of_arrivals = arrivals.map_or(u64::MAX, |it| chunk.copies_of(it, block));
                let candidates = chunk.lanes(block, events) & of_arrivals;
                let criterion = criterion.as_ref().filter(|_| candidates != 0);
                let lanes = criterion.map_or(0, |it| filter(it, block, candidates));
                self.lanes[place * blocks + block] = lanes;
                with_copy |= chunk.passages_of(block, lanes);
            }
            // Where an `egress same` settles that no run can go on, the checker need hear nothing.
            match part.follows.filter(|_| !part.is_blocker) {
                Some(arrival) if !part.refutes => self.lanes[arrival * blocks] &= with_copy,
                Some(arrival) if part.is_settled_on_switch() => {
                    self.lanes[arrival * blocks] &= !with_copy;
                    self.lanes[place * blocks..][..blocks].fill(0);
                }
                _ => {}
            }
        }

        self.events.clear();
        let copies = (0..blocks).map(|block| (Side::Egress, block));
        for (side, block) in [(Side::Ingress, 0)].into_iter().chain(copies) {
            let of_side = parts.iter().enumerate().filter(|(_, part)| part.side == side);
            let of_parts =
                of_side.map(|(place, part)| (part.mark, self.lanes[place * blocks + block]));
            let all = of_parts.clone().fold(0, |all, (_, lanes)| all | lanes);
            if all == 0 {
                continue;
            }
            let mut marks = [0; bits::LANES];
            let of_names =
                plan.names[side as usize].iter().map(|(mark, it)| (*mark, filter(it, block, all)));
            for (mark, lanes) in of_parts.chain(of_names) {
                each(lanes).for_each(|lane| marks[lane] |= mark);
            }
            self.events.extend(each(all).map(|lane| {
                let at = chunk.at(block, lane);
                let is_drop = side == Side::Egress && chunk.is_dropped(at, batches);
                let marks = marks[lane] | if is_drop { mark::DROPPED } else { 0 };
                Marked { passage: chunk.passage(at), side, at, marks }
            }));
        }
        self.events.sort_by_key(|event| event.passage);
    }
}
