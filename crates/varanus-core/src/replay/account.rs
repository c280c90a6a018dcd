//! What the input was like: whatever was put right, left out or guessed, and what may mislead.

use std::sync::Arc;

use ofpp_wire::SwitchName;

use crate::capture::{Fates, Sample};

/// What the input was like.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Account {
    /// Timestamps that went backwards or were missing, and counted as the one before.
    pub backwards: u64,
    /// Captured packets that could not be read.
    pub skipped: u64,
    /// Packets that the capturing program says it missed.
    pub lost: u64,
    /// Why the first of the skipped packets could not be read.
    pub(super) skip_cause: Option<Arc<str>>,
    /// Packets that were taken out of tunnels, if that was asked for.
    pub(super) decapsulated: Option<u64>,
    /// If packets were paired: how many frames, and what became of them.
    pub(super) paired: Option<(u64, Fates)>,
    /// Whether some line of a trace gave its packet's egresses.
    pub(super) has_traced_egress: bool,
    pub(super) has_several_inputs: bool,
    /// Whether some query observes only arrivals.
    pub(super) has_query_of_arrivals: bool,
    pub(super) sample: Sample,
    /// The names of the files, at their [`Place`](crate::capture::Place)s. A lone input has none.
    pub(super) inputs: Arc<[Option<Arc<str>>]>,
    /// Each switch that has captures of its own has an account of its own.
    pub(super) switches: Vec<(SwitchName, Account)>,
}

pub(super) fn counted(count: impl Into<u64>, one: &str, many: &str) -> String {
    let count = count.into();
    format!("{count} {}", if count == 1 { one } else { many })
}

impl Account {
    /// One of its counts, with those of the switches that have their own captures.
    pub fn total(&self, count: fn(&Account) -> u64) -> u64 {
        count(self) + self.switches.iter().map(|(_, own)| count(own)).sum::<u64>()
    }

    fn of_switches(&self, lines: fn(&Account) -> Vec<String>) -> Vec<String> {
        let of_switch = |(name, own): &(SwitchName, Account)| {
            lines(own).into_iter().map(|line| format!("{name}: {line}")).collect::<Vec<_>>()
        };
        self.switches.iter().flat_map(of_switch).collect()
    }

    /// Drops that were too near an end of a capture to tell, or ambiguous.
    pub fn uncertain_drops(&self) -> u64 {
        self.total(|it| it.paired.map_or(0, |(_, fates)| fates.doubtful))
    }

    /// Whether packets were followed through a device, and not only seen at a host or on a wire.
    pub fn shows_forwarding(&self) -> bool {
        self.has_traced_egress
            || self.total(|it| it.paired.map_or(0, |(_, fates)| fates.forwarded)) > 0
    }

    /// Whether the capture seems to hold only one direction of its traffic.
    pub fn is_one_way(&self) -> bool {
        let Sample { two_way, packets, acknowledging, half_seen, .. } = self.sample;
        (two_way == 0 && packets > 1) || (half_seen > 1 && 2 * half_seen > acknowledging)
    }

    /// Whether some conversations began before the capture did.
    pub fn starts_midway(&self) -> bool {
        self.sample.under_way > 0
    }

    /// The same account with no word of pairing, for a caller that made no use of it.
    pub fn without_pairing(&self) -> Account {
        let switches =
            self.switches.iter().map(|(name, own)| (*name, own.without_pairing())).collect();
        Account { paired: None, switches, ..self.clone() }
    }

    /// A line for each thing that was put right, left out or guessed.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = self.of_switches(Account::notes);
        if let Some((frames, fates)) = self.paired {
            let Fates { forwarded, to_host, from_host, dropped, doubtful, strays, .. } = fates;
            let doubt = if doubtful > 0 { format!(" ({doubtful} uncertain)") } else { "".into() };
            notes.push(format!(
                "paired from {}: {forwarded} forwarded, {to_host} to local, {from_host} from local, \
                 {dropped} dropped{doubt}",
                counted(frames, "frame", "frames")
            ));
            if strays > 0 {
                notes.push(format!(
                    "{} left with no arrival: the capture misses packets, or the transit time is too short",
                    counted(strays, "packet", "packets")
                ));
            }
        }
        if let Some(count) = self.decapsulated {
            notes.push(format!("{} taken out of tunnels", counted(count, "packet", "packets")));
        }
        if self.backwards > 0 {
            let count = counted(self.backwards, "timestamp", "timestamps");
            notes.push(format!("{count} went backwards or missing, and counted as the one before"));
        }
        if let Some(cause) = &self.skip_cause {
            notes.push(format!("{} skipped: {cause}", counted(self.skipped, "packet", "packets")));
        }
        if self.lost > 0 {
            let count = counted(self.lost, "packet", "packets");
            notes.push(format!(
                "the capture says that it missed {count}, which can cause false matches"
            ));
        }
        notes
    }

    /// A line for each thing about the capture that could explain false matches.
    pub fn hints(&self) -> Vec<String> {
        let Sample { all, two_way, under_way, .. } = self.sample;
        let mut hints = self.of_switches(Account::hints);
        if self.is_one_way() {
            hints.push(format!(
                "the capture may hold one direction only: {two_way} of its first {} went both ways, \
                 so answers may be missing from the capture and not from the network",
                counted(all, "conversation", "conversations")
            ));
        }
        if self.starts_midway() {
            hints.push(format!(
                "the capture starts in mid-conversation: {under_way} of its first {} began before it, \
                 so what led up to an early match may be missing",
                counted(all, "conversation", "conversations")
            ));
        }
        if self.has_query_of_arrivals && self.paired.is_some_and(|(_, fates)| fates.translated > 0)
        {
            hints.push(
                "the capture crosses NAT, so an answer arrives for another address than its question \
                 came from; with --no-pair, a query of arrivals sees both sides"
                    .into(),
            );
        }
        if self.paired.is_none() && self.sample.repeated > 0 {
            hints.push(
                "the same traffic is on several interfaces, so a forwarded packet arrives at each; \
                 with --pair it arrives once"
                    .into(),
            );
        }
        if self.has_several_inputs && self.paired.is_some_and(|(_, fates)| fates.forwarded == 0) {
            hints.push(
                "no packet was seen in two of the captures: were they made at one time, \
                 by clocks that agree within the transit time?"
                    .into(),
            );
        }
        hints
    }
}
