//! From the kernel's reasons for a drop to the language's.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, PoisonError};

use ofpp_engine::DropCause;
use ofpp_wire::DropReason;

use crate::outline::Outline;
use crate::record::{Record, action, flag};

const UNSPECIFIED: &str = "NOT_SPECIFIED";

/// The names of the running kernel's reasons, whose numbers differ from one release to the next.
#[derive(Clone, Debug, Default)]
pub struct Reasons(HashMap<u32, (&'static str, DropReason)>);

/// A name that lasts, of which there is one however often the kernel is asked.
fn intern(name: &str) -> &'static str {
    static NAMES: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock().unwrap_or_else(PoisonError::into_inner);
    let name = names.get(name).copied().unwrap_or_else(|| String::from(name).leak());
    names.insert(name);
    name
}

impl<S: AsRef<str>> FromIterator<(u32, S)> for Reasons {
    fn from_iter<I: IntoIterator<Item = (u32, S)>>(reasons: I) -> Reasons {
        let entry = |(number, name): (u32, S)| {
            let name = intern(name.as_ref().trim_start_matches("SKB_DROP_REASON_"));
            (number, (name, meaning(name)))
        };
        Reasons(reasons.into_iter().map(entry).collect())
    }
}

fn meaning(name: &str) -> DropReason {
    let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
    match name {
        "OVS_DROP_METER" => DropReason::Meter,
        "OVS_DROP_IP_TTL" => DropReason::Ttl,
        "OVS_DROP_LAST_ACTION" | "OVS_DROP_EXPLICIT" => DropReason::Rule,
        "PKT_TOO_BIG" => DropReason::TooBig,
        "DEV_READY" => DropReason::LinkDown,
        "IP_INADDRERRORS" | "NO_TX_TARGET" => DropReason::NoRoute,
        "TC_INGRESS" | "TC_EGRESS" | "XDP" | "IP_RPFILTER" | "XFRM_POLICY" => DropReason::Rule,
        _ if has(&["NETFILTER", "STP_STATE", "SECURITY_HOOK", "BPF_CGROUP"]) => DropReason::Rule,
        _ if has(&["NOROUTES"]) => DropReason::NoRoute,
        _ if has(&["NEIGH_"]) => DropReason::Neighbour,
        _ if has(&["QDISC", "FQ_", "CAKE_", "CPU_BACKLOG", "FULL_RING"]) => DropReason::QueueFull,
        _ if has(&["CSUM", "HDR", "TOO_SMALL", "INVALID"]) => DropReason::Malformed,
        _ => DropReason::Other,
    }
}

/// What a freed buffer means for its packet.
pub enum Fate {
    /// A listener's copy was freed, or the host had taken the packet already.
    Unaffected,
    Dropped(DropCause),
    /// Dropped for want of a port that could take it.
    Unsent(DropCause),
}

impl Reasons {
    /// Each number with its name.
    pub fn iter(&self) -> impl Iterator<Item = (u32, &'static str)> {
        self.0.iter().map(|(&number, &(name, _))| (number, name))
    }

    /// `leaving` says that the record's device is one that the packet was to leave by. Old kernels
    /// give few reasons, so the state of that device stands in.
    pub(crate) fn fate(&self, drop: &Record<'_>, leaving: bool) -> Fate {
        let (name, reason) = self.0.get(&drop.detail).copied().unwrap_or(("", DropReason::Other));
        let in_reassembly = name.contains("DUP_FRAG") || name.starts_with("FRAG_");
        if name == "PACKET_SOCK_ERROR" || (drop.is(flag::IN_HOST) && !in_reassembly) {
            return Fate::Unaffected;
        }
        let is_vague = name == UNSPECIFIED;
        let is_last_hop = || Outline::of(drop.frame).ttl.is_some_and(|ttl| ttl <= 1);
        let reason = match reason {
            DropReason::Malformed if name == "IP_INHDR" && is_last_hop() => DropReason::Ttl,
            DropReason::QueueFull | DropReason::Other if leaving && drop.is(flag::LINK_DOWN) => {
                DropReason::LinkDown
            }
            _ if is_vague && leaving && drop.is(flag::OVER_MTU) => DropReason::TooBig,
            _ if is_vague && drop.ovs_action == action::METER => DropReason::Meter,
            reason => reason,
        };
        let cause = DropCause::new(reason, name);
        match reason {
            DropReason::LinkDown | DropReason::TooBig if leaving => Fate::Unsent(cause),
            _ => Fate::Dropped(cause),
        }
    }

    /// Why the datapath's output action sent nothing, given the port's MTU and state.
    pub(crate) fn of_output(&self, drop: &Record<'_>, mtu: u32, is_up: bool) -> DropCause {
        /// An Ethernet header, without which the MTU is counted.
        const HEADER: u32 = 14;
        let (name, reason) = self.0.get(&drop.detail).copied().unwrap_or(("", DropReason::Other));
        let reason = match reason {
            DropReason::Other if !is_up => DropReason::LinkDown,
            DropReason::Other if drop.frame.length.saturating_sub(HEADER) > mtu => {
                DropReason::TooBig
            }
            reason => reason,
        };
        DropCause::new(reason, name)
    }
}
