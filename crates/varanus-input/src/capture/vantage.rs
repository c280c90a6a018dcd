//! Where a packet was seen and which way it was going, as its link header has it.

use ofpp_wire::{Direction, Link, Recorded};

use crate::record::{Heading, Packet};

/// `ARPHRD_LOOPBACK`, the hardware type of `lo`.
const LOOPBACK: u16 = 772;

/// What is recorded of where a packet was seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vantage<'a> {
    /// Which way it was going.
    pub heading: Heading,
    /// The capturing host's number for the interface, in a capture of all of them.
    pub interface: Option<u32>,
    /// That interface's name. PKTAP gives one, and no number.
    pub name: Option<&'a str>,
    /// The sender's MAC address, from a cooked header.
    pub sender: Option<[u8; 6]>,
}

impl<'a> Vantage<'a> {
    /// What a packet's link header says, or else its block's flags.
    #[inline]
    pub fn of(packet: &Packet<'a>) -> Vantage<'a> {
        let flagged =
            Vantage { heading: packet.heading, interface: None, name: None, sender: None };
        match packet.link {
            Link::LinuxSll => version_1(packet.bytes).unwrap_or(flagged),
            Link::LinuxSll2 => version_2(packet.bytes).unwrap_or(flagged),
            Link::Ethernet => flagged,
            link => {
                let Recorded { direction, interface, name } = link.recorded(packet.bytes);
                let heading = match (packet.heading, direction) {
                    (Heading::Unknown, Some(Direction::In)) => Heading::In,
                    (Heading::Unknown, Some(Direction::Out)) => Heading::Out,
                    (heading, _) => heading,
                };
                Vantage { heading, interface, name, ..flagged }
            }
        }
    }

    /// Whether a capture on this link shows which way all packets were going. NFLOG does not: it
    /// holds what some rule chose to log, so a copy that is missing there may well have left.
    pub fn has_heading(link: Link) -> bool {
        matches!(link, Link::LinuxSll | Link::PppWithDirection | Link::CiscoHdlcWithDirection)
            || (Vantage::has_interface(link) && link != Link::Nflog)
    }

    /// Whether its header says on which of the host's interfaces.
    pub fn has_interface(link: Link) -> bool {
        let is_switch_tag = matches!(
            link,
            Link::MarvellDsa | Link::MarvellEdsa | Link::Broadcom | Link::BroadcomPrepended
        );
        is_switch_tag || matches!(link, Link::LinuxSll2 | Link::Nflog | Link::Pktap)
    }
}

fn version_1(bytes: &[u8]) -> Option<Vantage<'static>> {
    let (&[_, packet_type], rest) = bytes.split_first_chunk()?;
    let (&hardware, rest) = rest.split_first_chunk()?;
    let (&[_, address_length], address) = rest.split_first_chunk()?;
    cooked(packet_type, hardware, address_length, address)
}

#[inline]
fn version_2(bytes: &[u8]) -> Option<Vantage<'static>> {
    let (_protocol_and_padding, rest) = bytes.split_first_chunk::<4>()?;
    let (&interface, rest) = rest.split_first_chunk()?;
    let (&hardware, rest) = rest.split_first_chunk()?;
    let (&[packet_type, address_length], address) = rest.split_first_chunk()?;
    let interface = Some(i32::from_be_bytes(interface)).filter(|&index| index > 0);
    let interface = interface.map(i32::cast_unsigned);
    Some(Vantage { interface, ..cooked(packet_type, hardware, address_length, address)? })
}

/// The packet types are those of `packet(7)`.
#[inline]
fn cooked(
    packet_type: u8,
    hardware: [u8; 2],
    address_length: u8,
    address: &[u8],
) -> Option<Vantage<'static>> {
    let heading = match packet_type {
        4 => Heading::Out,
        _ if u16::from_be_bytes(hardware) == LOOPBACK => Heading::Looped,
        0 => Heading::ToHost,
        1 | 2 => Heading::ToGroup,
        3 => Heading::ToOther,
        _ => Heading::In,
    };
    let sender = Some(*address.first_chunk()?).filter(|_| address_length == 6);
    Some(Vantage { heading, interface: None, name: None, sender })
}
