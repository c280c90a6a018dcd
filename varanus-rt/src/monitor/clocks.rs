//! Asks every switch for its time once a second, to see whether the clocks keep within the skew.

use std::collections::HashMap;
use std::time::{Duration, Instant, SystemTime};

use ofpp_wire::SwitchName;
use varanus_network::{Disagreement, Offset, disagreement};

use super::hub::Hub;
use super::state::SwitchId;

const PERIOD: Duration = Duration::from_secs(1);

/// When the switches were asked, by both our clocks, and each one's ticket.
type Round = (Instant, SystemTime, Vec<(SwitchId, u32)>);

pub struct Clocks {
    skew: Duration,
    leads: HashMap<SwitchName, i64>,
    asked: Option<Round>,
    /// Whether they disagreed the last time. Once is not enough, since a clock may be set between two answers.
    did_disagree: bool,
}

impl Clocks {
    pub fn new(skew: Duration) -> Clocks {
        Clocks { skew, leads: HashMap::new(), asked: None, did_disagree: false }
    }

    pub fn note_lead(&mut self, switch: SwitchName, lead: i64) {
        self.leads.insert(switch, lead);
    }

    /// A verdict, if one is due. Our own clock takes part if it stands for other processes' switches.
    pub fn compare(&mut self, hub: &Hub, with_ours: bool) -> Option<Option<Disagreement>> {
        if self.asked.as_ref().is_some_and(|(at, ..)| at.elapsed() < PERIOD) {
            return None;
        }
        let (state, now) = (&mut *hub.state(), (Instant::now(), SystemTime::now()));
        let watched = state.members.iter_mut().filter_map(|(&id, member)| {
            member.switch_name().filter(|name| self.leads.contains_key(name))?;
            let ticket = member.session.is_ready().then(|| member.session.synchronise())?;
            member.wake_carrier();
            Some((id, ticket))
        });
        let (asked, date, tickets) = self.asked.replace((now.0, now.1, watched.collect()))?;
        let date = date.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let offset = |(id, ticket): (SwitchId, u32)| {
            let member = state.members.get(&id)?;
            let (answered, time) = member.session.reading_since(ticket)?;
            let lead = *self.leads.get(&member.name.parse().ok()?)?;
            let most = i128::from(time.as_nanos()) + i128::from(lead) - date.as_nanos() as i128;
            let offset = Offset { least: most - (answered - asked).as_nanos() as i128, most };
            tracing::debug!(switch = &*member.name, offset.least, offset.most, "nanoseconds ahead");
            Some((&*member.name, offset))
        };
        let ours = with_ours.then_some(("this machine", Offset { least: 0, most: 0 }));
        let found = disagreement(
            &Vec::from_iter(tickets.into_iter().filter_map(offset).chain(ours)),
            self.skew,
        );
        let is_repeated = std::mem::replace(&mut self.did_disagree, found.is_some());
        Some(found.filter(|_| is_repeated))
    }
}
