//! Passages that another switch has exported, for the engine of a network-wide query's checker.

use ofpp_wire::network::{Event, MARKS};
use ofpp_wire::{DropReason, Field, FromValue, Port, SwitchName, Time, Value};

use super::{Arrival, Batch, Content, PassageId};
use crate::{Frame, cell};

impl Batch {
    /// Adds an exported event: a copy to a passage, or without one an arrival. `origin` is its switch,
    /// and its packet's number there.
    #[inline]
    pub fn exported(
        &mut self,
        passage: Option<PassageId>,
        time: Time,
        (switch, packet): (Option<SwitchName>, u64),
        event: &Event,
    ) -> PassageId {
        let mut values = std::mem::take(&mut self.values);
        let cells = |value: Option<Value>| value.map_or([cell::UNDEFINED, 0], cell::of_value);
        values.clear();
        values.extend([
            (MARKS, [event.marks, packet]),
            (Field::Switch, cells(switch.map(Value::from))),
        ]);
        values.extend(event.values.iter().map(|&(field, value)| (field, cells(value))));
        let frame = event.headers.as_ref().map(|it| Frame {
            link: it.link,
            bytes: &it.bytes,
            length: it.length,
        });
        let content = Content::Exported(&values, frame);
        let id = match passage {
            Some(id) => {
                let reason = event.values.iter().find(|(field, _)| *field == Field::DropReason);
                let reason = reason.and_then(|&(_, value)| DropReason::from_value(value?));
                self.append_given(id, Port::LOCAL, content, reason);
                id
            }
            None => {
                let (id, stored, spill) = self.begin(Arrival::new(time, Port::LOCAL));
                stored.set(content, spill);
                id
            }
        };
        self.values = values;
        id
    }
}
