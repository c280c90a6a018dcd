//! Conversations through the router.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use anyhow::Result;
use etherparse::{Icmpv4Type, SlicedPacket, TransportSlice};
use example_harness::Network;
use varanus_sandbox::Packet;
use varanus_sandbox::tcp_flags::{ACK, SYN};

use crate::site::{ALICE, BOB, GATEWAY, INSIDE, NTP, NTP_PUBLIC, OUTSIDE, PUBLIC, UPSTREAM};

const SERVER: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(198, 51, 100, 1), 443);
const VISITOR: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(198, 51, 100, 2), 6000);

pub fn play(network: &mut Network) -> Result<()> {
    // Alice opens a connection, and keeps her port.
    let (alice, as_alice) = (SocketAddrV4::new(ALICE, 5000), SocketAddrV4::new(PUBLIC, 5000));
    outward(network, alice, as_alice, SERVER, tcp(SYN))?;
    inward(network, SERVER, as_alice, alice, tcp(SYN | ACK))?;
    outward(network, alice, as_alice, SERVER, tcp(ACK))?;

    // Bob has the same port and the same server, so he must be given another.
    let bob = SocketAddrV4::new(BOB, 5000);
    let copies = network.send(INSIDE, &link(Packet::tcp(bob, SERVER, SYN), BOB, GATEWAY))?;
    let port = match copies.first().and_then(|(_, frame)| transport(frame)) {
        Some(TransportSlice::Tcp(segment)) => segment.source_port(),
        _ => 0,
    };
    inward(network, SERVER, SocketAddrV4::new(PUBLIC, port), bob, tcp(SYN | ACK))?;

    // A visitor reaches the time server, but nothing else.
    inward(network, VISITOR, NTP_PUBLIC, NTP, Packet::udp)?;
    outward(network, NTP, NTP_PUBLIC, VISITOR, Packet::udp)?;
    network.expect(OUTSIDE, &link(Packet::tcp(VISITOR, as_alice, SYN), UPSTREAM, PUBLIC), &[])?;

    network.wait(Duration::from_secs(10))?;
    outward(network, alice, as_alice, SERVER, tcp(ACK))?;

    // Alice traces the route.
    let probe = link(Packet::udp(alice, SERVER), ALICE, GATEWAY).ttl(1);
    network.expect_that(INSIDE, &probe, |copies| match copies {
        [(INSIDE, frame)] => matches!(transport(frame), Some(TransportSlice::Icmpv4(icmp))
            if matches!(icmp.icmp_type(), Icmpv4Type::TimeExceeded(_))),
        _ => false,
    })?;
    Ok(())
}

/// Sends a packet out, which should leave from the `public` address.
#[track_caller]
fn outward(
    network: &mut Network,
    from: SocketAddrV4,
    public: SocketAddrV4,
    to: SocketAddrV4,
    build: impl Fn(SocketAddrV4, SocketAddrV4) -> Packet,
) -> Result<()> {
    let sent = link(build(from, to), *from.ip(), GATEWAY);
    let due = link(build(public, to), PUBLIC, UPSTREAM).ttl(63);
    network.expect(INSIDE, &sent, &[(OUTSIDE, &due)]).map(drop)
}

/// Sends a packet to the `public` address, which should reach the private one.
#[track_caller]
fn inward(
    network: &mut Network,
    from: SocketAddrV4,
    public: SocketAddrV4,
    to: SocketAddrV4,
    build: impl Fn(SocketAddrV4, SocketAddrV4) -> Packet,
) -> Result<()> {
    let sent = link(build(from, public), UPSTREAM, PUBLIC);
    let due = link(build(from, to), GATEWAY, *to.ip()).ttl(63);
    network.expect(OUTSIDE, &sent, &[(INSIDE, &due)]).map(drop)
}

fn tcp(flags: u8) -> impl Fn(SocketAddrV4, SocketAddrV4) -> Packet {
    move |from, to| Packet::tcp(from, to, flags)
}

/// The packet as it crosses the link between these neighbours.
fn link(packet: Packet, from: Ipv4Addr, to: Ipv4Addr) -> Packet {
    packet.macs(Packet::mac_of(from), Packet::mac_of(to))
}

fn transport(frame: &[u8]) -> Option<TransportSlice<'_>> {
    SlicedPacket::from_ethernet(frame).ok()?.transport
}
