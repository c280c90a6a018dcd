//! Exported events as bytes. A *record* has those of one passage, and a parcel many records.

use std::net::IpAddr;

use super::split::{Split, mark};
use crate::control::wire::{Decoded, Wire};
use crate::openflow::Reader;
use crate::{DropReason, Field, Headers, MacAddr, Port, Ports, Time, Type, Value};

/// What a switch has exported between two times.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parcel {
    /// Counts from 0, so that a lost parcel shows.
    pub number: u64,
    /// The watermark of the one before, or when the query was installed.
    pub since: Time,
    /// No later parcel has an earlier event.
    pub watermark: Time,
    /// By how many nanoseconds the wall clock of the switch's machine is ahead of these times.
    pub lead: i64,
    /// Events up to this time were lost, as the switch found when the parcel began.
    pub lost_until: Option<Time>,
    /// The switch's ports as the parcel began. They come when they change, and now and then.
    pub ports: Option<Ports>,
    /// From a [`RecordWriter`] that began at `since`.
    pub records: Vec<u8>,
}

/// What was exported of one passage.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// Its time.
    pub time: Time,
    /// The packet's number on its switch.
    pub packet: u64,
    /// Whether one of its events can rule out a match from another switch.
    pub refutes: bool,
    /// Its arrival, which may have no marks, and then some of its copies.
    pub events: &'a [u8],
}

/// Writes records in order of time, each as its difference from the one before.
pub struct RecordWriter {
    /// What it has written.
    pub bytes: Vec<u8>,
    time: Time,
    packet: u64,
}

impl RecordWriter {
    /// For records from this time on.
    pub fn new(since: Time) -> RecordWriter {
        RecordWriter { bytes: Vec::new(), time: since, packet: 0 }
    }

    /// Adds one.
    #[inline]
    pub fn push(&mut self, Record { time, packet, refutes, events }: Record<'_>) {
        time.as_nanos().saturating_sub(self.time.as_nanos()).put(&mut self.bytes);
        packet.wrapping_sub(self.packet).cast_signed().put(&mut self.bytes);
        (events.len() << 1 | usize::from(refutes)).put(&mut self.bytes);
        self.bytes.extend_from_slice(events);
        (self.time, self.packet) = (self.time.max(time), packet);
    }
}

/// A place among some records.
#[derive(Clone, Copy)]
pub struct Cursor {
    offset: usize,
    time: Time,
    packet: u64,
}

impl Cursor {
    /// Before the first of the records that began at this time.
    pub fn new(since: Time) -> Cursor {
        Cursor { offset: 0, time: since, packet: 0 }
    }

    /// Reads the next, if there is one. It stays where it is if that is damaged.
    #[inline(always)]
    pub fn next<'a>(&mut self, records: &'a [u8]) -> Decoded<Option<Record<'a>>> {
        let Some(rest @ [_, ..]) = records.get(self.offset..) else { return Ok(None) };
        let r = &mut Reader::new(rest);
        let time = self.time + std::time::Duration::get(r)?;
        let packet = self.packet.wrapping_add_signed(i64::get(r)?);
        let size = usize::get(r)?;
        let events = r.take(size >> 1)?;
        *self = Cursor { offset: records.len() - r.unread().len(), time, packet };
        Ok(Some(Record { time, packet, refutes: size & 1 == 1, events }))
    }
}

/// An exported arrival or copy.
#[derive(Clone, Debug, Default)]
pub struct Event {
    /// Its marks.
    pub marks: u64,
    /// The fields that those call for.
    pub values: Vec<(Field, Option<Value>)>,
    /// Its packet's first bytes, if they were asked for.
    pub headers: Option<Headers>,
}

impl Split {
    /// Appends an event to those of a record.
    #[inline]
    pub fn put_event(
        &self,
        marks: u64,
        value: impl Fn(usize) -> Option<Value>,
        headers: Option<&Headers>,
        out: &mut Vec<u8>,
    ) {
        (marks | headers.map_or(0, |_| mark::HEADERS)).put(out);
        for (place, _) in self.fields.iter().enumerate().filter(|(_, it)| it.1 & marks != 0) {
            put_value(value(place), out);
        }
        headers.into_iter().for_each(|headers| headers.put(out));
    }

    /// Reads a record's events, one after another, into the same place.
    #[inline]
    pub fn read_events(
        &self,
        record: Record<'_>,
        event: &mut Event,
        mut each: impl FnMut(&mut Event),
    ) -> Decoded<()> {
        let r = &mut Reader::new(record.events);
        while !r.unread().is_empty() {
            event.marks = u64::get(r)? & !(mark::EARLY | mark::LATE);
            event.values.clear();
            for &(field, _) in self.fields.iter().filter(|it| it.1 & event.marks != 0) {
                event.values.push((field, get_value(field, r)?));
            }
            event.headers = (event.marks & mark::HEADERS != 0).then(|| Wire::get(r)).transpose()?;
            each(event);
        }
        Ok(())
    }
}

/// An address is as elsewhere, and anything else one more than its number. So 0 means undefined.
#[inline]
fn put_value(value: Option<Value>, out: &mut Vec<u8>) {
    let number = match value {
        Some(Value::Ip(address)) => return address.put(out),
        Some(Value::Number(number)) => number,
        Some(Value::Port(port)) => port.number().into(),
        Some(Value::Flag(flag)) => flag.into(),
        Some(Value::DropReason(reason)) => reason.code().into(),
        Some(Value::Mac(mac)) => mac.octets().iter().fold(0, |sum, &it| sum << 8 | u64::from(it)),
        None | Some(Value::Switch(_)) => return out.push(0),
    };
    (number + 1).put(out);
}

#[inline(always)]
fn get_value(field: Field, r: &mut Reader) -> Decoded<Option<Value>> {
    let Some(number) = u64::get(r)?.checked_sub(1) else { return Ok(None) };
    let value = match (field.value_type(), number.to_be_bytes()) {
        (Type::Ip, _) if number + 1 == 4 => Some(IpAddr::from(r.array::<4>()?).into()),
        (Type::Ip, _) if number + 1 == 6 => Some(IpAddr::from(r.array::<16>()?).into()),
        (Type::Number(bits), _) if number >> bits == 0 => Some(number.into()),
        (Type::Port, [0, 0, 0, 0, ..]) => Some(Port::new(number as u32).into()),
        (Type::Flag, _) if number <= 1 => Some((number == 1).into()),
        (Type::Mac, [0, 0, octets @ ..]) => Some(MacAddr::new(octets).into()),
        (Type::DropReason, [0, 0, 0, 0, 0, 0, 0, code]) => {
            DropReason::from_code(code).map(Value::from)
        }
        _ => None,
    };
    value.map(Some).ok_or_else(|| r.error(format!("this is no value of `{field}`")))
}
