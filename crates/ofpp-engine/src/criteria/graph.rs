//! The filters of all queries as one graph, which is evaluated once for each block.
//!
//! Most queries ask some of the same things, such as whether a packet is TCP or came in at port 1,
//! and equal nodes are made once. Nothing is skipped, so evaluating has no branch to mispredict.

use std::collections::HashMap;

use super::filter::{FEW_PORTS, Pairwise, Range};
use super::{Comparison, Criterion};
use crate::chunk::Chunk;
use crate::chunk::columns::is_shared;
use crate::column::vectorised;
use crate::names::Bearers;

/// A node's answer, or its negation: twice its number, and one more for that.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Wire(u32);

impl Wire {
    const ALL: Wire = Wire(0);

    fn negated(self) -> Wire {
        Wire(self.0 ^ 1)
    }
}

/// What the graph can tell of a filter. The default is nothing.
#[derive(Clone, Copy)]
pub(crate) struct Outlet {
    /// It has at least the lanes that pass.
    wire: Wire,
    /// Whether it has only those.
    pub is_exact: bool,
}

impl Default for Outlet {
    fn default() -> Outlet {
        Outlet { wire: Wire::ALL, is_exact: false }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Node {
    Range(Range),
    Pairwise(Pairwise),
    Both([Wire; 2]),
}

#[derive(Default)]
pub(crate) struct Graph {
    known: HashMap<Node, Wire>,
    /// The same nodes by their kinds, each after those that it reads.
    ranges: Vec<(Range, Wire)>,
    pairs: Vec<(Pairwise, Wire)>,
    gates: Vec<([Wire; 2], Wire)>,
}

/// For each block of a chunk, the lanes of each wire.
#[derive(Default)]
pub(crate) struct Wires {
    lanes: Vec<u64>,
    of_block: usize,
}

impl Wires {
    /// An outlet's lanes in a block. Those past the block's end may be either way.
    #[inline(always)]
    pub fn lanes(&self, outlet: Outlet, block: usize) -> u64 {
        self.lanes[block * self.of_block + outlet.wire.0 as usize]
    }
}

impl Graph {
    /// Adds those parts of a filter that mean the same for every query.
    pub fn add(&mut self, filter: &Criterion, bearers: &Bearers) -> Outlet {
        let parts = match filter {
            Criterion::All(parts) => parts,
            _ => std::slice::from_ref(filter),
        };
        let wires: Vec<_> = parts.iter().map(|part| self.wire(part, bearers)).collect();
        let is_exact = wires.iter().all(Option::is_some);
        Outlet { wire: self.all(wires.into_iter().flatten().collect()), is_exact }
    }

    fn wire(&mut self, criterion: &Criterion, bearers: &Bearers) -> Option<Wire> {
        let mut wires = |parts: &[Criterion]| -> Option<Vec<Wire>> {
            parts.iter().map(|part| self.wire(part, bearers)).collect()
        };
        match *criterion {
            Criterion::Compare(Comparison::Within { place, low, span }) => {
                is_shared(place.offset).then(|| self.range(place.offset, low, span))
            }
            Criterion::Compare(ref comparison) => {
                let pair = Pairwise::new(comparison)?;
                pair.offsets.into_iter().all(is_shared).then(|| self.node(Node::Pairwise(pair)))
            }
            Criterion::Named(offset, names) => {
                let ports = Some(bearers.of(names)).filter(|ports| ports.len() <= FEW_PORTS)?;
                let wires = ports.iter().map(|&port| self.range(offset, port, 0)).collect();
                Some(self.any(wires))
            }
            Criterion::Not(ref inner) => Some(self.wire(inner, bearers)?.negated()),
            Criterion::All(ref parts) => wires(parts).map(|wires| self.all(wires)),
            Criterion::Any(ref parts) => wires(parts).map(|wires| self.any(wires)),
        }
    }

    /// A range and the rest of all cells are one node.
    fn range(&mut self, offset: usize, low: u64, span: u64) -> Wire {
        if span == u64::MAX {
            return Wire::ALL;
        }
        let rest = Range { offset, low: low.wrapping_add(span + 1), span: !span - 1 };
        match span > rest.span {
            true => self.node(Node::Range(rest)).negated(),
            false => self.node(Node::Range(Range { offset, low, span })),
        }
    }

    /// In a fixed order, so that lists which begin alike share their first gates.
    fn all(&mut self, mut wires: Vec<Wire>) -> Wire {
        wires.sort_unstable();
        wires.dedup();
        let both = |left, right| self.node(Node::Both([left, right]));
        wires.into_iter().filter(|&wire| wire != Wire::ALL).reduce(both).unwrap_or(Wire::ALL)
    }

    fn any(&mut self, wires: Vec<Wire>) -> Wire {
        self.all(wires.into_iter().map(Wire::negated).collect()).negated()
    }

    fn node(&mut self, node: Node) -> Wire {
        let wire = Wire(self.wires() as u32);
        *self.known.entry(node).or_insert_with(|| {
            match node {
                Node::Range(range) => self.ranges.push((range, wire)),
                Node::Pairwise(pair) => self.pairs.push((pair, wire)),
                Node::Both(inputs) => self.gates.push((inputs, wire)),
            }
            wire
        })
    }

    #[inline(always)]
    fn wires(&self) -> usize {
        2 * (1 + self.known.len())
    }

    /// Answers for every block of a chunk.
    pub fn evaluate(&self, chunk: &Chunk, wires: &mut Wires) {
        wires.of_block = self.wires();
        wires.lanes.resize(wires.of_block * chunk.blocks(), 0);
        for number in 0..chunk.blocks() {
            let (block, answers) =
                (chunk.block(number), &mut wires.lanes[number * wires.of_block..]);
            set(answers, Wire::ALL, u64::MAX);
            vectorised!(simd => {
                for (range, wire) in &self.ranges {
                    set(answers, *wire, range.lanes(simd, block));
                }
                for (pair, wire) in &self.pairs {
                    set(answers, *wire, pair.lanes(simd, block));
                }
            });
            for &([left, right], wire) in &self.gates {
                set(answers, wire, answers[left.0 as usize] & answers[right.0 as usize]);
            }
        }
    }
}

#[inline(always)]
fn set(answers: &mut [u64], wire: Wire, lanes: u64) {
    answers.as_chunks_mut().0[wire.0 as usize / 2] = [lanes, !lanes];
}
