//! A passage in a few words.

use ofpp_engine::Batch;
use ofpp_wire::{Field, Fields, Passage, Time};
use varanus_assembler::{Assembler, Output};

/// What has come out of an assembler.
#[derive(Default)]
pub struct Seen {
    /// Every passage.
    pub passages: Vec<Passage>,
    /// The cause of every gap.
    pub gaps: Vec<&'static str>,
    /// Both together, as [`tell`] has them, with `gap` for a gap.
    pub stories: Vec<String>,
}

impl Seen {
    /// Takes all that is ready.
    pub fn take_from(&mut self, assembler: &mut Assembler) {
        let mut batch = Batch::new();
        while let Some(output) = assembler.poll(Time::MAX, &mut batch) {
            if let Output::Gap { cause, .. } = output {
                self.gaps.push(cause);
                self.stories.push("gap".into());
            }
            for passage in batch.passages() {
                self.stories.extend(tell(&passage));
                self.passages.push(passage);
            }
        }
    }
}

fn text(fields: &Fields, field: Field) -> String {
    fields.get(field).map(|value| value.to_string().replace('"', "")).unwrap_or_default()
}

/// A port, with `.TAG`, `#TUNNEL` and `:REASON` where there are any.
fn place(fields: &Fields, port: Field) -> String {
    let mut place = text(fields, port);
    for (sign, field) in [('.', Field::VlanId), ('#', Field::TunId), (':', Field::DropReason)] {
        let value = text(fields, field);
        if !["", "0"].contains(&&*value) {
            place += &format!("{sign}{value}");
        }
    }
    place
}

/// Such as `udp 11>12,13`, with `!` first for a packet-out and `'` after a copy whose IP source
/// changed. `None` for multicast reports and a burst's filler, which come when they please.
pub fn tell(Passage { arrival, egress, .. }: &Passage) -> Option<String> {
    let protocol = match (&*text(arrival, Field::NwProto), &*text(arrival, Field::IcmpType)) {
        ("2", _) | ("58", "130" | "131" | "143") => return None,
        _ if arrival.get(Field::DlTyp) == Some(0x88b5u16.into()) => return None,
        ("1" | "58", kind) => {
            format!("icmp{}", if kind.is_empty() { String::new() } else { format!("/{kind}") })
        }
        ("6", _) => "tcp".into(),
        ("17", _) => "udp".into(),
        _ if arrival.get(Field::ArpOp).is_some() => format!("arp/{}", text(arrival, Field::ArpOp)),
        _ => "other".into(),
    };
    let translated =
        |copy: &Fields| if copy.get(Field::NwSrc) == arrival.get(Field::NwSrc) { "" } else { "'" };
    let mut copies: Vec<String> =
        egress.iter().map(|copy| place(copy, Field::OutPt) + translated(copy)).collect();
    copies.sort();
    let injected = if arrival.get(Field::Injected) == Some(true.into()) { "!" } else { "" };
    Some(format!("{protocol} {injected}{}>{}", place(arrival, Field::InPt), copies.join(",")))
}
