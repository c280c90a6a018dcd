//! A match in a few words: its last packet, as from whom to whom.

use std::net::SocketAddr;

use ofpp_engine::{Frame, decode};
use ofpp_wire::{Field, Fields, Headers, Match, Port, Value};

/// The fields in the bytes that a match keeps. One from a trace keeps none.
pub fn last_packet(found: &Match) -> Option<Fields> {
    let Headers { link, bytes, length } = found.raw().headers.as_ref()?;
    Some(decode(Frame { link: *link, bytes, length: *length }, Port::new(1)))
}

/// Such as `10.0.0.1:5000 > 10.0.0.2:80`. A packet of a trace may have too few fields.
pub fn of(found: &Match) -> Option<String> {
    let decoded = last_packet(found);
    let bound = |field| found.bindings().filter(|it| it.1 == field).filter_map(|it| it.2).last();
    let get =
        |field| decoded.as_ref().and_then(|fields| fields.get(field)).or_else(|| bound(field));
    let end = |address, port| match (get(address)?, get(port)) {
        (Value::Ip(address), Some(Value::Number(port))) => {
            Some(SocketAddr::new(address, port as u16).to_string())
        }
        (address, _) => Some(address.to_string()),
    };
    let between = |from: Option<String>, to: Option<String>| match (from, to) {
        (Some(from), Some(to)) => Some(format!("{from} > {to}")),
        (from, to) => from.map(|from| format!("from {from}")).or(to.map(|to| format!("to {to}"))),
    };
    let [source, destination] =
        [Field::DlSrc, Field::DlDst].map(|field| get(field).map(|it| it.to_string()));
    between(end(Field::NwSrc, Field::TpSrc), end(Field::NwDst, Field::TpDst))
        .or_else(|| between(source, destination))
}
