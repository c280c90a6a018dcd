//! Real captures: every field of every packet, beside what tshark shows.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use ofpp_wire::{Field, Layer, Time, Value};
use varanus_input::trace::Line;
use varanus_oracle::random::{World, frame};

use crate::desk::{Desk, packet_and_time, pcap, repository, skip};

/// tshark's name for a field, and the layer that must be the packet's own for it to count.
const NAMES: &[(Field, &str, &str)] = &[
    (Field::Length, "frame", "frame.len"),
    (Field::DlSrc, "eth", "eth.src"),
    (Field::DlDst, "eth", "eth.dst"),
    (Field::Multicast, "eth", "eth.dst.ig"),
    (Field::DlSrc, "sll", "sll.src.eth"),
    (Field::DlSrc, "wlan", "wlan.fixed.mesh_addr6"),
    (Field::DlDst, "wlan", "wlan.fixed.mesh_addr5"),
    (Field::DlSrc, "wlan", "wlan.sa"),
    (Field::DlDst, "wlan", "wlan.da"),
    (Field::VlanId, "ieee8021ad", "ieee8021ad.id"),
    (Field::VlanId, "vlan", "vlan.id"),
    (Field::DlTyp, "vlan", "vlan.etype"),
    (Field::DlTyp, "eth", "eth.type"),
    (Field::DlTyp, "sll", "sll.etype"),
    (Field::ArpOp, "arp", "arp.opcode"),
    (Field::ArpSpa, "arp", "arp.src.proto_ipv4"),
    (Field::ArpTpa, "arp", "arp.dst.proto_ipv4"),
    (Field::ArpSha, "arp", "arp.src.hw_mac"),
    (Field::ArpTha, "arp", "arp.dst.hw_mac"),
    (Field::NwSrc, "ip", "ip.src"),
    (Field::NwDst, "ip", "ip.dst"),
    (Field::NwProto, "ah", "ah.next_header"),
    (Field::NwProto, "ip", "ip.proto"),
    (Field::NwTtl, "ip", "ip.ttl"),
    (Field::NwDscp, "ip", "ip.dsfield.dscp"),
    (Field::NwSrc, "ipv6", "ipv6.src"),
    (Field::NwDst, "ipv6", "ipv6.dst"),
    (Field::NwProto, "ipv6.fraghdr", "ipv6.fraghdr.nxt"),
    (Field::NwProto, "ipv6.routing", "ipv6.routing.nxt"),
    (Field::NwProto, "ipv6.hopopts", "ipv6.hopopts.nxt"),
    (Field::NwProto, "ipv6", "ipv6.nxt"),
    (Field::NwTtl, "ipv6", "ipv6.hlim"),
    (Field::NwDscp, "ipv6", "ipv6.tclass.dscp"),
    (Field::TpSrc, "tcp", "tcp.srcport"),
    (Field::TpDst, "tcp", "tcp.dstport"),
    (Field::TpSrc, "udp", "udp.srcport"),
    (Field::TpDst, "udp", "udp.dstport"),
    (Field::TcpFlags, "tcp", "tcp.flags"),
    (Field::TcpSeq, "tcp", "tcp.seq_raw"),
    (Field::TcpAck, "tcp", "tcp.ack_raw"),
    (Field::Syn, "tcp", "tcp.flags.syn"),
    (Field::Ack, "tcp", "tcp.flags.ack"),
    (Field::Fin, "tcp", "tcp.flags.fin"),
    (Field::Rst, "tcp", "tcp.flags.reset"),
    (Field::Psh, "tcp", "tcp.flags.push"),
    (Field::IcmpType, "icmp", "icmp.type"),
    (Field::IcmpCode, "icmp", "icmp.code"),
    (Field::IcmpId, "icmp", "icmp.ident"),
    (Field::IcmpSeq, "icmp", "icmp.seq"),
    (Field::IcmpType, "icmpv6", "icmpv6.type"),
    (Field::IcmpCode, "icmpv6", "icmpv6.code"),
    (Field::IcmpId, "icmpv6", "icmpv6.echo.identifier"),
    (Field::IcmpSeq, "icmpv6", "icmpv6.echo.sequence_number"),
    (Field::NdTarget, "icmpv6", "icmpv6.nd.ns.target_address"),
    (Field::NdTarget, "icmpv6", "icmpv6.nd.na.target_address"),
    (Field::DnsId, "dns", "dns.id"),
    (Field::DnsResponse, "dns", "dns.flags.response"),
    (Field::DnsRcode, "dns", "dns.flags"),
    (Field::DhcpType, "dhcp", "dhcp.option.dhcp"),
    (Field::DhcpXid, "dhcp", "dhcp.id"),
    (Field::DhcpChaddr, "dhcp", "dhcp.hw.mac_addr"),
    (Field::DhcpYiaddr, "dhcp", "dhcp.ip.your"),
    (Field::DhcpLease, "dhcp", "dhcp.option.ip_address_lease_time"),
    (Field::IpId, "ip", "ip.id"),
    (Field::FragOffset, "ip", "ip.frag_offset"),
    (Field::DontFragment, "ip", "ip.flags.df"),
    (Field::MoreFragments, "ip", "ip.flags.mf"),
    (Field::IpId, "ipv6.fraghdr", "ipv6.fraghdr.ident"),
    (Field::FragOffset, "ipv6.fraghdr", "ipv6.fraghdr.offset"),
    (Field::MoreFragments, "ipv6.fraghdr", "ipv6.fraghdr.more"),
    (Field::TcpWindow, "tcp", "tcp.window_size_value"),
    (Field::PayloadLength, "tcp", "tcp.len"),
    (Field::PayloadLength, "udp", "udp.length"),
    (Field::VrrpId, "vrrp", "vrrp.virt_rtr_id"),
    (Field::VrrpPriority, "vrrp", "vrrp.prio"),
    (Field::BfdState, "bfd", "bfd.sta"),
    (Field::BfdDiscriminator, "bfd", "bfd.my_discriminator"),
    (Field::LacpState, "lacp", "lacp.actor.state"),
    (Field::Payload0, "tcp", "tcp.payload"),
    (Field::Payload0, "udp", "udp.payload"),
    (Field::Payload2To4, "tcp", "tcp.payload"),
    (Field::Payload2To4, "udp", "udp.payload"),
    (Field::Payload28To31, "udp", "udp.payload"),
    (Field::Payload28To31, "tcp", "tcp.payload"),
];
const ABOUT_THE_FRAME: [&str; 7] = [
    "nflog.ifindex_physindev",
    "nflog.ifindex_indev",
    "sll.ifindex",
    "frame.number",
    "frame.time_epoch",
    "frame.interface_id",
    "frame.protocols",
];

