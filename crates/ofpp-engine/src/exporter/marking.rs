//! Which events of a chunk have which marks.

use ofpp_wire::network::mark;
use ofpp_wire::tree::Side;

use crate::Batch;
use crate::bits::{self, each};
use crate::chunk::{Chunk, Order};
use crate::criteria::{Criterion, Filtering, Memo};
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
        (chunk, batch): (&Chunk, &Batch),
        (memo, bearers): (&mut Memo, &Bearers),
    ) {
        let (parts, blocks) = (&plan.split.parts, chunk.blocks());
        let mut filter = |criterion: &Criterion, block: usize, candidates: u64| {
            let ((columns, len), serial) = (chunk.block(block), chunk.sequence(block as Order));
            Filtering { block: columns, len, bearers, memo: &mut *memo, serial }
                .select(criterion, candidates & bits::first(len))
        };
        self.lanes.clear();
        self.lanes.resize(parts.len() * blocks, 0);
        for (place, (part, criterion)) in parts.iter().zip(&plan.filters).enumerate() {
            let arrivals = part.follows.map(|arrival| self.lanes[arrival * blocks]);
            let mut with_copy = 0;
            for block in 0..if part.side == Side::Egress { blocks } else { 1 } {
                let candidates = arrivals.map_or(u64::MAX, |it| copies_of(it, block, chunk));
                let criterion = criterion.as_ref().filter(|_| candidates != 0);
                let lanes = criterion.map_or(0, |it| filter(it, block, candidates));
                self.lanes[place * blocks + block] = lanes;
                with_copy |= passages_of(lanes, block, chunk);
            }
            // Where an `egress same` settles that no run can go on, the checker need hear nothing.
            match part.follows.filter(|_| !part.is_blocker) {
                Some(arrival) if !part.refutes => self.lanes[arrival * blocks] &= with_copy,
                Some(arrival) if part.is_whole => {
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
                let is_drop = side == Side::Egress && chunk.is_dropped(at, batch);
                let marks = marks[lane] | if is_drop { mark::DROPPED } else { 0 };
                Marked { passage: chunk.passage(at), side, at, marks }
            }));
        }
        self.events.sort_by_key(|event| event.passage);
    }
}

/// The lanes of a block whose passages are among some.
fn copies_of(passages: u64, block: usize, chunk: &Chunk) -> u64 {
    if block == 0 || passages == 0 {
        return passages;
    }
    let is_among = |lane: &usize| passages >> chunk.passage(chunk.at(block, *lane)) & 1 == 1;
    (0..chunk.block(block).1).filter(is_among).fold(0, |lanes, lane| lanes | 1 << lane)
}

fn passages_of(lanes: u64, block: usize, chunk: &Chunk) -> u64 {
    match block {
        0 => lanes,
        _ => each(lanes).fold(0, |all, lane| all | 1 << chunk.passage(chunk.at(block, lane))),
    }
}
