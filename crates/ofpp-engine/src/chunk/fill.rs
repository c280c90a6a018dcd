//! Parses packets into a block's columns.

use std::net::Ipv6Addr;

use ofpp_wire::Field;

use super::block::{Block, METADATA};
use crate::batch::{Batch, Content, Stored, plain};
use crate::cell::{Addresses, absent, plain_cell};
use crate::packet::{self, ABOVE_IP, FieldSet, Sink, Stop};

/// An IPv6 address that has been parsed, and is waiting for its cell.
pub(super) type Pending = (Field, usize, Ipv6Addr);

pub(super) struct Filler<'a> {
    pub batch: &'a Batch,
    pub check_all: bool,
    pub addresses: &'a mut Addresses,
    pub pending: &'a mut Vec<Pending>,
    pub interned: &'a mut Vec<u64>,
}

impl Filler<'_> {
    /// Fills the wanted columns from a packet for each lane, and counts the malformed ones.
    #[inline(always)]
    pub fn fill<'p>(
        &mut self,
        block: &mut Block,
        wanted: FieldSet,
        packets: impl Iterator<Item = &'p Stored> + Clone,
    ) -> u64 {
        let from_bytes = wanted.without(METADATA);
        for field in from_bytes.iter() {
            plain::read_plain(
                field,
                &mut block.columns[field as usize][..block.len],
                packets.clone(),
            );
        }
        let above_ip = self.check_all || wanted.meets(ABOVE_IP);
        let mut malformed = 0;
        block.complete = plain::IN_EVERY_PLAIN;
        let mut parse = |(lane, packet)| {
            block.complete = FieldSet::default();
            let mut lane = Lane { wanted, block, lane, filler: self };
            malformed += u64::from(lane.parse(packet) == Err(Stop::Malformed));
        };
        if wanted.meets(plain::BEYOND) {
            packets.enumerate().for_each(&mut parse);
        } else if above_ip {
            packets.enumerate().filter(|(_, it)| !plain::is_plain(it, true)).for_each(&mut parse);
        } else {
            packets.enumerate().filter(|(_, it)| !plain::is_plain(it, false)).for_each(&mut parse);
        }
        if !self.pending.is_empty() {
            self.intern(block);
        }
        malformed
    }

    /// All together, so that their cache misses overlap.
    #[inline(never)]
    fn intern(&mut self, block: &mut Block) {
        self.addresses.prefetch(self.pending.iter().map(|&(_, _, address)| address));
        for (field, lane, address) in self.pending.drain(..) {
            let cell = self.addresses.intern(address);
            self.interned.push(cell);
            block.set(field, lane, cell);
        }
    }
}

struct Lane<'a, 'f> {
    wanted: FieldSet,
    block: &'a mut Block,
    lane: usize,
    filler: &'a mut Filler<'f>,
}

impl Lane<'_, '_> {
    #[inline(never)]
    fn parse(&mut self, packet: &Stored) -> Result<(), Stop> {
        match self.filler.batch.content(packet) {
            Content::Frame(frame) => {
                self.wanted
                    .without(METADATA)
                    .iter()
                    .for_each(|field| self.put(field, absent(field)));
                packet::parse(frame, self)
            }
            Content::Fields(fields) => {
                for field in self.wanted.iter() {
                    match fields.get(field).map_or(Ok(absent(field)), plain_cell) {
                        Ok(cell) => self.put(field, cell),
                        Err(address) => self.put_ipv6(field, address.octets()),
                    }
                }
                Ok(())
            }
        }
    }
}

impl Sink for Lane<'_, '_> {
    #[inline(always)]
    fn wants(&self, fields: FieldSet) -> bool {
        self.wanted.meets(fields)
    }

    fn wanted(&self) -> FieldSet {
        self.wanted
    }

    #[inline(always)]
    fn enters(&self, layers: FieldSet) -> bool {
        self.filler.check_all || self.wants(layers)
    }

    #[inline(always)]
    fn put(&mut self, field: Field, cell: u64) {
        self.block.set(field, self.lane, cell);
    }

    fn put_ipv6(&mut self, field: Field, address: [u8; 16]) {
        if self.wants(FieldSet::only(field)) {
            self.filler.pending.push((field, self.lane, address.into()));
        }
    }
}
