//! What one host does, as `episodes.toml` and its like give it.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use anyhow::{Context, Result};
use ofpp_wire::{Field, Fields, FromValue, MacAddr, Passage, Time, Value};
use varanus_driver::traffic::Kind;
use varanus_input::trace::{self, Line};
use varanus_lang::CheckedQuery;
use varanus_oracle::notation::trace_line;
use varanus_oracle::reference;

use super::packets::stamp;

pub const CATALOGUE: &str = include_str!("episodes.toml");

#[derive(Clone)]
pub struct Episode {
    /// How long a run lives; `None` if the property keeps none.
    pub span: Option<Duration>,
    /// Whether the property would take sound traffic of other kinds for a fault.
    pub alone: bool,
    /// Whether each episode needs a host of its own, because a repeat would be a fault.
    pub new_host: bool,
    /// The parameters to set, as names and values.
    pub settings: Vec<(String, String)>,
    /// Each step on a sound network.
    pub sound: Vec<Passage>,
    /// Each step in a planted episode, which may leave some out.
    pub planted: Vec<Option<Passage>>,
}

impl Episode {
    pub fn of(name: &str, file: &str) -> Result<Episode> {
        let file: toml::Table = file.parse()?;
        let entry = file.get(name).with_context(|| format!("{name} has no episode"))?;
        Episode::read(entry, &file["words"], "")
    }

    /// `time` goes before each step, for a file whose steps have none.
    pub fn read(entry: &toml::Value, words: &toml::Value, time: &str) -> Result<Episode> {
        let lines = |key: &str| entry[key].clone().try_into::<Vec<String>>();
        let (steps, fault) = (lines("steps")?, lines("fault")?);
        let passage = |line: &str| match trace::parse(&trace_line(line, words))?.pop() {
            Some(Line::Passage(passage)) => Ok(passage),
            _ => anyhow::bail!("{line:?} is no packet"),
        };
        let (mut sound, mut planted) = (Vec::new(), Vec::new());
        for (index, line) in steps.iter().enumerate() {
            let step = passage(&format!("{time}{line}"))?;
            planted.push(match (index + fault.len()).checked_sub(steps.len()) {
                None => Some(step.clone()),
                Some(index) if fault[index].is_empty() => None,
                Some(index) => Some(passage(&format!("{} {}", step.time, fault[index]))?),
            });
            sound.push(step);
        }
        let span = entry.get("span").map(|seconds| seconds.clone().try_into()).transpose()?;
        let span = span.map(Duration::from_secs_f64);
        let [alone, new_host] = ["alone", "new_host"].map(|key| entry.get(key).is_some());
        let settings: Option<BTreeMap<_, _>> =
            entry.get("set").map(|table| table.clone().try_into()).transpose()?;
        let settings = settings.into_iter().flatten().collect();
        Ok(Episode { span, alone, new_host, settings, sound, planted })
    }

    pub fn kind(&self, weight: usize) -> Kind {
        let sound = self.sound.iter().map(|step| Some(stamp(step))).collect();
        let planted = self.planted.iter().map(|step| step.as_ref().map(stamp)).collect();
        Kind { weight, new_host: self.new_host, sound, planted }
    }

    /// When the reference semantics finds matches in a sound episode, and in a planted one.
    pub fn matches(&self, query: &CheckedQuery) -> [Vec<Time>; 2] {
        [self.sound.clone(), self.planted.iter().flatten().cloned().collect()].map(|steps| {
            let end = Line::Clock(Time::ZERO + Duration::from_secs(3600));
            let trace: Vec<Line> = steps.into_iter().map(Line::Passage).chain([end]).collect();
            reference::run(query, &trace).0.into_keys().map(|key| key.0).collect()
        })
    }

    pub fn changed(&self, change: impl Fn(&mut Passage)) -> Episode {
        let mut episode = self.clone();
        episode.sound.iter_mut().chain(episode.planted.iter_mut().flatten()).for_each(change);
        episode
    }

    /// The same through a router, which rewrites each copy of an IP packet that it does not flood.
    pub fn routed(&self) -> Episode {
        self.changed(|passage| {
            for copy in &mut passage.egress {
                let ttl = copy.get(Field::NwTtl).and_then(u64::from_value);
                if let Some(ttl @ 2..) = ttl
                    && copy.get(Field::Flooded) != Some(true.into())
                {
                    copy.set(Field::NwTtl, Some((ttl - 1).into()));
                    copy.set(Field::DlSrc, Some(MacAddr::from([2, 0, 0, 0, 0, 1]).into()));
                }
            }
        })
    }

    /// The same with its TCP and UDP over IPv6. DHCP has no such form.
    pub fn over_ipv6(&self) -> Episode {
        let change = |fields: &mut Fields| {
            if fields.get(Field::TpSrc).is_none() || fields.get(Field::DhcpXid).is_some() {
                return;
            }
            fields.set(Field::DlTyp, Some(0x86dd_u16.into()));
            for field in [Field::NwSrc, Field::NwDst] {
                if let Some(Value::Ip(IpAddr::V4(address))) = fields.get(field) {
                    let bits = 0x2001_0db8 << 96 | u128::from(address.to_bits());
                    fields.set(field, Some(Ipv6Addr::from_bits(bits).into()));
                }
            }
        };
        self.changed(|passage| {
            change(&mut passage.arrival);
            passage.egress.iter_mut().for_each(change);
        })
    }
}
