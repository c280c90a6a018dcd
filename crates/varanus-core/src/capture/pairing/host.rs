//! What the capturing host turns out to be, and so what became of a packet that was seen once.
//!
//! No capture lists the host's addresses. They show in what it sends, and in what it rewrites.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::FixedState;
use ofpp_wire::Port;
use varanus_input::Heading;

use super::open::Seen;
use crate::capture::outline::{End, Outline, RST, Scope, UDP};

/// A datagram longer than this may be several that offload joined, whose pieces bear no sign of it.
const LONGEST_SINGLE_DATAGRAM: u32 = 1480;

pub enum Fate {
    Forwarded,
    FromHost,
    ToHost,
    Dropped { is_certain: bool },
}

/// A set of fixed size, in which a new member may take an old one's place. What matters is added
/// again with every packet, and a set that forgets never needs to be swept.
struct Marks(Vec<u32>);

impl Marks {
    fn new(size: usize) -> Marks {
        Marks(vec![0; size])
    }

    /// Where a member would be, and the tag that would stand for it. The seed is fixed, so that a
    /// replay gives the same answer every time.
    #[inline(always)]
    fn find(&self, member: impl Hash) -> (usize, u32) {
        let hash = FixedState::with_seed(0).hash_one(member).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((hash >> 40) as usize & (self.0.len() - 1), (hash >> 8) as u32 | 1)
    }

    #[inline(always)]
    fn add(&mut self, member: impl Hash) {
        let (place, tag) = self.find(member);
        self.0[place] = tag;
    }

    #[inline(always)]
    fn has(&self, member: impl Hash) -> bool {
        let (place, tag) = self.find(member);
        self.0[place] == tag
    }
}

pub struct Host {
    /// Its MAC address on each port that it routes by, and those ports.
    macs: Marks,
    routing_ports: Marks,
    addresses: Marks,
    /// Its bridges, bonds and VLAN devices.
    stacked: Marks,
    /// The ports that have been the first to show an arrival.
    entrances: Marks,
    /// The addresses and ports that NAT answers for, though the addresses may be the host's.
    translated: Marks,
    /// The IP and MAC addresses whose packets it has passed on, and which so are not its own.
    foreign_addresses: Marks,
    foreign_macs: Marks,
    /// Each of those MAC addresses with the port where it came in.
    homes: Marks,
    /// The senders of packets whose direction is not known.
    heard: Marks,
    forwards: bool,
    routes: bool,
    has_address: bool,
}

impl Default for Host {
    fn default() -> Host {
        const FEW: usize = 1 << 14;
        const MANY: usize = 1 << 18;
        Host {
            macs: Marks::new(FEW),
            routing_ports: Marks::new(FEW),
            addresses: Marks::new(FEW),
            stacked: Marks::new(FEW),
            entrances: Marks::new(FEW),
            translated: Marks::new(MANY),
            foreign_addresses: Marks::new(MANY),
            foreign_macs: Marks::new(FEW),
            homes: Marks::new(FEW),
            heard: Marks::new(FEW),
            forwards: false,
            routes: false,
            has_address: false,
        }
    }
}

impl Host {
    /// Whether it has passed on what came from this MAC address.
    #[inline]
    pub fn is_neighbour(&self, mac: u64) -> bool {
        self.foreign_macs.has(mac)
    }

    /// A recorded heading, or what the host's MAC addresses add to it.
    #[inline]
    pub fn heading(&self, recorded: Heading, port: Port, outline: &Outline) -> Heading {
        match recorded {
            _ if !self.routes => recorded,
            Heading::Unknown if self.macs.has((port, outline.sender)) => Heading::Out,
            Heading::Unknown | Heading::In if self.macs.has((port, outline.receiver)) => {
                Heading::ToHost
            }
            _ => recorded,
        }
    }

    #[inline]
    pub fn forwarded(&mut self, arrival: &Seen, copy: &Seen) {
        let (before, after) = (&arrival.outline, &copy.outline);
        // What the host itself sends to a group on two ports looks just like a flood.
        if arrival.heading == Heading::Unknown && before.scope == Scope::Group {
            return;
        }
        self.forwards = true;
        self.foreign_addresses.add(before.source.address);
        if after.ttl < before.ttl {
            self.routes = true;
            // With no MAC addresses, or where they are left alone, they tell nothing.
            if before.sender != after.sender && before.scope == Scope::One {
                for (seen, mac) in [(arrival, before.receiver), (copy, after.sender)] {
                    if mac != 0 {
                        self.macs.add((seen.sighting.port, mac));
                        self.routing_ports.add(seen.sighting.port);
                    }
                }
            }
        }
        if before.sender != 0 {
            self.foreign_macs.add(before.sender);
            if arrival.heading == Heading::Unknown {
                self.homes.add((arrival.sighting.port, before.sender));
            }
        }
        if before.source != after.source {
            self.translated.add(nat_key(before.protocol, after.source));
        }
        if before.destination != after.destination {
            self.translated.add(nat_key(before.protocol, before.destination));
        }
    }

