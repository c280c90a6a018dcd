//! Random query text, so that the parser and the checks are part of what is compared.

use ofpp_wire::{Field, Layer, Protocol, Type, Value};

use super::{GRID_MS, World, names, packet, pick};

/// How much of the language a query may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    /// Only what the paper has.
    Paper,
    /// All of it.
    Whole,
    /// All of it, but mostly `!=` and orderings between packets, which no hash can serve.
    Unequal,
}

#[derive(Clone)]
struct Name {
    text: String,
    egress: bool,
    /// Whether it is an `egress same`.
    follows: bool,
}

struct Writer<'a> {
    world: &'a mut World,
    language: Language,
    /// The few fields that this query is about, so that its conditions bear on one another.
    fields: Vec<Field>,
    ipv6: bool,
}

pub(super) fn source(world: &mut World, language: Language, most: usize) -> String {
    let sample = packet::arrival(world).egress(1.into());
    let ipv6 = sample.get(Field::DlTyp) == Some(0x86ddu16.into());
    let mut present: Vec<Field> = sample.iter().map(|(field, _)| field).collect();
    // The payload has so many fields that they would crowd out the rest.
    present.retain(|field| field.layer() != Layer::Payload);
    present.extend([Field::Payload0, *pick(&mut world.rng, Field::PAYLOAD)]);
    present.extend([Field::LocPt, Field::LocPt, Field::InPt, Field::NwSrc, Field::NwDst]);
    let mut fields: Vec<_> =
        (0..world.rng.usize(1..=4)).map(|_| *pick(&mut world.rng, &present)).collect();
    if world.names_and_reasons {
        fields.extend([Field::LocPt, Field::LocPt, Field::InPt, Field::DropReason]);
    }
    if world.switches {
        fields.extend([Field::Switch, Field::Switch]);
    }
    let mut writer = Writer { world, language, fields, ipv6 };

    let (mut earlier, mut lines) = (Vec::new(), Vec::new());
    let mut after_arrival = false;
    for index in 0..writer.world.rng.usize(1..=most) {
        let (line, name) = writer.observation(index, &earlier, after_arrival);
        after_arrival = name.as_ref().is_some_and(|name| !name.egress);
        earlier.extend(name);
        lines.push(line);
    }
    if writer.world.clauses {
        lines.push(writer.clauses(&earlier));
    }
    lines.join(";\n")
}

