//! The one thing that the flow table cannot do: tell a sender that its packet ran out of hops.

use std::net::Ipv4Addr;

use etherparse::icmpv4::TimeExceededCode;
use etherparse::{Ethernet2Header, Icmpv4Type, IpNumber, Ipv4HeaderSlice, PacketBuilder};
use example_harness::Controller;
use varanus::MacAddr;
use varanus::openflow::{Action, Message, PacketOut};

use crate::site::{GATEWAY, INSIDE, PUBLIC};

/// The ICMP types that report errors. An error never gets one in return.
const ICMP_ERRORS: [u8; 5] = [3, 4, 5, 11, 12];

pub struct HopLimit;

impl Controller for HopLimit {
    fn connected(&mut self) -> Vec<Message> {
        Vec::new()
    }

    fn received(&mut self, message: Message) -> Vec<Message> {
        let Message::PacketIn(packet) = message else { return Vec::new() };
        let port = packet.in_port();
        let router = if port.number() == u32::from(INSIDE) { GATEWAY } else { PUBLIC };
        let report = time_exceeded(&packet.data, router);
        Vec::from_iter(report.map(|frame| PacketOut::new(frame, [Action::output(port)]).into()))
    }
}

/// The message that is due for an expired frame, if one is.
fn time_exceeded(frame: &[u8], router: Ipv4Addr) -> Option<Vec<u8>> {
    let (ethernet, packet) = Ethernet2Header::from_slice(frame).ok()?;
    let ip = Ipv4HeaderSlice::from_slice(packet).ok()?;
    let quoted = packet.get(..ip.slice().len() + 8)?;
    let is_error =
        ip.protocol() == IpNumber::ICMP && ICMP_ERRORS.contains(&quoted[ip.slice().len()]);
    let is_for_many = MacAddr::new(ethernet.destination).is_multicast();
    if is_error || is_for_many || ip.fragments_offset().value() > 0 {
        return None;
    }
    let mut report = Vec::new();
    PacketBuilder::ethernet2(ethernet.destination, ethernet.source)
        .ipv4(router.octets(), ip.source(), 64)
        .icmpv4(Icmpv4Type::TimeExceeded(TimeExceededCode::TtlExceededInTransit))
        .write(&mut report, quoted)
        .ok()?;
    Some(report)
}
