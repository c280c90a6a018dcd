//! The account of a live run: what each query reported on each switch, and what it lost.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use ofpp_wire::Statistics;
use varanus_rt::{Event, Notice, QueryStatus};

use super::outlet::Omissions;
use crate::Verdict;
use crate::terminal::{counted, printable, say, warn};

/// An account for each switch and query. The number tells a query from one that replaced it.
#[derive(Default)]
pub struct Tally(BTreeMap<(String, String, u32), Account>);

#[derive(Default)]
struct Account {
    has_run: bool,
    /// It is one switch's part of a network-wide query.
    is_export: bool,
    matches: u64,
    held_back: u64,
    unprinted: u64,
    unsaved: u64,
    lost: u64,
    state_losses: u64,
    overflowed: bool,
    gaps: u64,
    /// The switch's count of them, which starts again when state is lost.
    gaps_since_installed: u64,
    /// Why it is not running, if it is not.
    trouble: Option<String>,
    failed: bool,
    /// A reload removed or replaced it.
    retired: bool,
    /// It runs on after this command.
    kept: bool,
    last_counters: Option<Statistics>,
}

fn key(notice: &Notice) -> (String, String, u32) {
    (notice.switch().into(), notice.query().into(), notice.number())
}

impl Tally {
    pub fn count(&mut self, notice: &Notice, omissions: Omissions, retired: bool) {
        let account = self.0.entry(key(notice)).or_default();
        (account.retired, account.is_export) = (retired, notice.is_of_export());
        account.held_back += u64::from(omissions.held_back);
        account.unprinted += u64::from(omissions.unprinted);
        account.unsaved += u64::from(omissions.unsaved);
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

    pub fn retire(&mut self, numbers: &[u32]) {
        let accounts = self.0.iter_mut().filter(|((.., number), _)| numbers.contains(number));
        accounts.for_each(|(_, account)| account.retired = true);
    }

    /// Takes the counters of queries that are left running on a switch.
    pub fn keep(&mut self, switch: &str, queries: Vec<QueryStatus>) {
        for query in queries.into_iter().filter(|query| query.running) {
            let key = |number| (switch.to_owned(), query.name.clone(), number);
            if let Some((_, account)) =
                self.0.range_mut(key(0)..=key(u32::MAX)).find(|it| !it.1.retired)
            {
                (account.kept, account.last_counters) = (true, Some(query.statistics));
            }
        }
    }

    /// Whether this notice's query has ever run on its switch.
    pub fn has_run(&self, notice: &Notice) -> bool {
        self.0.get(&key(notice)).is_some_and(|account| account.has_run)
    }

    pub fn print(&self) {
        for ((switch, query, _), account) in &self.0 {
            let packets = account.last_counters.as_ref().map(|counters| counters.packets);
            let Statistics { suppressed, undecided, exported, matches: made, .. } =
                account.last_counters.clone().unwrap_or_default();
            let parts = [
                packets.map(|packets| counted(packets, "packet", "packets")),
                Some(match account.is_export {
                    true => counted(exported, "event exported", "events exported"),
                    false => counted(account.matches, "match", "matches"),
                }),
                (account.held_back > 0).then(|| format!("{} held back", account.held_back)),
                (account.unprinted > 0).then(|| format!("{} not printed", account.unprinted)),
                (account.unsaved > 0).then(|| format!("{} not saved", account.unsaved)),
                (suppressed > 0).then(|| format!("{suppressed} suppressed")),
                (account.lost > 0).then(|| format!("{} more lost", account.lost)),
                (account.state_losses > 0).then(|| {
                    format!("state lost {}", counted(account.state_losses, "time", "times"))
                }),
                account.overflowed.then(|| "overflowed (matches may be missing)".into()),
                (account.gaps > 0).then(|| {
                    format!("{} (matches may be missing)", counted(account.gaps, "gap", "gaps"))
                }),
                (undecided > 0)
                    .then(|| counted(undecided, "undecided deadline", "undecided deadlines")),
                (account.kept && made > account.matches + account.lost)
                    .then(|| format!("{made} made since it was installed")),
                account.trouble.clone(),
                account.retired.then(|| "ended by a reload".into()),
            ];
            let parts: Vec<_> = parts.into_iter().flatten().collect();
            say(printable(&format!("{switch}: {query}: {}", parts.join(", "))));
        }
        let ended = self.0.values().filter(|account| !account.kept && !account.retired);
        if ended.filter_map(|account| account.last_counters.as_ref()).any(|it| it.undecided > 0) {
            warn("stopped before every deadline had passed, so matches may be missing");
        }
    }

    /// A match that was lost is still a match; a query that ended in failure is an error.
    pub fn verdict(&self) -> Result<Verdict> {
        ensure!(
            self.0.values().all(|account| !account.failed || account.retired),
            "not every query was running"
        );
        Ok(Verdict::of(self.0.values().map(|account| account.matches + account.lost).sum()))
    }
}
