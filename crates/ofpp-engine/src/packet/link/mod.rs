//! Link headers and VLAN tags.
//!
//! Ethernet is here. `serial` has PPP and HDLC, `wireless` has 802.11, and `host` has the headers
//! that a capturing host or its switch chip adds.

mod host;
mod serial;
mod wireless;

use ofpp_wire::{Field, Layer, Link};

use super::numbers::ether::{self, IPV4, IPV6};
use super::{FieldSet, Parsed, Sink, Span, Stop, number};

/// An LLC header that announces SNAP, and the organisation code that means "an Ethernet type".
const SNAP: [u8; 6] = [0xaa, 0xaa, 0x03, 0, 0, 0];

/// The Ethernet type and the bytes of what a header carries.
type Carried<'a> = (u64, Span<'a>);

/// What a link header other than Ethernet's says of the Ethernet fields. The functions that fill
/// it take no sink, so they are compiled once and stay out of a switch's way.
#[derive(Default)]
struct Stated {
    destination: Option<u64>,
    source: Option<u64>,
    multicast: Option<bool>,
    vlan: Option<u64>,
}

impl Stated {
    fn set_addresses(&mut self, destination: &[u8], source: &[u8]) {
        self.destination = Some(number::<6>(destination, 0));
        self.source = Some(number::<6>(source, 0));
        self.multicast = Some(destination[0] & 1 == 1);
    }

    fn put(&self, sink: &mut impl Sink) {
        let fields = [
            (Field::DlDst, self.destination),
            (Field::DlSrc, self.source),
            (Field::Multicast, self.multicast.map(u64::from)),
            (Field::VlanId, self.vlan),
        ];
        for (field, cell) in fields {
            if let Some(cell) = cell {
                sink.put(field, cell);
            }
        }
    }
}

/// What the link carries, beneath any tags, SNAP and PPPoE.
#[inline(always)]
pub(super) fn parse<'a>(link: Link, span: Span<'a>, sink: &mut impl Sink) -> Parsed<Carried<'a>> {
    let mut outermost = true;
    let (mut ether_type, mut payload) = if link == Link::Ethernet {
        ethernet(span, sink)?
    } else {
        let mut stated = Stated::default();
        let carried = any_link(link, span, &mut stated);
        stated.put(sink);
        outermost = stated.vlan.is_none();
        carried?
    };
    if ether_type != IPV4 {
        while ether::VLANS.contains(&ether_type) {
            let tag = payload.at::<4>(0)?;
            if std::mem::take(&mut outermost) {
                sink.put(Field::VlanId, number::<2>(tag, 0) & 0x0fff);
            }
            (ether_type, payload) = (number::<2>(tag, 2), payload.after(4)?);
        }
        if ether_type < ether::SMALLEST && (ether_type != ether::NONE || link == Link::Ethernet) {
            (ether_type, payload) = llc(payload, ether_type as usize)?;
        }
        if ether_type == ether::PPPOE_SESSION {
            (ether_type, payload) = match serial::pppoe(payload) {
                Err(Stop::Malformed) => (ether_type, payload),
                carried => carried?,
            };
        }
    }
    sink.put(Field::DlTyp, ether_type);
    Ok((ether_type, payload))
}

/// An 802.2 header, in a frame that says how long its payload is.
fn llc(span: Span<'_>, length: usize) -> Parsed<Carried<'_>> {
    match span.at::<8>(0) {
        Ok(llc) if llc.starts_with(&SNAP) && number::<2>(llc, 6) >= ether::SMALLEST => {
            Ok((number::<2>(llc, 6), span.after(8)?))
        }
        Err(Stop::Cut) => Err(Stop::Cut),
        _ => Ok((ether::NONE, span.up_to(length))),
    }
}

/// The Ethernet type of an IP packet that no header announces.
pub(super) fn type_of_ip(span: Span<'_>) -> Parsed<u64> {
    match span.at::<1>(0)?[0] >> 4 {
        4 => Ok(IPV4),
        6 => Ok(IPV6),
        _ => Err(Stop::Malformed),
    }
}

#[inline(always)]
fn ethernet<'a>(span: Span<'a>, sink: &mut impl Sink) -> Parsed<Carried<'a>> {
    let header = span.at::<14>(0)?;
    if sink.wants(const { FieldSet::of(&[Layer::Ethernet]) }) {
        sink.put(Field::DlDst, number::<8>(header, 0) >> 16);
        sink.put(Field::DlSrc, number::<8>(header, 6) >> 16);
        sink.put(Field::Multicast, u64::from(header[0] & 1));
    }
    Ok((number::<2>(header, 12), span.after(14)?))
}

/// The links that captures have and switches do not, and Ethernet inside one of them.
#[inline(never)]
fn any_link<'a>(link: Link, span: Span<'a>, stated: &mut Stated) -> Parsed<Carried<'a>> {
    match link {
        Link::Ethernet => host::tagged::<0>(span, stated),
        Link::RawIp => Ok((type_of_ip(span)?, span)),
        Link::LinuxSll => host::cooked_1(span, stated),
        Link::LinuxSll2 => host::cooked_2(span, stated),
        Link::Loopback => host::loopback(span),
        Link::Nflog => host::nflog(span, stated),
        Link::Pktap => host::pktap(span, stated),
        Link::MarvellDsa => host::marvell::<4>(span, stated),
        Link::MarvellEdsa => host::marvell::<8>(span, stated),
        Link::Broadcom => host::tagged::<4>(span, stated),
        Link::BroadcomPrepended => host::tagged::<0>(span.after(4)?, stated),
        Link::Ppp => serial::framed_ppp(span),
        Link::PppWithDirection => serial::framed_ppp(span.after(1)?),
        Link::Pppoe => Ok((ether::PPPOE_SESSION, span)),
        Link::CiscoHdlc => serial::cisco_hdlc(span),
        Link::CiscoHdlcWithDirection => serial::cisco_hdlc(span.after(1)?),
        Link::Wireless => wireless::frame(span, false, stated),
        Link::Radiotap => wireless::radiotap(span, stated),
    }
}

/// For a header whose small numbers are no 802.3 lengths.
fn type_or_none(number: u64) -> u64 {
    if number < ether::SMALLEST { ether::NONE } else { number }
}
