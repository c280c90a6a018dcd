//! The Wireshark display filter that shows a finding's packets, with their context.

use ofpp_wire::{Field, Link, Value};

use super::checks::Check;
use super::findings::{Finding, Host};

pub fn of(finding: &Finding, check: &Check) -> String {
    let link = finding.first.raw().headers.as_ref().map(|headers| headers.link);
    let about_host = finding.host.and_then(|host| selecting(host, link));
    let tests: Vec<_> = check.filter.map(String::from).into_iter().chain(about_host).collect();
    match (&tests[..], finding.first.packet()) {
        ([only], _) => only.clone(),
        ([], Some(packet)) => format!("frame.number == {packet}"),
        ([], None) => "frame".into(),
        _ => {
            let grouped = |test: &String| {
                if test.contains("||") { format!("({test})") } else { test.clone() }
            };
            tests.iter().map(grouped).collect::<Vec<_>>().join(" && ")
        }
    }
}

fn selecting(Host { field, value }: Host, link: Option<Link>) -> Option<String> {
    let names: &[&str] = match (field, value) {
        (Field::ArpSpa | Field::ArpTpa, _) => &["arp.src.proto_ipv4", "arp.dst.proto_ipv4"],
        (Field::NdTarget, _) => &["icmpv6.nd.ns.target_address", "icmpv6.nd.na.target_address"],
        (Field::DhcpChaddr, _) => &["dhcp.hw.mac_addr"],
        (Field::DhcpYiaddr, _) => &["dhcp.ip.your"],
        (Field::VrrpId, _) => &["vrrp.virt_rtr_id"],
        (Field::ArpSha, _) => &["arp.src.hw_mac"],
        (_, Value::Ip(address)) if address.is_ipv4() => &["ip.addr"],
        (_, Value::Ip(_)) => &["ipv6.addr"],
        (_, Value::Mac(_)) => match link {
            Some(Link::LinuxSll | Link::LinuxSll2) => &["sll.src.eth"],
            Some(Link::Wireless | Link::Radiotap) => &["wlan.addr"],
            // Wireshark has no field for the addresses in such a message.
            Some(Link::Nflog) => return None,
            _ => &["eth.addr"],
        },
        _ => return None,
    };
    Some(names.iter().map(|name| format!("{name} == {value}")).collect::<Vec<_>>().join(" || "))
}