impl Writer<'_> {
    fn extra(&mut self, percent: u8) -> bool {
        self.language != Language::Paper && self.world.chance(percent)
    }

    /// An observation, and its name if it is positive.
    fn observation(
        &mut self,
        index: usize,
        earlier: &[Name],
        may_follow: bool,
    ) -> (String, Option<Name>) {
        let same = may_follow && self.world.chance(30);
        let negative = self.world.chance(20) && (!same || self.language != Language::Paper);
        let name = Name {
            text: format!("p{index}"),
            egress: same || self.world.chance(25),
            follows: same,
        };
        let mut kind = kind(&name).to_string();
        if same {
            kind += " same";
        }
        kind += &self.protocol();
        if !same {
            let grace = if !negative && self.extra(20) { self.world.rng.u64(1..=3) } else { 0 };
            if grace > 0 {
                kind += &format!(" after {}ms", grace * GRID_MS);
            }
            if negative || self.world.chance(50) {
                let window =
                    (grace + self.world.rng.u64(1..=if index == 0 { 12 } else { 5 })) * GRID_MS;
                kind += &format!(" within {}", window as f64 / 1000.0);
            }
        }
        let line = format!("see {}: {kind} | {}", name.text, self.predicate(&name, earlier));
        if negative {
            return (format!("not {line}"), None);
        }
        let blocker = self.world.chance(25).then(|| self.blocker(index, earlier, &name));
        (blocker.unwrap_or_default() + &line, Some(name))
    }

    fn clauses(&mut self, positives: &[Name]) -> String {
        let of_last_packet = 1 + usize::from(positives.last().is_some_and(|last| last.follows));
        let names = &positives[positives.len().saturating_sub(of_last_packet)..];
        let (counts, once) =
            *pick(&mut self.world.rng, &[(true, false), (false, true), (true, true)]);
        let mut text = String::new();
        if counts {
            let at_least = *pick(&mut self.world.rng, &[1, 2, 2, 2, 3, 3, 4, 6]);
            let (distinct, per) = (self.keys("distinct", 40, names), self.keys("per", 60, names));
            let over = self.world.rng.u64(1..=10) * GRID_MS;
            text += &format!("count {at_least}{distinct}{per} over {over}ms ");
        }
        if once {
            text += &format!("report once{}", self.keys("per", 70, names));
            if self.world.chance(75) {
                text += &format!(" for {}ms", self.world.rng.u64(1..=6) * GRID_MS);
            }
        }
        text
    }

    /// The keyword and some fields of these packets, or nothing.
    fn keys(&mut self, keyword: &str, percent: u8, names: &[Name]) -> String {
        if names.is_empty() || !self.world.chance(percent) {
            return String::new();
        }
        let keys = (0..*pick(&mut self.world.rng, &[1, 1, 1, 2, 3])).map(|_| {
            let name = pick(&mut self.world.rng, names);
            // The port tells a packet's copies apart.
            let by_port = name.egress && self.world.chance(40);
            let field =
                if by_port { Field::OutPt } else { *pick(&mut self.world.rng, &self.fields) };
            format!("{}.{}", name.text, suit(field, name))
        });
        format!(" {keyword} {}", keys.collect::<Vec<_>>().join(", "))
    }

    fn blocker(&mut self, index: usize, earlier: &[Name], trigger: &Name) -> String {
        let mut name = Name { text: format!("b{index}"), egress: trigger.egress, follows: false };
        let mut text = format!("not see {}", name.text);
        if self.extra(50) {
            name.egress = self.world.chance(40);
            text += &format!(": {}{}", kind(&name), self.protocol());
            if self.world.chance(50) {
                text += &format!(" for {}ms", self.world.rng.u64(1..=4) * GRID_MS);
            }
        }
        let mut others = earlier.to_vec();
        if self.world.chance(60) {
            others.extend([trigger.clone(), trigger.clone()]);
        }
        format!("{text} | {} until ", self.predicate(&name, &others))
    }

    fn protocol(&mut self) -> String {
        let (word, _) = *pick(&mut self.world.rng, &Protocol::WORDS);
        if self.extra(8) { format!(" {word}") } else { String::new() }
    }

    fn predicate(&mut self, own: &Name, others: &[Name]) -> String {
        let count = *pick(&mut self.world.rng, &[0, 1, 1, 1, 2, 2, 3]);
        (0..count).map(|_| self.condition(own, others, 2)).collect::<Vec<_>>().join(", ")
    }

    fn condition(&mut self, own: &Name, others: &[Name], depth: u8) -> String {
        if depth > 0 && self.extra(15) {
            let [a, b] = [(); 2].map(|()| self.condition(own, others, depth - 1));
            return match self.world.rng.u8(..5) {
                0 => format!("not ({a})"),
                1 => format!("not ({a}, {b})"),
                2 => format!("({a}, {b})"),
                _ => format!("({a} or {b})"),
            };
        }
        let other = if others.is_empty() || self.world.chance(8) {
            own
        } else {
            pick(&mut self.world.rng, others)
        };
        // Now and then a condition is about earlier packets alone.
        let subject = if self.world.chance(if self.world.names_and_reasons { 25 } else { 5 }) {
            other
        } else {
            own
        };
        let chosen = *pick(&mut self.world.rng, &self.fields);
        let field = suit(chosen, subject);
        let left = self.reference(subject, field);
        if self.extra(6) {
            return format!("has {}.{field}", subject.text);
        }
        if field.value_type() == Type::Flag && self.extra(60) {
            return left;
        }
        let unequal = self.language == Language::Unequal;
        let ordered = matches!(field.value_type(), Type::Number(_))
            && self.extra(if unequal { 40 } else { 20 });
        let operator = match ordered {
            true => *pick(&mut self.world.rng, &["<", "<=", ">", ">=", "before"]),
            false if self.world.chance(if unequal { 70 } else { 30 }) => "!=",
            false => "=",
        };
        let favours_constants = self.world.names_and_reasons && field.value_type() == Type::Port;
        if self.world.chance(if others.is_empty() {
            10
        } else if favours_constants {
            30
        } else if unequal {
            90
        } else {
            65
        }) {
            let alike = |it: &&Field| match operator {
                "before" => it.value_type() == field.value_type(),
                _ => it.value_type().compares_with(field.value_type()),
            };
            let alike: Vec<Field> =
                self.fields.iter().filter(alike).copied().chain([field]).collect();
            let right = suit(*pick(&mut self.world.rng, &alike), other);
            // An arrival has no field to compare with a drop reason.
            if right.value_type().compares_with(field.value_type()) {
                return format!("{left} {operator} {}", self.reference(other, right));
            }
        }
        if field.value_type() != Type::Flag && self.extra(25) {
            let members = [(); 2].map(|()| self.member(field, subject)).join(", ");
            return format!("{left} {}in [{members}]", if operator == "!=" { "not " } else { "" });
        }
        match self.constant(field, subject) {
            Some(constant) => format!("{left} {operator} {constant}"),
            None => format!("{left} {operator} {}", self.reference(other, suit(field, other))),
        }
    }

    fn reference(&mut self, name: &Name, field: Field) -> String {
        let offset = matches!(field.value_type(), Type::Number(_)) && self.extra(15);
        let offset = if offset { *pick(&mut self.world.rng, &[" + 1", " - 1"]) } else { "" };
        format!("{}.{field}{offset}", name.text)
    }

    /// The language has no constants for flags.
    fn constant(&mut self, field: Field, name: &Name) -> Option<String> {
        let leaves = name.egress && matches!(field, Field::OutPt | Field::LocPt);
        match field {
            _ if field.value_type() == Type::Flag => None,
            _ if self.world.names_and_reasons
                && field.value_type() == Type::Port
                && self.world.chance(70) =>
            {
                Some(names::quoted(self.world))
            }
            Field::DropReason => Some(format!("\"{}\"", self.world.value(field, false))),
            _ if leaves && self.world.chance(40) => {
                Some(pick(&mut self.world.rng, &["drop", "controller", "flood"]).to_string())
            }
            Field::DlTyp => {
                Some(pick(&mut self.world.rng, &["0x800", "0x806", "0x86dd"]).to_string())
            }
            Field::NwProto => Some(pick(&mut self.world.rng, &["6", "17"]).to_string()),
            _ if field.layer() == Layer::Payload && self.world.chance(50) => Some("0".into()),
            _ => Some(self.world.value(field, self.ipv6).to_string()),
        }
    }

    fn member(&mut self, field: Field, name: &Name) -> String {
        match self.world.value(field, self.ipv6) {
            Value::Ip(_) if self.world.chance(50) => {
                pick(&mut self.world.rng, &["10.0.0.2/31", "2001:db8::2/127", "0.0.0.0/0", "::/0"])
                    .to_string()
            }
            Value::Number(high) if self.world.chance(50) => format!("{}..={high}", high.min(1)),
            _ => self.constant(field, name).unwrap_or_default(),
        }
    }
}

fn kind(name: &Name) -> &'static str {
    if name.egress { "egress" } else { "arrival" }
}

/// The field, or the nearest that this event has.
fn suit(field: Field, name: &Name) -> Field {
    match field.value_type() {
        _ if name.egress || !field.is_of_egress() => field,
        Type::Port | Type::DropReason => Field::InPt,
        _ => Field::Multicast,
    }
}
