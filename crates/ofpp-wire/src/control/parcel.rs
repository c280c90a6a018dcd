//! A parcel of exported events. Its records stay as they are, for the checker to read.

use super::wire::{Decoded, Wire, get_count, get_list, put_list};
use super::{MAX_BODY, MAX_TEXT};
use crate::network::Parcel;
use crate::openflow::Reader;
use crate::{Port, Ports};

impl Wire for Parcel {
    fn put(&self, out: &mut Vec<u8>) {
        self.number.put(out);
        self.since.put(out);
        self.watermark.put(out);
        self.lead.put(out);
        self.lost_until.put(out);
        self.ports.put(out);
        self.records.len().put(out);
        out.extend(&self.records);
    }

    fn get(r: &mut Reader) -> Decoded<Parcel> {
        Ok(Parcel {
            number: Wire::get(r)?,
            since: Wire::get(r)?,
            watermark: Wire::get(r)?,
            lead: Wire::get(r)?,
            lost_until: Wire::get(r)?,
            ports: Wire::get(r)?,
            records: {
                let length = get_count(r, MAX_BODY, "bytes of records")?;
                r.take(length)?.to_vec()
            },
        })
    }
}

impl Wire for Ports {
    fn put(&self, out: &mut Vec<u8>) {
        put_list(&self.iter().collect::<Vec<_>>(), out, |(port, names), out| {
            port.put(out);
            put_list(names, out, Wire::put);
        });
    }

    fn get(r: &mut Reader) -> Decoded<Ports> {
        let mut ports = Ports::default();
        for _ in 0..get_count(r, MAX_BODY, "ports")? {
            ports.add(Port::get(r)?, get_list::<String>(r, MAX_TEXT, "names")?);
        }
        Ok(ports)
    }
}
