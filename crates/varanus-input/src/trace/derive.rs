//! From the fields that a line gives to all the fields of its events.

use std::net::IpAddr;

use ofpp_wire::{Field, Fields, Layer, Port, Value};

const TCP: Value = Value::Number(6);

/// The fields given for an arrival, or the changes given for one egress. `None` is `null`.
#[derive(Clone, Debug, Default)]
pub struct Given(pub(super) Vec<(Field, Option<Value>)>);

impl Given {
    /// Gives one more field. `location` is what `locPt` stands for here.
    pub fn add(
        &mut self,
        field: Field,
        value: Option<Value>,
        location: Field,
    ) -> Result<(), String> {
        let field = if field == Field::LocPt { location } else { field };
        if self.has(field) {
            return Err(format!("`{field}` is given twice"));
        }
        if let Some(bytes) = field.payload_bytes() {
            let mut earlier = self.0.iter().filter_map(|given| given.0.payload_bytes());
            if earlier.any(|other| other.start < bytes.end && bytes.start < other.end) {
                return Err(format!("`{field}` is given twice"));
            }
        }
        self.0.push((field, value));
        Ok(())
    }

    /// Gives the payload's first bytes, and says that it has no others.
    pub fn add_payload(&mut self, bytes: &[u8]) -> Result<(), String> {
        if self.0.iter().any(|given| given.0.layer() == Layer::Payload) {
            return Err("`payload` is given twice".into());
        }
        let singles = Field::PAYLOAD[..Field::PAYLOAD_BYTES].iter().enumerate();
        self.0.extend(singles.map(|(at, &field)| (field, bytes.get(at).map(|&it| it.into()))));
        Ok(())
    }

    /// A decoded packet's fields with some changes.
    pub fn amending(fields: &Fields, changes: &Given) -> Given {
        let original = Given(fields.iter().map(|(field, value)| (field, Some(value))).collect());
        Given(original.changed(&changes.0).collect())
    }

    fn has(&self, field: Field) -> bool {
        self.0.iter().any(|given| given.0 == field)
    }

    /// The arrival that has these fields.
    pub fn arrival(&self) -> Result<Fields, String> {
        if let Some((field, _)) = self.0.iter().find(|given| given.0.is_of_egress()) {
            return Err(format!("`{field}` belongs in an egress entry, not on the arrival"));
        }
        let arrival = complete(self.0.iter().copied());
        match arrival.get(Field::InPt) {
            Some(Value::Port(port @ (Port::DROP | Port::FLOOD))) => {
                Err(format!("no packet arrives at `{port}`"))
            }
            _ => Ok(arrival),
        }
    }

    /// The egresses of this `arrival`: one for each copy's changes, or a drop if there are none.
    pub fn leaving(&self, arrival: &Fields, copies: Vec<Given>) -> Result<Vec<Fields>, String> {
        if copies.is_empty() {
            return Ok(vec![arrival.egress(Port::DROP)]);
        }
        let leave = |changes: &Given| {
            let mut egress = complete(self.changed(&changes.0));
            match egress.get(Field::OutPt) {
                None => return Err("an egress entry needs its `outPt`".into()),
                Some(Value::Port(Port::FLOOD)) => {
                    return Err(
                        "for a flood, give one egress entry for each port, with `flooded` set"
                            .into(),
                    );
                }
                Some(Value::Port(Port::DROP)) if copies.len() > 1 => {
                    return Err("a packet that leaves somewhere is not also dropped".into());
                }
                Some(_) => {
                    egress.set(Field::Flooded, egress.get(Field::Flooded).or(Some(false.into())));
                }
            }
            match [Field::InPt, Field::Injected, Field::Switch]
                .iter()
                .find(|&&f| egress.get(f) != arrival.get(f))
            {
                Some(field) => Err(format!("an egress cannot change `{field}`")),
                None => Ok(egress),
            }
        };
        copies.iter().map(leave).collect()
    }

