//! The OpenFlow codec against messages that other implementations made, in `../shared/openflow`.

use std::io::Write;
use std::path::Path;

use base64::prelude::*;
use ofpp_wire::{MacAddr, Port};
use serde_json::{Value, json};
use varanus_openflow::oxm::{self, Oxm};
use varanus_openflow::{Action, FlowMatch, FlowMod, Hello, Instruction, Message, PortDescription};

/// Each sample's name, bytes and description; none if the folder is absent.
fn samples() -> Vec<(String, Vec<u8>, Value)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/openflow");
    let Ok(entries) = folder.read_dir() else {
        // The test harness would capture `eprintln!`.
        let _ = writeln!(std::io::stderr(), "SKIPPED: no OpenFlow samples in {}", folder.display());
        return Vec::new();
    };
    let paths = entries.map(|entry| entry.unwrap().path());
    let samples: Vec<_> = paths
        .filter(|path| path.extension().is_some_and(|extension| extension == "packet"))
        .map(|path| {
            let description = std::fs::read(path.with_extension("packet.json")).unwrap();
            let description = serde_json::from_slice(&description).unwrap();
            (path.display().to_string(), std::fs::read(path).unwrap(), description)
        })
        .collect();
    assert!(!samples.is_empty());
    samples
}

/// Asserts that the sample says all that we say. It wraps each object in its class's name.
fn assert_agrees(ours: &Value, sample: &Value, place: &str) {
    let sample = match sample.as_object().and_then(|object| object.iter().next()) {
        Some((class, inner)) if class.starts_with(char::is_uppercase) => inner,
        _ => sample,
    };
    match ours {
        Value::Object(fields) => fields.iter().for_each(|(key, value)| {
            assert_agrees(value, &sample[key], &format!("{place}.{key}"));
        }),
        Value::Array(items) => {
            assert_eq!(Some(items.len()), sample.as_array().map(Vec::len), "{place}");
            items.iter().enumerate().for_each(|(i, item)| assert_agrees(item, &sample[i], place));
        }
        _ => assert_eq!(ours, sample, "{place}"),
    }
}

fn field(found: &Oxm) -> Value {
    macro_rules! known {
        ($($name:ident)*) => {$(
            if let Some(value) = found.value(oxm::$name) {
                let text = value.to_string();
                let value = text.parse::<u64>().map_or(json!(text), Value::from);
                return json!({"field": stringify!($name).to_lowercase(), "value": value});
            }
        )*};
    }
    known!(IN_PORT METADATA ETH_DST ETH_SRC ETH_TYPE VLAN_VID VLAN_PCP IP_DSCP IP_ECN IP_PROTO);
    known!(IPV4_SRC IPV4_DST TCP_SRC TCP_DST UDP_SRC UDP_DST SCTP_SRC SCTP_DST ICMPV4_TYPE);
    known!(ICMPV4_CODE ARP_OP ARP_SPA ARP_TPA ARP_SHA ARP_THA IPV6_SRC IPV6_DST ICMPV6_TYPE);
    known!(ICMPV6_CODE IPV6_ND_TARGET TUNNEL_ID);
    json!({})
}

fn fields(fields: &FlowMatch) -> Value {
    json!({"oxm_fields": fields.fields().iter().map(field).collect::<Value>()})
}

fn action(action: &Action) -> Value {
    match action {
        Action::Output { port, max_len } => json!({"port": port.number(), "max_len": max_len}),
        Action::PushVlan(ethertype) => json!({"type": 17, "ethertype": ethertype}),
        Action::PopVlan => json!({"type": 18}),
        Action::Group(group) => json!({"group_id": group}),
        Action::DecNwTtl => json!({"type": 24}),
        Action::SetField(set) => json!({"field": field(set)}),
        Action::Other { kind, body } => json!({"type": kind, "len": body.len() + 4}),
        _ => panic!("{action:?} is not described"),
    }
}

fn instruction(instruction: &Instruction) -> Value {
    let list = |kind, all: &[Action]| json!({"type": kind, "actions": Value::from_iter(all.iter().map(action))});
    match instruction {
        Instruction::GotoTable(table) => json!({"table_id": table}),
        Instruction::WriteActions(actions) => list(3, actions),
        Instruction::ApplyActions(actions) => list(4, actions),
        Instruction::Meter(meter) => json!({"meter_id": meter}),
        Instruction::Other { kind, .. } => json!({"type": kind}),
        _ => panic!("{instruction:?} is not described"),
    }
}

fn port(p: &PortDescription) -> Value {
    json!({
        "port_no": p.port.number(), "hw_addr": p.mac, "name": p.name(), "config": p.config,
        "state": p.state, "curr": p.current, "advertised": p.advertised, "supported": p.supported,
        "peer": p.peer, "curr_speed": p.speed, "max_speed": p.max_speed,
    })
}

