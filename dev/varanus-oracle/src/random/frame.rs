//! The bytes that have a packet's fields. A number that the packet lacks is zero, as are checksums.

use std::net::IpAddr;

use ofpp_wire::Field::{self, *};
use ofpp_wire::{Fields, FromValue, Type, Value};

pub(super) struct Built {
    pub bytes: Vec<u8>,
    /// How many of the last bytes are the payload.
    pub payload: usize,
}

/// The Ethernet frame of a random packet.
pub fn frame(fields: &Fields) -> Vec<u8> {
    build(fields).bytes
}

pub(super) fn build(fields: &Fields) -> Built {
    let packet = Packet(fields);
    let payload = packet.payload();
    let carried = [packet.transport_header(payload.len()), payload.clone()].concat();
    let network = match packet.number(DlTyp) {
        0x0800 => packet.ipv4_header(carried.len()),
        0x86dd => packet.ipv6_headers(carried.len()),
        _ => Vec::new(),
    };
    let tag = match packet.number(VlanId) {
        0 => Vec::new(),
        _ => [vec![0x81, 0], packet.all(&[VlanId])].concat(),
    };
    let bytes = [packet.all(&[DlDst, DlSrc]), tag, packet.all(&[DlTyp]), network, carried].concat();
    Built { bytes, payload: payload.len() }
}

fn word(number: usize) -> Vec<u8> {
    (number as u16).to_be_bytes().to_vec()
}

struct Packet<'a>(&'a Fields);

impl Packet<'_> {
    fn has(&self, field: Field) -> bool {
        self.0.get(field).is_some()
    }

    fn number(&self, field: Field) -> usize {
        self.0.get(field).and_then(u64::from_value).unwrap_or(0) as usize
    }

    fn flag(&self, field: Field) -> usize {
        (self.0.get(field) == Some(true.into())).into()
    }

    /// These fields, one after another.
    fn all(&self, fields: &[Field]) -> Vec<u8> {
        let bytes = |&field: &Field| match (self.0.get(field), field.value_type()) {
            (Some(Value::Mac(mac)), _) => mac.octets().to_vec(),
            (Some(Value::Ip(IpAddr::V4(address))), _) => address.octets().to_vec(),
            (Some(Value::Ip(IpAddr::V6(address))), _) => address.octets().to_vec(),
            (_, Type::Number(bits)) => {
                let bytes = (self.number(field) as u64).to_be_bytes();
                bytes[8 - usize::from(bits.div_ceil(8))..].to_vec()
            }
            _ => unreachable!("a packet of this kind has {field}"),
        };
        fields.iter().flat_map(bytes).collect()
    }

    fn ipv4_header(&self, carried: usize) -> Vec<u8> {
        let start = [vec![0x45, (self.number(NwDscp) as u8) << 2], word(20 + carried)].concat();
        let flags = self.flag(DontFragment) << 14 | self.flag(MoreFragments) << 13;
        let fragment = [word(self.number(IpId)), word(flags | (self.number(FragOffset) / 8))];
        let rest = [self.all(&[NwTtl, NwProto]), vec![0; 2], self.all(&[NwSrc, NwDst])];
        [start, fragment.concat(), rest.concat()].concat()
    }

    fn ipv6_headers(&self, carried: usize) -> Vec<u8> {
        let (dscp, protocol) = (self.number(NwDscp) as u8, self.number(NwProto) as u8);
        let offset = word(self.number(FragOffset) | self.flag(MoreFragments));
        let (next, fragment) = match self.has(IpId) {
            true => (44, [vec![protocol, 0], offset, self.all(&[IpId])].concat()),
            false => (protocol, Vec::new()),
        };
        let (start, length) = (vec![0x60 | dscp >> 2, dscp << 6, 0, 0], fragment.len() + carried);
        [start, word(length), vec![next], self.all(&[NwTtl, NwSrc, NwDst]), fragment].concat()
    }

    fn transport_header(&self, payload: usize) -> Vec<u8> {
        match self.number(NwProto) {
            _ if self.number(FragOffset) > 0 => Vec::new(),
            6 => {
                let (numbers, flags) =
                    (self.all(&[TpSrc, TpDst, TcpSeq, TcpAck]), self.number(TcpFlags));
                [numbers, word(0x5000 | flags), self.all(&[TcpWindow]), vec![0; 4]].concat()
            }
            17 => [self.all(&[TpSrc, TpDst]), word(8 + payload), vec![0; 2]].concat(),
            1 | 58 => {
                [self.all(&[IcmpType, IcmpCode]), vec![0; 2], self.all(&[IcmpId, IcmpSeq])].concat()
            }
            _ => Vec::new(),
        }
    }

    fn payload(&self) -> Vec<u8> {
        if self.number(DlTyp) == 0x0806 {
            [vec![0, 1, 8, 0, 6, 4], self.all(&[ArpOp, ArpSha, ArpSpa, ArpTha, ArpTpa])].concat()
        } else if self.has(DnsId) {
            let flags = word(self.flag(DnsResponse) << 15 | self.number(DnsRcode));
            [self.all(&[DnsId]), flags, vec![0; 8]].concat()
        } else if self.has(DhcpXid) {
            self.dhcp()
        } else if self.has(NdTarget) {
            self.all(&[NdTarget])
        } else if self.has(QuotedSrc) {
            self.quoted()
        } else if self.has(VrrpId) {
            [vec![0x31], self.all(&[VrrpId, VrrpPriority]), vec![0, 0, 100, 0, 0]].concat()
        } else if self.has(BfdState) {
            let start = vec![0x20, (self.number(BfdState) as u8) << 6, 3, 24];
            [start, self.all(&[BfdDiscriminator]), vec![0; 16]].concat()
        } else if self.has(LacpState) {
            [vec![1, 1, 1, 20], vec![0; 14], self.all(&[LacpState]), vec![0; 91]].concat()
        } else {
            let length = match self.number(NwProto) {
                _ if self.has(PayloadLength) => self.number(PayloadLength),
                _ if self.number(FragOffset) > 0 => 8,
                0 => 46,
                17 => 4,
                _ => 0,
            };
            let mut bytes = self.all(&Field::PAYLOAD[..Field::PAYLOAD_BYTES.min(length)]);
            bytes.resize(length, 0);
            bytes
        }
    }

    fn dhcp(&self) -> Vec<u8> {
        let addresses = [vec![0; 8], self.all(&[DhcpYiaddr]), vec![0; 8], self.all(&[DhcpChaddr])];
        let mut options =
            [vec![99, 130, 83, 99, 0, 12, 1, b'h', 53, 1], self.all(&[DhcpType])].concat();
        if self.has(DhcpLease) {
            options.extend([vec![51, 4], self.all(&[DhcpLease])].concat());
        }
        let start = [vec![1, 1, 6, 0], self.all(&[DhcpXid])].concat();
        [start, addresses.concat(), vec![0; 202], options, vec![255]].concat()
    }

    /// The IP header and eight bytes more of a packet that was longer.
    fn quoted(&self) -> Vec<u8> {
        let protocol = self.number(QuotedProto) as u8;
        let start = match self.number(DlTyp) {
            0x0800 => vec![0x45, 0, 1, 0, 0, 0, 0, 0, 1, protocol, 0, 0],
            _ => vec![0x60, 0, 0, 0, 1, 0, protocol, 1],
        };
        [start, self.all(&[QuotedSrc, QuotedDst, QuotedTpSrc, QuotedTpDst]), vec![0; 4]].concat()
    }
}
