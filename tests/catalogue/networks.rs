//! Runs `networks.toml`.

use crate::{compiled, packets_matched};

/// The sibling that answers each case whose own property must keep its meaning.
const SIBLINGS: &[(&str, &str)] = &[
    ("flood_by_output_list", "learned_frame_leaked"),
    ("broadcast_echoed_by_stack_root", "frame_returned_to_sender"),
    ("leased_address_offered_again", "dhcp_leased_address_offered"),
    ("conntrack_firewall_refuses_new_connection", "firewall_connection_reply_lost"),
    ("address_reused_without_announcement", "old_mac_after_address_reused"),
    ("ipv6_address_moved", "old_mac_after_ipv6_address_moved"),
    ("dns_retry_at_2500ms_hides_loss", "dns_answer_late"),
    ("dns_answer_through_service_address", "dns_answer_delivered_unasked"),
];

#[test]
fn each_ordinary_network_gets_the_right_answer() {
    let file: toml::Table = include_str!("networks.toml").parse().unwrap();
    let mut wrong = Vec::new();
    for case in file["case"].as_array().unwrap() {
        let text = |key: &str| case[key].as_str().unwrap();
        let (name, mut property) = (text("name"), &text("property")["catalogue:".len()..]);
        if case.get("or_new").is_some() {
            let (_, sibling) = SIBLINGS.iter().find(|(case, _)| *case == name).expect(name);
            let source = varanus::catalogue::find(property).unwrap().source();
            assert!(source.contains(sibling), "{property} does not point to {sibling}");
            property = sibling;
        }
        let settings = case.get("set").and_then(toml::Value::as_array).into_iter().flatten();
        let settings = settings.map(|setting| setting.as_str().unwrap().split_once('=').unwrap());
        let settings: Vec<_> = settings.map(|(name, value)| (name.into(), value.into())).collect();
        let expected: Vec<u64> = case["packets"].clone().try_into().unwrap();
        let found = packets_matched(compiled(property, &settings), text("trace"));
        if found != expected {
            wrong.push(format!("{name}: {property} gives {found:?}, not {expected:?}"));
        }
    }
    assert_eq!(wrong, Vec::<String>::new());
}