/// Each packet on its own, and the outermost of each field.
const OPTIONS: &str = "-E occurrence=f -o ip.defragment:FALSE -o ipv6.defragment:FALSE";

type Values = BTreeMap<Field, Value>;

/// A packet's own layers: not what it tunnels or quotes, nor anything beneath MPLS.
fn own_layers(protocols: &str) -> Vec<&str> {
    let mut layers = vec!["frame"];
    for layer in protocols.split(':') {
        let is_ip = |layer: &&str| ["ip", "ipv6"].contains(layer);
        if layer == "mpls" || (is_ip(&layer) && layers.iter().any(is_ip)) {
            break;
        }
        layers.push(layer);
        if ["tcp", "icmp", "icmpv6"].contains(&layer) {
            break;
        }
    }
    layers
}

fn shown_by_tshark(row: &HashMap<&str, &str>) -> Values {
    let layers = own_layers(row["frame.protocols"]);
    let mut values = Values::new();
    for &(field, layer, name) in NAMES {
        if layers.contains(&layer) && !row[name].is_empty() {
            // All the DNS flags are read, since tshark shows a response code only on responses.
            let value = match (field, Value::parse(ofpp_wire::Type::Number(16), row[name])) {
                (Field::DnsRcode, Ok(Value::Number(flags))) => Value::Number(flags & 0xf),
                (Field::FragOffset, Ok(Value::Number(units))) => Value::Number(8 * units),
                (Field::PayloadLength, Ok(Value::Number(length))) if layer == "udp" => {
                    Value::Number(length - 8)
                }
                _ if let Some(bytes) = field.payload_bytes() => {
                    let Some(hex) = row[name].get(2 * bytes.start..2 * bytes.end) else { continue };
                    Value::Number(u64::from_str_radix(hex, 16).unwrap())
                }
                _ => Value::parse(field.value_type(), row[name]).unwrap(),
            };
            values.entry(field).or_insert(value);
        }
    }
    for (layer, ethernet_type) in [("ip", 0x0800u16), ("ipv6", 0x86dd)] {
        if layers.contains(&layer) {
            values.insert(Field::DlTyp, ethernet_type.into());
        }
    }
    // The zeros in the cooked header of a packet on `lo` are nobody's address.
    if layers.contains(&"sll") && row["sll.src.eth"] == "00:00:00:00:00:00" {
        values.remove(&Field::DlSrc);
    }
    values.entry(Field::DlTyp).or_insert(0x05ffu16.into());
    // tshark reads reverse ARP with its ARP dissector, but its Ethernet type is not ARP's.
    let is_arp = values.get(&Field::DlTyp) == Some(&0x0806u16.into());
    values.retain(|field, _| is_arp || field.layer() != Layer::Arp);
    let is_echo = matches!(values.get(&Field::IcmpType), Some(Value::Number(0 | 8 | 128 | 129)));
    values.retain(|field, _| is_echo || !matches!(field, Field::IcmpId | Field::IcmpSeq));
    let interface: u32 = row["frame.interface_id"].parse().unwrap_or(0);
    let port = row["sll.ifindex"].parse().unwrap_or(interface + 1);
    values.insert(Field::InPt, Value::Port(port.into()));
    values.entry(Field::VlanId).or_insert(Value::Number(0));
    values
}

