//! Real traffic, as `network.toml` gives it, and the properties that watch it together.

use std::time::Duration;

use anyhow::{Context, Result};
use varanus_driver::traffic::{Scene, Traffic};
use varanus_lang::CheckedQuery;

use super::episode::Episode;

/// Different stateful properties that suit this network, and that the release has too.
pub const PROPERTIES: [&str; 15] = [
    "firewall_outgoing_lost",
    "firewall_reply_lost",
    "firewall_unsolicited_forwarded",
    "learning_flood_after_learned",
    "learning_wrong_port",
    "nat_mapping_changed",
    "nat_port_shared",
    "next_hop_changed",
    "syn_unanswered",
    "dns_unanswered",
    "dns_answer_unsolicited",
    "arp_request_for_cached",
    "ip_claimed_twice",
    "neighbour_solicitation_unanswered",
    "dhcp_address_given_twice",
];

/// Between two steps of an episode.
const HALF_ROUND_TRIP: Duration = Duration::from_millis(20);
/// The timeout of most of the runs that the properties hold.
pub const SPAN: Duration = Duration::from_secs(60);
/// How many episodes a client has in a span, on average.
const EPISODES_A_HOST: u64 = 8;

pub struct Network {
    scene: Scene,
    /// On average.
    pub packets_an_episode: f64,
}

impl Network {
    /// With its planted faults.
    pub fn faulty() -> Result<Network> {
        Network::read(Some)
    }

    /// With no faults, and without what this query takes for one, such as an untagged frame where it
    /// expects a trunk. `None` if that leaves nothing.
    pub fn sound_for(query: &CheckedQuery) -> Result<Option<Network>> {
        let network = Network::read(|episode| {
            let planted = episode.sound.iter().cloned().map(Some).collect();
            episode.matches(query)[0].is_empty().then_some(Episode { planted, ..episode })
        })?;
        Ok((!network.scene.kinds.is_empty()).then_some(network))
    }

    fn read(choose: impl Fn(Episode) -> Option<Episode>) -> Result<Network> {
        let file: toml::Table = include_str!("network.toml").parse()?;
        let mut kinds = Vec::new();
        for (name, entry) in file.iter().filter(|(name, _)| *name != "words") {
            let weight = entry["weight"].clone().try_into()?;
            let episode = Episode::read(entry, &file["words"], "0 ").context(name.clone())?;
            kinds.extend(choose(episode).map(|episode| episode.kind(weight)));
        }
        let packets: usize = kinds.iter().map(|kind| kind.weight * kind.sound.len()).sum();
        let episodes: usize = kinds.iter().map(|kind| kind.weight).sum();
        let scene = Scene { every: 1, lags: Vec::new(), hosts: 1, skewed: false, kinds };
        Ok(Network { scene, packets_an_episode: packets as f64 / episodes as f64 })
    }

    /// With so many episodes in a span, one for each `every` ticks of this many nanoseconds.
    pub fn scene(&self, episodes: u64, every: u64, tick: u64) -> Scene {
        let steps = self.scene.kinds.iter().map(|kind| kind.sound.len() as u64).max().unwrap_or(0);
        let lag = |step| step * HALF_ROUND_TRIP.as_nanos() as u64 / (every * tick);
        let hosts = episodes.div_ceil(EPISODES_A_HOST) as u32;
        Scene { every, lags: (0..steps).map(lag).collect(), hosts, ..self.scene.clone() }
    }

    /// By itself, with so long between two steps, and so many episodes beginning in that time.
    pub fn with_steps_apart(&self, pause: Duration, episodes: u64) -> Traffic {
        let tick = pause.as_nanos() as u64 / episodes;
        let mut scene = self.scene(SPAN.as_nanos() as u64 / tick, 1, tick);
        let lag = pause.as_nanos() as u64 / tick;
        scene.lags = (0..scene.lags.len() as u64).map(|step| step * lag).collect();
        Traffic { tick, warm_up: 0, scenes: vec![scene] }
    }

    /// By itself, with so many episodes in a span.
    pub fn traffic(&self, episodes: u64) -> Traffic {
        let tick = SPAN.as_nanos() as u64 / episodes;
        Traffic { tick, warm_up: episodes * 5 / 4, scenes: vec![self.scene(episodes, 1, tick)] }
    }
}
