//! The account of a live run: what each query reported on each switch, and what it lost.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use ofpp_wire::Statistics;
use varanus_rt::{Event, Notice};

use crate::Verdict;
use crate::terminal::{counted, printable, say};

/// An account for each switch and query.
#[derive(Default)]
pub struct Tally(BTreeMap<(String, String), Account>);

#[derive(Default)]
struct Account {
    has_run: bool,
    matches: u64,
    lost: u64,
    state_losses: u64,
    overflowed: bool,
    gaps: u64,
    /// The switch's count of them, which starts again when state is lost.
    gaps_since_installed: u64,
    /// Why it is not running, if it is not.
    trouble: Option<String>,
    failed: bool,
    last_counters: Option<Statistics>,
}

fn key(notice: &Notice) -> (String, String) {
    (notice.switch().into(), notice.query().into())
}

impl Tally {
    pub fn count(&mut self, notice: &Notice) {
        let account = self.0.entry(key(notice)).or_default();
        match notice.event() {
            Event::Match(_) => account.matches += 1,
            Event::Lost(count) => account.lost += count,
            Event::Overflow(_) => account.overflowed = true,
            Event::Gap(gap) => {
                account.gaps += gap.total().saturating_sub(account.gaps_since_installed);
                account.gaps_since_installed = gap.total();
            }
            Event::Stopped(counters) => account.last_counters = Some(counters.clone()),
            Event::Disconnected(_) => account.trouble = Some(notice.event().to_string()),
            Event::Failed(_) => {
                (account.failed, account.trouble) = (true, Some(notice.event().to_string()))
            }
            event @ (Event::Installed | Event::Resumed | Event::StateLost(_)) => {
                if let Event::StateLost(_) = event {
                    account.state_losses += 1;
                    account.gaps_since_installed = 0;
                }
                (account.has_run, account.failed, account.trouble) = (true, false, None);
            }
            _ => {}
        }
    }

    /// Whether this notice's query has ever run on its switch.
    pub fn has_run(&self, notice: &Notice) -> bool {
        self.0.get(&key(notice)).is_some_and(|account| account.has_run)
    }

    pub fn print(&self) {
        for ((switch, query), account) in &self.0 {
            let packets = account.last_counters.as_ref().map(|counters| counters.packets);
            let suppressed = account.last_counters.as_ref().map_or(0, |it| it.suppressed);
            let parts = [
                packets.map(|packets| counted(packets, "packet", "packets")),
                Some(counted(account.matches, "match", "matches")),
                (suppressed > 0).then(|| format!("{suppressed} suppressed")),
                (account.lost > 0).then(|| format!("{} more lost", account.lost)),
                (account.state_losses > 0).then(|| {
                    format!("state lost {}", counted(account.state_losses, "time", "times"))
                }),
                account.overflowed.then(|| "overflowed (matches may be missing)".into()),
                (account.gaps > 0).then(|| {
                    format!("{} (matches may be missing)", counted(account.gaps, "gap", "gaps"))
                }),
                account.trouble.clone(),
            ];
            let parts: Vec<_> = parts.into_iter().flatten().collect();
            say(printable(&format!("{switch}: {query}: {}", parts.join(", "))));
        }
    }

    /// A match that was lost is still a match; a query that ended in failure is an error.
    pub fn verdict(&self) -> Result<Verdict> {
        ensure!(self.0.values().all(|account| !account.failed), "not every query was running");
        Ok(Verdict::of(self.0.values().map(|account| account.matches + account.lost).sum()))
    }
}
