//! How grave each property's matches are, which host they are about, and what they rest on.

use ofpp_wire::{Field, Match, Value};

use super::findings::Host;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Odd, and perhaps harmless.
    Low,
    /// Someone waited, or some traffic went astray.
    Medium,
    /// A service, a host or the whole network is out of use.
    High,
}

impl Severity {
    pub fn word(self) -> &'static str {
        match self {
            Severity::Low => "low",
            Severity::Medium => "medium",
            Severity::High => "high",
        }
    }
}

/// What a match rests on, and so what else could explain it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evidence {
    /// Nothing but the network.
    Sound,
    /// An answer did not come. A capture of one direction has none.
    Absence,
    /// Most often the capture itself is the cause, in this way, unless it follows packets through a
    /// device.
    Artefact(&'static str),
    /// It is no fault, and serves to judge the findings of others.
    Clue,
}

/// How a scan treats a property's matches.
#[derive(Clone, Copy)]
pub struct Check {
    pub severity: Severity,
    pub evidence: Evidence,
    /// The observation and the field that name the host.
    host: Option<(&'static str, Field)>,
    /// Wireshark's filter for the kind of packet.
    pub filter: Option<&'static str>,
    /// The properties that say the same of a host, and better.
    pub symptom_of: &'static [&'static str],
    /// A clue that the answers to or from a host pass elsewhere.
    pub refuted_by: Option<&'static str>,
    /// A clue without which a host's matches prove nothing.
    pub confirmed_by: Option<&'static str>,
    /// Whether it takes the addresses that arrive for those that leave, which NAT would upset.
    pub ignores_rewriting: bool,
}

impl Check {
    /// For a property that the table does not list.
    const DEFAULT: Check = Check {
        severity: Severity::Medium,
        evidence: Evidence::Sound,
        host: None,
        filter: None,
        symptom_of: &[],
        refuted_by: None,
        confirmed_by: None,
        ignores_rewriting: false,
    };

    const fn new(severity: Severity, observation: &'static str, field: Field) -> Check {
        Check { severity, host: Some((observation, field)), ..Check::DEFAULT }
    }

    const fn among(self, filter: &'static str) -> Check {
        Check { filter: Some(filter), ..self }
    }

    const fn resting_on(self, evidence: Evidence) -> Check {
        Check { evidence, ..self }
    }

    const fn symptom_of(self, symptom_of: &'static [&'static str]) -> Check {
        Check { symptom_of, ..self }
    }

    const fn refuted_by(self, clue: &'static str) -> Check {
        Check { refuted_by: Some(clue), ..self }
    }

    const fn confirmed_by(self, clue: &'static str) -> Check {
        Check { confirmed_by: Some(clue), ..self }
    }

    const fn ignoring_rewriting(self) -> Check {
        Check { ignores_rewriting: true, ..self }
    }

    /// The field is read from the last packet's bytes if the query does not name it. With no
    /// field to go by, the host is the match's first address.
    pub fn host_of(&self, found: &Match) -> Option<Host> {
        let Some((observation, field)) = self.host else {
            let mut bound = found
                .bindings()
                .filter_map(|(_, field, value)| Some(Host { field, value: value? }));
            return bound.find(|host| matches!(host.value, Value::Ip(_) | Value::Mac(_)));
        };
        let value = found
            .get(observation, field)
            .or_else(|| super::example::last_packet(found)?.get(field))?;
        Some(Host { field, value })
    }
}

/// The clue that some packets are in tunnels.
pub const TUNNELLED: &str = "tunnelled";

/// It compares ports, but observes no egress. Unpaired, a capture has only one port, or shows each
/// frame that crosses a bridge at two. Skipping it there also spares the dearest property.
pub const NEEDS_PAIRING: &str = "mac_flapping";

/// These assume something of the site that no parameter stands for: that nothing is filtered or
/// mirrored, that the switch learns, or that the router sends ICMP errors.
pub const ASSUMING: [&str; 5] = [
    "learning_flood_after_learned",
    "learning_wrong_port",
    "learned_frame_leaked",
    "learned_host_missed",
    "time_exceeded_missing",
];