/// The message's class and fields, as the samples name them.
fn describe(message: &Message) -> (&str, Value) {
    let text = |bytes: &[u8]| BASE64_STANDARD.encode(bytes);
    match message {
        Message::Hello(hello) => ("Hello", json!({"elements": [{"versions": hello.versions()}]})),
        Message::Error(e) if e.kind == 0xffff => {
            ("ErrorMsg", json!({"exp_type": e.code, "data": text(&e.data[4..])}))
        }
        Message::Error(e) => {
            ("ErrorMsg", json!({"type": e.kind, "code": e.code, "data": text(&e.data)}))
        }
        Message::EchoRequest(data) => ("EchoRequest", json!({"data": text(data)})),
        Message::EchoReply(data) => ("EchoReply", json!({"data": text(data)})),
        Message::Experimenter { experimenter, kind, data } => (
            "Experimenter",
            json!({"experimenter": experimenter, "exp_type": kind, "data": text(data)}),
        ),
        Message::FeaturesRequest => ("FeaturesRequest", json!({})),
        Message::FeaturesReply(f) => (
            "SwitchFeatures",
            json!({
                "datapath_id": f.datapath_id, "n_buffers": f.buffers, "n_tables": f.tables,
                "auxiliary_id": f.auxiliary_id, "capabilities": f.capabilities,
            }),
        ),
        Message::PacketIn(p) => (
            "PacketIn",
            json!({
                "buffer_id": p.buffer_id, "total_len": p.total_len, "reason": p.reason,
                "table_id": p.table, "cookie": p.cookie, "match": fields(&p.fields),
                "data": text(&p.data),
            }),
        ),
        Message::PacketOut(p) => (
            "PacketOut",
            json!({
                "buffer_id": p.buffer_id, "in_port": p.in_port.number(), "data": text(&p.data),
                "actions": Value::from_iter(p.actions.iter().map(action)),
            }),
        ),
        Message::FlowMod(f) => (
            "FlowMod",
            json!({
                "cookie": f.cookie, "cookie_mask": f.cookie_mask, "table_id": f.table,
                "command": f.command as u8, "idle_timeout": f.idle_timeout,
                "hard_timeout": f.hard_timeout, "priority": f.priority, "buffer_id": f.buffer_id,
                "out_port": f.out_port.number(), "out_group": f.out_group, "flags": f.flags,
                "match": fields(&f.fields),
                "instructions": Value::from_iter(f.instructions.iter().map(instruction)),
            }),
        ),
        Message::PortStatus(s) => {
            ("PortStatus", json!({"reason": s.reason, "desc": port(&s.port)}))
        }
        Message::PortsRequest => ("PortDescStatsRequest", json!({})),
        Message::PortsReply { ports, more } => (
            "PortDescStatsReply",
            json!({"flags": u8::from(*more), "body": Value::from_iter(ports.iter().map(port))}),
        ),
        Message::BarrierRequest => ("BarrierRequest", json!({})),
        Message::BarrierReply => ("BarrierReply", json!({})),
        _ => panic!("{message:?} is not described"),
    }
}

#[test]
fn every_sample_has_the_described_values_and_encodes_to_the_same_bytes() {
    for (name, bytes, description) in samples() {
        let (xid, message) = Message::decode(&bytes).unwrap_or_else(|e| panic!("{name}: {e}"));
        let (class, ours) = describe(&message);
        assert!(description.get(format!("OFP{class}")).is_some(), "{name} is no {class}");
        assert_agrees(&ours, &description, &name);
        assert_eq!(message.encode(xid).unwrap(), bytes, "{name}");
    }
}

#[test]
fn a_damaged_sample_is_refused_or_read_as_something_that_encodes_again() {
    for (name, bytes, _) in samples() {
        for at in 0..bytes.len() {
            assert!(Message::decode(&bytes[..at]).is_err(), "{name} cut at {at}");
            for value in [0, 3, 0xff] {
                let mut damaged = bytes.clone();
                damaged[at] = value;
                if let Ok((xid, message)) = Message::decode(&damaged) {
                    assert_eq!(Message::decode(&message.encode(xid).unwrap()), Ok((xid, message)));
                }
            }
        }
    }
}

#[test]
fn the_builders_make_a_sample_flow() {
    let source: MacAddr = "f2:0b:a4:7d:f8:ea".parse().unwrap();
    let fields = FlowMatch::new().with(oxm::IN_PORT, Port::new(6)).with(oxm::ETH_SRC, source);
    let mut flow = FlowMod::add(fields).priority(123).goto_table(1);
    flow.buffer_id = 0xffff;
    for (_, bytes, _) in samples().iter().filter(|sample| sample.0.contains("4-3-ofp_flow_mod")) {
        assert_eq!(&Message::from(flow.clone()).encode(0).unwrap(), bytes);
    }
}

#[test]
fn unknown_messages_and_other_versions_pass_through_whole() {
    for start in [[4, 99], [1, 14], [4, 18]] {
        let bytes = [&start[..], &[0, 11, 0, 0, 0, 7, 1, 2, 3]].concat();
        let (xid, message) = Message::decode(&bytes).unwrap();
        assert!(matches!(message, Message::Other { .. }));
        assert_eq!(message.encode(xid).unwrap(), bytes);
    }
}

#[test]
fn a_message_past_the_length_field_is_refused() {
    assert!(Message::EchoRequest(vec![0; 65527]).encode(0).is_ok());
    assert!(Message::EchoRequest(vec![0; 65528]).encode(0).is_err());
}

#[test]
fn hellos_agree_on_the_highest_common_version() {
    let Ok((_, Message::Hello(bare))) = Message::decode(&[3, 0, 0, 8, 0, 0, 0, 0]) else {
        panic!()
    };
    assert_eq!(Hello::new([1, 4, 6]).agree(&Hello::new([1, 4, 5])), Some(4));
    assert_eq!(Hello::new([1, 4]).agree(&bare), Some(1));
    assert_eq!(Hello::new([4]).agree(&bare), None);
}
