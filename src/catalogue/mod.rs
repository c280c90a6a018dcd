//! Ready properties for firewalls, learning switches, NAT, ARP, VLANs, routing and more.
//!
//! Each is a type for its matches, as [`varanus!`](crate::varanus!) would define it, whose page says
//! what it catches and what it assumes. `query` gives it with its default parameters, and `builder`
//! sets others. If one that [must be set](Entry::site_parameters) is not, either logs a warning
//! through `tracing`.
//!
//! ```
//! use std::time::Duration;
//! use varanus::catalogue::SynUnanswered;
//! use varanus::offline::Replay;
//!
//! let query = SynUnanswered::builder().patience(Duration::from_secs(1)).query()?;
//! let mut replay = Replay::new(&query)?;
//! replay.trace(concat!(
//!     r#"{"time": 0, "nwProto": 6, "tcpFlags": 2, "nwSrc": "10.0.0.1", "tpSrc": 5000, "#,
//!     r#""nwDst": "10.0.0.2", "tpDst": 80}"#,
//! ))?;
//! replay.advance_to(Duration::from_secs(2));
//! let (matches, _) = replay.finish();
//! assert_eq!(matches[0].syn.tp_dst, 80);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod settings;

pub use settings::Error;
use settings::Settings;

macro_rules! catalogue {
    ($($type:ident => $file:ident,)*) => {
        $(varanus_macros::catalogue_property!($file);)*

        const ENTRIES: &[Entry] = &[$($type::ENTRY),*];
    };
}

catalogue! {
    FirewallBlockedHostForwarded => firewall_blocked_host_forwarded,
    FirewallOutgoingLost => firewall_outgoing_lost,
    FirewallReplyLost => firewall_reply_lost,
    FirewallUnsolicitedForwarded => firewall_unsolicited_forwarded,
    LearningFloodAfterLearned => learning_flood_after_learned,
    LearningWrongPort => learning_wrong_port,
    NatMappingChanged => nat_mapping_changed,
    ArpRequestForCached => arp_request_for_cached,
    ArpCachedUnanswered => arp_cached_unanswered,
    ArpRequestNotPropagated => arp_request_not_propagated,
    VlanTagChanged => vlan_tag_changed,
    VlanTooManyTags => vlan_too_many_tags,
    VlanUntaggedOnTrunk => vlan_untagged_on_trunk,
    VlanTaggedOnAccess => vlan_tagged_on_access,
    KnockSequenceIgnored => knock_sequence_ignored,
    KnockForwarded => knock_forwarded,
    SynUnanswered => syn_unanswered,
    DnsUnanswered => dns_unanswered,
    DnsAnswerUnsolicited => dns_answer_unsolicited,
    DhcpDiscoverUnanswered => dhcp_discover_unanswered,
    DhcpAddressGivenTwice => dhcp_address_given_twice,
    IpClaimedTwice => ip_claimed_twice,
    NeighbourSolicitationUnanswered => neighbour_solicitation_unanswered,
    TtlNotDecremented => ttl_not_decremented,
    SentBackOutOfOwnPort => sent_back_out_of_own_port,
    MovedHostSentToOldPort => moved_host_sent_to_old_port,
    NatPortShared => nat_port_shared,
    VlanLeak => vlan_leak,
    ReplyFromOtherAddress => reply_from_other_address,
    PrivateSourceLeaked => private_source_leaked,
    NextHopChanged => next_hop_changed,
    TimeExceededMissing => time_exceeded_missing,
    OldMacAfterAddressMoved => old_mac_after_address_moved,
    ArpAnsweredTwice => arp_answered_twice,
    TaggedFrameToGuest => tagged_frame_to_guest,
    CopyNotSent => copy_not_sent,
    LearnedFrameLeaked => learned_frame_leaked,
    LearnedHostMissed => learned_host_missed,
    SynAnswerNotDelivered => syn_answer_not_delivered,
    DnsAnswerNotDelivered => dns_answer_not_delivered,
    DnsAnswerDeliveredUnasked => dns_answer_delivered_unasked,
    BfdWentQuiet => bfd_went_quiet,
    LacpWentQuiet => lacp_went_quiet,
    DnsAnswerLate => dns_answer_late,
    DhcpLeasedAddressOffered => dhcp_leased_address_offered,
    FrameReturnedToSender => frame_returned_to_sender,
    Ipv6ClaimedTwice => ipv6_claimed_twice,
    OldMacAfterIpv6AddressMoved => old_mac_after_ipv6_address_moved,
    RoutedToStaleMac => routed_to_stale_mac,
    RoutedToStaleIpv6Neighbour => routed_to_stale_ipv6_neighbour,
    OldMacAfterAddressReused => old_mac_after_address_reused,
    FirewallConnectionReplyLost => firewall_connection_reply_lost,
    FirewallConnectionUnsolicited => firewall_connection_unsolicited,
    MacFlapping => mac_flapping,
    PortScan => port_scan,
    ArpStorm => arp_storm,
    BroadcastStorm => broadcast_storm,
    ForwardingLoop => forwarding_loop,
    BridgingLoop => bridging_loop,
    PacketDuplicated => packet_duplicated,
    PacketSentTwice => packet_sent_twice,
    SegmentsReordered => segments_reordered,
    SynRepeated => syn_repeated,
    DnsQueryRepeated => dns_query_repeated,
    ResetAfterIdle => reset_after_idle,
    ZeroWindow => zero_window,
    MtuBlackHole => mtu_black_hole,
    AsymmetricReply => asymmetric_reply,
    VrrpTwoMasters => vrrp_two_masters,
    PathPacketLost => path_packet_lost,
    PathSlow => path_slow,
    PathWaypointMissed => path_waypoint_missed,
    PathLoop => path_loop,
    TenantIsolationBroken => tenant_isolation_broken,
    HostAtTwoEdges => host_at_two_edges,
}

/// A property as text, for tools that list them or choose one by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    name: &'static str,
    summary: &'static str,
    source: &'static str,
    site_parameters: &'static [&'static str],
}

impl Entry {
    /// Whether it names `switch`, and so runs once over all switches.
    pub fn is_network_wide(self) -> bool {
        let file = varanus_lang::check_text(self.source, self.name, &[]);
        file.is_ok_and(|it| it.queries[0].compile().stages().is_ok_and(|it| it.is_network_wide()))
    }

    /// The query's name, such as `syn_unanswered`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// What a match means, in one sentence.
    pub fn summary(&self) -> &'static str {
        self.summary
    }

    /// The query file, with its description and its parameters' defaults.
    pub fn source(&self) -> &'static str {
        self.source
    }

    /// The parameters that must be set, since their defaults are only examples.
    pub fn site_parameters(&self) -> &'static [&'static str] {
        self.site_parameters
    }
}

/// Every property, with related ones together.
pub fn entries() -> impl Iterator<Item = Entry> {
    ENTRIES.iter().copied()
}

/// The property with this name.
pub fn find(name: &str) -> Option<Entry> {
    entries().find(|entry| entry.name == name)
}
