//! From the engine's numbers, which count passages, to the places that users can look up.
//!
//! Merging and pairing leave frames in any order, and a match may name one from long ago. So each
//! jump is kept for as long as a query could name it, in about four bytes.

use std::collections::VecDeque;
use std::time::Duration;

use ofpp_wire::{Port, Time};

use crate::capture::Place;

/// The jumps in a block, all of which a look-up may have to read.
const BLOCK: usize = 128;

/// A passage, by the engine's number, with its place and the port where it arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Jump {
    pub passage: u64,
    pub place: Place,
    pub port: Port,
}

impl Jump {
    pub const FIRST: Jump =
        Jump { passage: 1, place: Place { input: 0, frame: 1 }, port: Port::new(1) };
}

struct Block {
    /// The first passage in it, and a time that no earlier one is after.
    first: u64,
    time: Time,
    /// For each jump: the passages since the one before, the input, the port, and the change of frame number.
    jumps: Box<[u8]>,
}

pub(super) struct Numbers {
    blocks: VecDeque<Block>,
    /// The jumps after the last block.
    recent: Vec<Jump>,
    /// How long after a packet a match may still name it.
    memory: Duration,
}

impl Numbers {
    pub fn new(memory: Duration) -> Numbers {
        Numbers { blocks: VecDeque::new(), recent: vec![Jump::FIRST], memory }
    }

    /// Takes the jumps among passages up to a time.
    pub fn extend(&mut self, jumps: &mut Vec<Jump>, time: Time) {
        self.recent.append(jumps);
        let full = (self.recent.len() - 1) / BLOCK * BLOCK;
        let block = |jumps: &[Jump]| Block { first: jumps[0].passage, time, jumps: pack(jumps) };
        self.blocks.extend(self.recent[..full].chunks(BLOCK).map(block));
        self.recent.drain(..full);
    }

    /// Forgets the passages that no match from this time on can name.
    pub fn forget(&mut self, now: Time) {
        while self.blocks.get(1).is_some_and(|next| now.since(next.time) > self.memory) {
            self.blocks.pop_front();
        }
    }

    pub fn place(&self, passage: u64) -> (Place, Port) {
        let is_before = |jump: &Jump| jump.passage <= passage;
        let recent = self.recent[..self.recent.partition_point(is_before)].last().copied();
        let packed = || {
            let after = self.blocks.partition_point(|block| block.first <= passage);
            unpack(&self.blocks[after.checked_sub(1)?].jumps).take_while(is_before).last()
        };
        let jump = recent.or_else(packed).expect("a match names no forgotten packet");
        (Place { frame: jump.place.frame + (passage - jump.passage), ..jump.place }, jump.port)
    }
}

fn pack(jumps: &[Jump]) -> Box<[u8]> {
    let (mut bytes, mut before) = (Vec::with_capacity(5 * BLOCK), (0, 0));
    for &Jump { passage, place: Place { input, frame }, port } in jumps {
        let change = frame.wrapping_sub(before.1).cast_signed();
        let zigzag = (change << 1 ^ change >> 63).cast_unsigned();
        for mut number in [passage - before.0, input.into(), port.number().into(), zigzag] {
            while number >= 0x80 {
                bytes.push(number as u8 | 0x80);
                number >>= 7;
            }
            bytes.push(number as u8);
        }
        before = (passage, frame);
    }
    bytes.into()
}

fn unpack(bytes: &[u8]) -> impl Iterator<Item = Jump> {
    let number =
        |bytes: &[u8]| bytes.iter().rfold(0, |sum, byte| sum << 7 | u64::from(byte & 0x7f));
    let mut numbers = bytes.split_inclusive(|&byte| byte < 0x80).map(number);
    let (mut passage, mut frame) = (0, 0u64);
    std::iter::from_fn(move || {
        passage += numbers.next()?;
        let (input, port) = (numbers.next()? as u32, Port::exact(numbers.next()? as u32));
        let zigzag = numbers.next()?;
        frame = frame.wrapping_add(zigzag >> 1 ^ (zigzag & 1).wrapping_neg());
        Some(Jump { passage, place: Place { input, frame }, port })
    })
}