fn shown_by_varanus(line: &str) -> Values {
    let found: serde_json::Value = serde_json::from_str(line).unwrap();
    let bindings = found["bindings"]["p"].as_object().unwrap().iter();
    let defined = bindings.filter(|(_, value)| !value.is_null()).map(|(name, value)| {
        let field = Field::from_name(name).unwrap();
        (field, Value::parse(field.value_type(), value.to_string().trim_matches('"')).unwrap())
    });
    let mut values: Values = defined.collect();
    // tshark has a field for the payload of TCP and UDP alone.
    let has_payload = values.contains_key(&Field::PayloadLength);
    values.retain(|field, _| has_payload || field.layer() != Layer::Payload);
    values
}

/// Checks every packet of a capture on the desk, and gives the fields that any of them had.
pub fn agrees_with_tshark(desk: &Desk, capture: &str) -> Vec<Field> {
    let fields = NAMES.iter().map(|name| name.0).chain([Field::InPt]);
    let conditions: Vec<_> = fields.map(|field| format!("has p.{field}")).collect();
    desk.write("all.sq", format!("see p: arrival | {}", conditions.join(" or ")));
    let ours = desk.run(&format!("replay --json --no-pair all.sq {capture}")).exits(1).out;

    let names: BTreeSet<_> = NAMES.iter().map(|name| name.2).chain(ABOUT_THE_FRAME).collect();
    let names = Vec::from_iter(names);
    let rows = desk.tshark(capture, OPTIONS, &names);
    assert_eq!(ours.lines().count(), rows.len(), "{capture}");
    let (mut now, mut seen) = (Time::ZERO, Vec::new());
    for (line, row) in ours.lines().zip(&rows) {
        let row: HashMap<_, _> = names.iter().copied().zip(row.split('\t')).collect();
        now = now.max(row["frame.time_epoch"].parse().unwrap_or(now));
        let frame = format!("{}@{now}", row["frame.number"]);
        assert_eq!(packet_and_time(line), frame, "{capture}");
        let (mut ours, mut theirs) = (shown_by_varanus(line), shown_by_tshark(&row));
        if let Ok(index) =
            row["nflog.ifindex_physindev"].parse::<u32>().or(row["nflog.ifindex_indev"].parse())
        {
            theirs.insert(Field::InPt, Value::Port(index.into()));
        }
        // On other links, tshark has fields for only some of what the header implies.
        if !own_layers(row["frame.protocols"]).contains(&"eth") {
            ours.retain(|field, _| field.layer() != Layer::Ethernet || theirs.contains_key(field));
        }
        assert_eq!(ours, theirs, "{capture}, frame {frame}");
        seen.extend(ours.into_keys());
    }
    seen
}

