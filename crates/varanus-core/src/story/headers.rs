//! A packet's headers on one line, in the language's names.

use ofpp_engine::{Frame, decode};
use ofpp_wire::Field::{self, *};
use ofpp_wire::{Headers, Port, Value};

/// What tells one packet from another. The rest is for Wireshark.
const SHOWN: [Field; 20] = [
    Length, DlSrc, DlDst, VlanId, ArpOp, ArpSpa, ArpTpa, NwSrc, NwDst, NwProto, NwTtl, TpSrc,
    TpDst, Syn, Ack, Fin, Rst, IcmpType, IcmpCode, DnsId,
];

pub fn describe(headers: &Headers) -> String {
    let frame = Frame { link: headers.link, bytes: &headers.bytes, length: headers.length };
    let fields = decode(frame, Port::LOCAL);
    let shown = |field: Field| match fields.get(field)? {
        Value::Flag(is_set) => is_set.then(|| field.to_string()),
        value => Some(format!("{field} {value}")),
    };
    SHOWN.into_iter().filter_map(shown).collect::<Vec<_>>().join(", ")
}