    /// Notes a packet that only left.
    pub fn sent(&mut self, outline: &Outline) {
        // One whose arrival was missed has been round already, and a firewall forges its resets.
        let is_own = has_fresh_ttl(outline) || !self.forwards;
        if is_own && outline.tcp_flags & RST == 0 && outline.source.address != 0 {
            self.addresses.add(outline.source.address);
            self.has_address = true;
        }
    }

    #[inline]
    pub fn heard(&mut self, outline: &Outline) {
        self.heard.add(outline.sender);
    }

    #[inline]
    pub fn note_entrance(&mut self, port: Port) {
        self.entrances.add(port);
    }

    pub fn is_entrance(&self, port: Port) -> bool {
        self.entrances.has(port)
    }

    pub fn note_stacked(&mut self, port: Port) {
        self.stacked.add(port);
    }

    pub fn is_stacked(&self, port: Port) -> bool {
        self.stacked.has(port)
    }

    /// Whether later packets could not change the [fate](Host::fate) of this one, or cast doubt on it.
    pub fn knows_fate(&self, seen: &Seen) -> bool {
        (seen.heading != Heading::Unknown || self.routing_ports.has(seen.sighting.port))
            && !matches!(self.fate(seen), Fate::Dropped { .. })
    }

    /// Whether a packet that only left is someone else's, so that its arrival was missed.
    pub fn is_stray(&self, outline: &Outline) -> bool {
        let is_translated = outline.source.port != 0
            && self.translated.has(nat_key(outline.protocol, outline.source));
        // A firewall forges its resets.
        outline.tcp_flags & RST == 0
            && (self.foreign_macs.has(outline.sender)
                || (outline.source.address != 0
                    && self.foreign_addresses.has(outline.source.address))
                || (is_translated && !has_fresh_ttl(outline)))
    }

    /// With no port, a packet that NAT answers for cannot be told from one for the host.
    fn is_translated(&self, outline: &Outline) -> bool {
        outline.destination.port != 0
            && self.translated.has(nat_key(outline.protocol, outline.destination))
    }

    /// What became of a packet that was seen once.
    pub fn fate(&self, seen: &Seen) -> Fate {
        let (outline, port) = (&seen.outline, seen.sighting.port);
        let heading = self.heading(seen.heading, port, outline);
        let is_own = self.addresses.has(outline.destination.address)
            && !self.foreign_addresses.has(outline.destination.address);
        let is_certain = match heading {
            Heading::Out => return Fate::FromHost,
            Heading::Looped | Heading::ToGroup => return Fate::ToHost,
            _ if outline.scope == Scope::Group => return Fate::ToHost,
            Heading::ToOther => true,
            // After the first reset NAT has forgotten the connection, so the host gets the next.
            _ if self.is_translated(outline) => outline.tcp_flags & RST == 0,
            _ if is_own => return Fate::ToHost,
            Heading::ToHost if !outline.is_ip || outline.scope == Scope::Neighbour => {
                return Fate::ToHost;
            }
            // Its answer, if it had one, was not known for the host's either.
            _ if seen.heading == Heading::Unknown && heading != Heading::Unknown => false,
            Heading::ToHost | Heading::In => self.forwards || self.has_address,
            Heading::Unknown => {
                self.routing_ports.has(port) || self.is_between_others(port, outline)
            }
        };
        let may_be_joined =
            outline.protocol == UDP && outline.extent.length > LONGEST_SINGLE_DATAGRAM;
        Fate::Dropped { is_certain: is_certain && !may_be_joined }
    }

    /// A bridge's own address is among those that have sent, but had nothing passed on.
    fn is_between_others(&self, port: Port, outline: &Outline) -> bool {
        let may_be_own = |mac: u64| mac != 0 && self.heard.has(mac) && !self.foreign_macs.has(mac);
        let is_from_other = self.foreign_macs.has(outline.sender)
            || self.foreign_addresses.has(outline.source.address);
        // What the host sends is seen where its receiver is.
        let is_for_elsewhere = !self.routes
            && self.foreign_macs.has(outline.receiver)
            && !self.homes.has((port, outline.receiver));
        is_for_elsewhere || (is_from_other && (self.routes || !may_be_own(outline.receiver)))
    }
}

fn has_fresh_ttl(outline: &Outline) -> bool {
    !outline.is_ip || matches!(outline.ttl, 64 | 128 | 255)
}

#[inline(always)]
fn nat_key(protocol: u8, end: End) -> (u64, u32) {
    (end.address, u32::from(protocol) << 16 | u32::from(end.port))
}