#[test]
fn every_shared_capture_has_the_field_values_that_tshark_shows() {
    let Ok(folder) = repository().join("../shared/captures").read_dir() else {
        return skip("there is no ../shared/captures");
    };
    let (desk, mut seen) = (Desk::new(), Vec::new());
    for path in folder.map(|entry| entry.unwrap().path()) {
        let name = path.file_name().unwrap().to_str().unwrap();
        if name.contains(".pcap") {
            desk.write(name, std::fs::read(&path).unwrap());
            seen.extend(agrees_with_tshark(&desk, name));
        }
    }
    for (field, ..) in NAMES {
        let is_rare = matches!(field.layer(), Layer::Vrrp | Layer::Bfd | Layer::Lacp);
        assert!(seen.contains(field) || is_rare, "no packet had {field}");
    }
}

pub fn random_packets() -> Vec<(u64, Vec<u8>)> {
    let lines = (0..100).flat_map(|seed| World::new(seed, 3).trace(3));
    let packet =
        |line| if let Line::Passage(it) = line { Some((1, frame(&it.arrival))) } else { None };
    lines.filter_map(packet).collect()
}

#[test]
fn random_packets_of_every_protocol_have_the_field_values_that_tshark_shows() {
    let desk = Desk::new();
    desk.write("random.pcap", pcap(&random_packets()));
    let seen = agrees_with_tshark(&desk, "random.pcap");
    for (field, ..) in NAMES {
        assert!(seen.contains(field), "no packet had {field}");
    }
}

#[test]
fn icmp_errors_quote_what_tshark_shows() {
    let desk = Desk::new();
    desk.write("random.pcap", pcap(&random_packets()));
    let quoted = ["quotedSrc", "quotedDst", "quotedProto", "quotedTpSrc", "quotedTpDst"];
    for (word, ip, protocol) in [("icmp", "ip", "ip.proto"), ("icmp6", "ipv6", "ipv6.nxt")] {
        let conditions = quoted.map(|name| format!("has p.{name}")).join(", ");
        desk.write("errors.sq", format!("see p: arrival {word} | {conditions}"));
        let found = desk.run("replay --json errors.sq random.pcap").exits(1).json();
        let ours = found.iter().map(|found| {
            quoted.map(|name| found["bindings"]["p"][name].to_string().replace('"', "")).join("\t")
        });
        let (source, destination) = (format!("{ip}.src"), format!("{ip}.dst"));
        let names = [&source, &destination, protocol, "udp.srcport", "udp.dstport"];
        let options = format!("-E occurrence=l -Y {ip}&&(icmp.type==3||icmpv6.type==3)");
        assert_eq!(ours.collect::<Vec<_>>(), desk.tshark("random.pcap", &options, &names));
    }
}
