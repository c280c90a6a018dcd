//! A builder of well-formed Ethernet frames.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use etherparse::{
    ArpHardwareId, ArpOperation, ArpPacket, EtherType, PacketBuilder, TcpHeader, VlanId,
};

/// Flags for [`Packet::tcp`], to be joined with `|`.
#[allow(missing_docs)]
pub mod tcp_flags {
    pub const FIN: u8 = 0x01;
    pub const SYN: u8 = 0x02;
    pub const RST: u8 = 0x04;
    pub const PSH: u8 = 0x08;
    pub const ACK: u8 = 0x10;
}

#[derive(Clone, Copy, Debug)]
enum Kind {
    Udp,
    Tcp { flags: u8 },
    Echo { reply: bool, id: u16, sequence: u16 },
    Arp { sender: Ipv4Addr, target: Ipv4Addr, reply: bool },
}

/// A frame to build. Unless they are set, its MAC addresses follow from its IP addresses.
#[derive(Clone, Debug)]
pub struct Packet {
    kind: Kind,
    from: SocketAddr,
    to: SocketAddr,
    macs: ([u8; 6], [u8; 6]),
    vlan: Option<u16>,
    ttl: u8,
    payload: Vec<u8>,
}

impl Packet {
    /// The MAC address of whoever has this IP address: 02:00, then its last four bytes.
    pub fn mac_of(address: impl Into<IpAddr>) -> [u8; 6] {
        let [.., a, b, c, d] = as_ipv6(address.into()).octets();
        [2, 0, a, b, c, d]
    }

    fn new(kind: Kind, from: impl Into<SocketAddr>, to: impl Into<SocketAddr>) -> Packet {
        let (from, to) = (from.into(), to.into());
        let macs = (Packet::mac_of(from.ip()), Packet::mac_of(to.ip()));
        Packet { kind, from, to, macs, vlan: None, ttl: 64, payload: Vec::new() }
    }

    /// A UDP datagram, over IPv4 if both addresses are IPv4.
    pub fn udp(from: impl Into<SocketAddr>, to: impl Into<SocketAddr>) -> Packet {
        Packet::new(Kind::Udp, from, to)
    }

    /// A TCP segment with these [`tcp_flags`].
    pub fn tcp(from: impl Into<SocketAddr>, to: impl Into<SocketAddr>, flags: u8) -> Packet {
        Packet::new(Kind::Tcp { flags }, from, to)
    }

    /// An ICMP or ICMPv6 echo request.
    pub fn ping(from: impl Into<IpAddr>, to: impl Into<IpAddr>, id: u16, sequence: u16) -> Packet {
        Packet::new(Kind::Echo { reply: false, id, sequence }, (from, 0), (to, 0))
    }

    /// A broadcast ARP request.
    pub fn arp(sender: impl Into<Ipv4Addr>, target: impl Into<Ipv4Addr>) -> Packet {
        let (sender, target) = (sender.into(), target.into());
        Packet::new(Kind::Arp { sender, target, reply: false }, (sender, 0), (target, 0))
            .macs(Packet::mac_of(sender), [0xff; 6])
    }

    /// The answer to this packet: an echo reply, an ARP reply, a TCP segment with ACK added, or a
    /// datagram the other way.
    pub fn reply(&self) -> Packet {
        let (kind, source) = match self.kind {
            Kind::Udp => (Kind::Udp, self.macs.1),
            Kind::Tcp { flags } => (Kind::Tcp { flags: flags | tcp_flags::ACK }, self.macs.1),
            Kind::Echo { id, sequence, .. } => {
                (Kind::Echo { reply: true, id, sequence }, self.macs.1)
            }
            Kind::Arp { sender, target, .. } => {
                (Kind::Arp { sender: target, target: sender, reply: true }, Packet::mac_of(target))
            }
        };
        Packet { kind, from: self.to, to: self.from, macs: (source, self.macs.0), ..self.clone() }
    }

    /// Sets the source and destination MAC addresses.
    pub fn macs(self, source: [u8; 6], destination: [u8; 6]) -> Packet {
        Packet { macs: (source, destination), ..self }
    }

    /// Adds a VLAN tag.
    pub fn vlan(self, id: u16) -> Packet {
        Packet { vlan: Some(id), ..self }
    }

    /// Sets the TTL or hop limit, which is otherwise 64.
    pub fn ttl(self, ttl: u8) -> Packet {
        Packet { ttl, ..self }
    }

    /// Sets what follows the transport header.
    pub fn payload(self, payload: impl Into<Vec<u8>>) -> Packet {
        Packet { payload: payload.into(), ..self }
    }

    /// The frame, with correct checksums and no padding.
    ///
    /// # Panics
    /// If the VLAN id or the payload is too large for a frame to hold.
    pub fn bytes(&self) -> Vec<u8> {
        self.write().expect("the VLAN id and the payload fit in a frame")
    }

    fn write(&self) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
        let (source, destination) = self.macs;
        let ethernet = || PacketBuilder::ethernet2(source, destination);
        let (ip, is_ipv4) = match (self.from.ip(), self.to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                (ethernet().ipv4(from.octets(), to.octets(), self.ttl), true)
            }
            (from, to) => {
                (ethernet().ipv6(as_ipv6(from).octets(), as_ipv6(to).octets(), self.ttl), false)
            }
        };

        let (mut frame, payload) = (Vec::new(), &self.payload);
        match self.kind {
            Kind::Udp => ip.udp(self.from.port(), self.to.port()).write(&mut frame, payload),
            Kind::Tcp { flags } => ip.tcp_header(self.tcp_header(flags)).write(&mut frame, payload),
            Kind::Echo { reply, id, sequence } => match (is_ipv4, reply) {
                (true, false) => ip.icmpv4_echo_request(id, sequence).write(&mut frame, payload),
                (true, true) => ip.icmpv4_echo_reply(id, sequence).write(&mut frame, payload),
                (false, false) => ip.icmpv6_echo_request(id, sequence).write(&mut frame, payload),
                (false, true) => ip.icmpv6_echo_reply(id, sequence).write(&mut frame, payload),
            },
            Kind::Arp { sender, target, reply } => {
                let arp = ArpPacket::new(
                    ArpHardwareId::ETHERNET,
                    EtherType::IPV4,
                    if reply { ArpOperation::REPLY } else { ArpOperation::REQUEST },
                    &source,
                    &sender.octets(),
                    if reply { &destination } else { &[0; 6] },
                    &target.octets(),
                )?;
                ethernet().arp(arp).write(&mut frame)
            }
        }?;

        if let Some(id) = self.vlan {
            let tag = [EtherType::VLAN_TAGGED_FRAME.0, VlanId::try_new(id)?.value()];
            let after_macs = source.len() + destination.len();
            frame.splice(after_macs..after_macs, tag.into_iter().flat_map(u16::to_be_bytes));
        }
        Ok(frame)
    }

    fn tcp_header(&self, flags: u8) -> TcpHeader {
        let has = |flag| flags & flag != 0;
        TcpHeader {
            fin: has(tcp_flags::FIN),
            syn: has(tcp_flags::SYN),
            rst: has(tcp_flags::RST),
            psh: has(tcp_flags::PSH),
            ack: has(tcp_flags::ACK),
            // Each side starts from 0, and its SYN takes one number.
            acknowledgment_number: has(tcp_flags::ACK).into(),
            ..TcpHeader::new(self.from.port(), self.to.port(), (!has(tcp_flags::SYN)).into(), 65535)
        }
    }
}

fn as_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}