/// How to treat a property, or a clue of `clues.sq`.
pub fn find(name: &str) -> Check {
    use Evidence::{Absence, Artefact, Clue};
    use Field::{
        ArpSpa, ArpTpa, DhcpChaddr, DhcpYiaddr, DlDst, DlSrc, InPt, NdTarget, NwDst, NwSrc, OutPt,
        VrrpId,
    };
    use Severity::{High, Low, Medium};
    const SYN: &str = "tcp.flags.syn == 1";
    const SILENT_SERVER: &[&str] = &["syn_unanswered", "syn_answer_not_delivered"];
    const SILENT_RESOLVER: &[&str] = &["dns_unanswered", "dns_answer_not_delivered"];
    let of = Check::new;
    let syn =
        of(High, "syn", NwDst).among(SYN).resting_on(Absence).refuted_by("syn_answered_unseen");
    let question = of(High, "question", NwDst).among("dns").resting_on(Absence);
    let unasked = of(Low, "answer", NwSrc).among("dns");
    match name {
        "syn_answered_unseen" => of(Low, "onward", NwDst).resting_on(Clue),
        "dhcp_answered_unseen" => of(Low, "onward", DhcpChaddr).resting_on(Clue),
        TUNNELLED => Check::DEFAULT.resting_on(Clue),
        "solicitation_repeated" => of(Low, "again", NdTarget).resting_on(Clue),

        "syn_unanswered" => syn.ignoring_rewriting(),
        "syn_answer_not_delivered" => syn,
        "syn_repeated" => of(Medium, "again", NwDst).among(SYN).symptom_of(SILENT_SERVER),
        "zero_window" => of(Medium, "full", NwSrc).among("tcp.window_size_value == 0"),
        "mtu_black_hole" => of(High, "again", NwDst).among("tcp"),
        "reset_after_idle" => of(Medium, "reset", NwSrc).among("tcp.flags.reset == 1"),
        "segments_reordered" => of(Low, "late", NwSrc).among("tcp"),
        "port_scan" => of(Medium, "probe", NwSrc).among(SYN),

        "dns_unanswered" => question.ignoring_rewriting(),
        "dns_answer_not_delivered" => question,
        "dns_answer_late" => Check { severity: Medium, ..question }
            .ignoring_rewriting()
            .symptom_of(&["dns_unanswered", "dns_query_repeated"]),
        "dns_query_repeated" => of(Medium, "again", NwDst).among("dns").symptom_of(SILENT_RESOLVER),
        "dns_answer_unsolicited" => unasked
            .ignoring_rewriting()
            .resting_on(Artefact("the capture may lack those DNS queries")),
        "dns_answer_delivered_unasked" => unasked,

        "dhcp_discover_unanswered" => {
            of(High, "discover", DhcpChaddr).refuted_by("dhcp_answered_unseen")
        }
        "dhcp_address_given_twice" => of(High, "second", DhcpYiaddr),
        "dhcp_leased_address_offered" => {
            of(Medium, "offer", DhcpYiaddr).symptom_of(&["dhcp_address_given_twice"])
        }
        "ip_claimed_twice" => of(High, "owner", ArpSpa),
        "ipv6_claimed_twice" => of(High, "again", NdTarget),
        "neighbour_solicitation_unanswered" => {
            of(Low, "solicitation", NdTarget).confirmed_by("solicitation_repeated")
        }
        "arp_answered_twice" => of(Low, "request", ArpTpa).symptom_of(&["ip_claimed_twice"]),
        "old_mac_after_address_moved"
        | "old_mac_after_ipv6_address_moved"
        | "old_mac_after_address_reused"
        | "routed_to_stale_mac"
        | "routed_to_stale_ipv6_neighbour" => of(High, "stale", NwDst),
        "moved_host_sent_to_old_port" => of(High, "stale", DlDst),

        "bridging_loop" => of(High, "frame", DlSrc),
        "forwarding_loop" => of(High, "again", NwDst),
        "broadcast_storm" => of(High, "frame", DlSrc).symptom_of(&["bridging_loop"]),
        "arp_storm" => of(Medium, "packet", DlSrc)
            .among("arp || icmpv6.type == 135")
            .symptom_of(&["bridging_loop"]),
        NEEDS_PAIRING => of(High, "there", DlSrc)
            .resting_on(Artefact("two interfaces on one network show each broadcast twice")),
        "frame_returned_to_sender" => {
            of(Medium, "again", DlSrc).symptom_of(&["mac_flapping", "bridging_loop"])
        }
        "packet_duplicated" => of(Low, "twin", NwSrc)
            .resting_on(Artefact("a mirror port or a capture driver can show a packet twice")),
        "packet_sent_twice" => of(Low, "twin", NwSrc).symptom_of(&["packet_duplicated"]),

        "vrrp_two_masters" => of(High, "other", VrrpId),
        "bfd_went_quiet" => of(High, "last", NwSrc).among("bfd"),
        "lacp_went_quiet" => of(High, "last", DlSrc).among("lacp"),
        "copy_not_sent" => of(Medium, "copy", OutPt),
        "sent_back_out_of_own_port" => of(Medium, "packet", InPt),
        "ttl_not_decremented" => of(Low, "packet", NwSrc),
        "next_hop_changed" => of(Low, "later", NwDst).among("tcp"),
        "reply_from_other_address" => of(High, "request", NwDst),
        _ => Check::DEFAULT,
    }
}
