//! A shortcut for the commonest packets: untagged IPv4 with no options, carrying TCP or UDP.
//!
//! Their fields are at fixed offsets, so a whole column of one field is read in a loop with no
//! branch. Any other packet goes to the general parser, and a test holds the two equal.

use ofpp_wire::{Field, Layer};

use super::Stored;
use crate::cell::{UNDEFINED, absent};
use crate::packet::{AUTHENTICATION, FINGERPRINT, FieldSet, IPV4, number};

/// Offsets from the start of the frame.
const ETHER_TYPE: usize = 12;
const IP: usize = 14;
const TOTAL_LENGTH: usize = IP + 2;
const FRAGMENT: usize = IP + 6;
const PROTOCOL: usize = IP + 9;
const TRANSPORT: usize = IP + 20;
const TCP_OFFSET_AND_FLAGS: usize = TRANSPORT + 12;

pub(crate) const IN_EVERY_PLAIN: FieldSet =
    FieldSet::of(&[Layer::Frame, Layer::Ethernet, Layer::Ip, Layer::Transport]);

/// Fields that a plain packet may have, but only the general parser reads.
pub(crate) const BEYOND: FieldSet =
    FINGERPRINT.union(FieldSet::only(Field::TcpWindow)).union(FieldSet::of(&[
        Layer::Fragment,
        Layer::Ipv4,
        Layer::TcpOrUdp,
        Layer::Payload,
        Layer::Bfd,
    ]));

/// Whether the shortcut reads this packet rightly: all of it, or only as far as its IP header.
#[inline(always)]
pub(crate) fn is_plain(packet: &Stored, above_ip: bool) -> bool {
    let head = &packet.head;
    let total = number::<2>(head, TOTAL_LENGTH);
    let is_ipv4 = number::<4>(head, ETHER_TYPE) >> 8 == IPV4 << 8 | 0x45;
    // A total below 20 wraps round.
    let fits =
        u64::from((total as u32).wrapping_sub(20)) + TRANSPORT as u64 <= packet.length.into();
    if !above_ip {
        return is_ipv4
            && fits
            && head[PROTOCOL] != AUTHENTICATION
            && usize::from(packet.ethernet) >= TRANSPORT;
    }
    // No branch on the protocol: TCP and UDP are mixed unpredictably.
    let tcp_length = u64::from(head[TCP_OFFSET_AND_FLAGS] >> 4) * 4;
    let is_tcp = (head[PROTOCOL] == 6) & (tcp_length >= 20) & (20 + tcp_length <= total);
    let has_fields = |at| {
        let port = number::<2>(head, at);
        (port == 53) | (port.wrapping_sub(67) <= 1)
    };
    let is_udp = (head[PROTOCOL] == 17)
        & (total >= 28)
        & !has_fields(TRANSPORT)
        & !has_fields(TRANSPORT + 2);
    let is_whole = number::<2>(head, FRAGMENT) & 0x3fff == 0;
    is_ipv4
        && fits
        && is_whole
        && usize::from(packet.ethernet) >= TCP_OFFSET_AND_FLAGS + 2
        && (is_tcp | is_udp)
}

/// Fills a column with one field of these packets. It is right for those that are plain.
#[inline(always)]
pub(crate) fn read_plain<'a>(
    field: Field,
    column: &mut [u64],
    packets: impl Iterator<Item = &'a Stored>,
) {
    macro_rules! each {
        (|$packet:ident| $cell:expr) => {
            column.iter_mut().zip(packets).for_each(|(cell, $packet)| *cell = $cell)
        };
    }
    let tcp = |packet: &Stored, cell| if packet.head[PROTOCOL] == 6 { cell } else { UNDEFINED };
    let flags = |packet: &Stored| number::<2>(&packet.head, TCP_OFFSET_AND_FLAGS) & 0x0fff;
    match field {
        Field::Length => each!(|it| it.length.into()),
        Field::DlDst => each!(|it| number::<8>(&it.head, 0) >> 16),
        Field::DlSrc => each!(|it| number::<8>(&it.head, 6) >> 16),
        Field::Multicast => each!(|it| (it.head[0] & 1).into()),
        Field::DlTyp => column.fill(0x0800),
        Field::NwDscp => each!(|it| (it.head[IP + 1] >> 2).into()),
        Field::NwTtl => each!(|it| it.head[IP + 8].into()),
        Field::NwProto => each!(|it| it.head[PROTOCOL].into()),
        Field::NwSrc => each!(|it| number::<4>(&it.head, IP + 12)),
        Field::NwDst => each!(|it| number::<4>(&it.head, IP + 16)),
        Field::TpSrc => each!(|it| number::<2>(&it.head, TRANSPORT)),
        Field::TpDst => each!(|it| number::<2>(&it.head, TRANSPORT + 2)),
        Field::TcpSeq => each!(|it| tcp(it, number::<4>(&it.head, TRANSPORT + 4))),
        Field::TcpAck => each!(|it| tcp(it, number::<4>(&it.head, TRANSPORT + 8))),
        Field::TcpFlags => each!(|it| tcp(it, flags(it))),
        _ => match Field::TCP_FLAG_BITS.iter().find(|(flag, _)| *flag == field) {
            Some(&(_, bit)) => each!(|it| tcp(it, (flags(it) & bit != 0).into())),
            None => column.fill(absent(field)),
        },
    }
}
