//! A match with its count, its remarks and its sightings, which travel as extras.

use super::MAX_BODY;
use super::extras::{Extras, tag};
use super::wire::{Decoded, Wire, get_list, put_list};
use crate::RawMatch;
use crate::openflow::Reader;
use crate::tree::MAX_STAGES;

/// The bytes for one match's port names. With these the largest match still fits in a message.
const NAME_BYTES: usize = 8192;
/// What an extra takes beside its own bytes: its tag and its length.
const OVERHEAD: usize = 4;
/// What a message of matches takes beside them, and the count of one's extras, at most.
const FRAMING: usize = 24;

pub(super) fn put_match(version: u16, found: &RawMatch, out: &mut Vec<u8>) {
    let start = out.len();
    found.put(out);
    let mut extras = Extras::default();
    if let Some(counted) = &found.counted {
        extras.add(tag::COUNTED, counted);
    }
    if let Some(remarks) = &found.remarks {
        let mut room = NAME_BYTES;
        for (place, names) in &remarks.port_names {
            let mut bytes = place.bytes();
            put_list(names, &mut bytes, Wire::put);
            if let Some(left) = room.checked_sub(bytes.len() + OVERHEAD) {
                room = left;
                extras.add_bytes(tag::PORT_NAMES, bytes);
            }
        }
        if let Some((reason, words)) = &remarks.drop {
            extras.add_bytes(tag::DROP, [reason.bytes(), words.bytes()].concat());
        }
    }
    let mut room = (MAX_BODY - FRAMING).saturating_sub(out.len() - start + extras.size(OVERHEAD));
    // The last is known by its place, so if any is left out it is the earliest.
    let fitting = found.sightings.iter().rev().map(Wire::bytes).map_while(|bytes| {
        room = room.checked_sub(bytes.len() + OVERHEAD)?;
        Some(bytes)
    });
    for bytes in fitting.collect::<Vec<_>>().into_iter().rev() {
        extras.add_bytes(tag::SIGHTING, bytes);
    }
    extras.put(version, out);
}

pub(super) fn get_match(version: u16, r: &mut Reader) -> Decoded<RawMatch> {
    let mut found = RawMatch::get(r)?;
    Extras::get(version, r, |tag, r| {
        match tag {
            tag::PORT_NAMES => {
                let (place, names) = (Wire::get(r)?, get_list(r, NAME_BYTES, "names")?);
                found.remarks.get_or_insert_default().port_names.push((place, names.into()));
            }
            tag::DROP => {
                found.remarks.get_or_insert_default().drop = Some((Wire::get(r)?, Wire::get(r)?));
            }
            tag::COUNTED => found.counted = Some(Wire::get(r)?),
            tag::SIGHTING if found.sightings.len() == MAX_STAGES => {
                return Err(r.error("there are too many sightings"));
            }
            tag::SIGHTING => found.sightings.push(Wire::get(r)?),
            _ => {}
        }
        Ok(())
    })?;
    Ok(found)
}