    /// These fields after some changes. What follows from a changed field is derived afresh.
    pub(super) fn changed<'a>(
        &'a self,
        changes: &'a [(Field, Option<Value>)],
    ) -> impl Iterator<Item = (Field, Option<Value>)> + 'a {
        let before =
            |field| self.0.iter().rfind(|given| given.0 == field).and_then(|given| given.1);
        let outdated = move |field: Field| {
            changes
                .iter()
                .any(|&(source, after)| follows_change(field, source, before(source), after))
        };
        self.0.iter().filter(move |given| !outdated(given.0)).chain(changes).copied()
    }
}

/// Whether this change of `source` bears on `field`.
fn follows_change(
    field: Field,
    source: Field,
    before: Option<Value>,
    after: Option<Value>,
) -> bool {
    match source {
        _ if before == after => false,
        Field::DlDst => field == Field::Multicast,
        Field::TcpFlags => Field::TCP_FLAG_BITS.iter().any(|(flag, _)| *flag == field),
        Field::NwSrc | Field::NwDst => {
            let types = before.and_then(ethernet_type).zip(after.and_then(ethernet_type));
            field == Field::DlTyp && types.is_some_and(|(before, after)| before != after)
        }
        _ => false,
    }
}

/// The given fields, the last of each counting, with defaults and derived fields for the rest.
pub(super) fn complete(given: impl Iterator<Item = (Field, Option<Value>)>) -> Fields {
    let defaults = Fields::arrival(Port::new(1));
    let mut fields = defaults.clone();
    let mut stated = [false; Field::COUNT];
    for (field, value) in given {
        fields.set(field, value.or_else(|| defaults.get(field)));
        stated[field as usize] = true;
    }
    for (field, value) in derived(&fields) {
        if !stated[field as usize] {
            fields.set(field, value);
        }
    }
    fields
}

/// Every field that can follow from others, with what it would be.
fn derived(fields: &Fields) -> impl Iterator<Item = (Field, Option<Value>)> + use<> {
    let layers = fields.iter().fold(0u32, |layers, (field, _)| layers | 1 << field.layer() as u32);
    let shows = |layer: Layer| layers & 1 << layer as u32 != 0;
    let unset_if = |shown: bool| shown.then_some(Value::Flag(false));

    let dl_typ = match shows(Layer::Arp) {
        true => Some(Value::Number(0x0806)),
        false => fields.get(Field::NwSrc).or(fields.get(Field::NwDst)).and_then(ethernet_type),
    };
    let multicast = match fields.get(Field::DlDst) {
        Some(Value::Mac(destination)) => Some(destination.is_multicast().into()),
        _ => unset_if(shows(Layer::Ethernet)),
    };
    let tcp_flags = Field::TCP_FLAG_BITS.map(|(flag, bit)| match fields.get(Field::TcpFlags) {
        Some(Value::Number(bits)) => (flag, Some((bits & bit != 0).into())),
        _ => (flag, unset_if(shows(Layer::Tcp) || fields.get(Field::NwProto) == Some(TCP))),
    });
    let dns_response = unset_if(shows(Layer::Dns));
    let is_ipv4 = fields.get(Field::DlTyp).or(dl_typ) == Some(Value::Number(0x0800));
    let ip_flags = [
        (Field::DontFragment, unset_if(is_ipv4)),
        (Field::MoreFragments, unset_if(is_ipv4 || shows(Layer::Fragment))),
    ];
    [(Field::DlTyp, dl_typ), (Field::Multicast, multicast), (Field::DnsResponse, dns_response)]
        .into_iter()
        .chain(tcp_flags)
        .chain(ip_flags)
}

fn ethernet_type(address: Value) -> Option<Value> {
    match address {
        Value::Ip(IpAddr::V4(_)) => Some(Value::Number(0x0800)),
        Value::Ip(IpAddr::V6(_)) => Some(Value::Number(0x86dd)),
        _ => None,
    }
}
