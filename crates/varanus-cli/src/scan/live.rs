//! A scan of live switches, until a signal comes or its time is up.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use varanus_rt::{Event, Monitor, Notice, Options};

use super::Report;
use super::findings::Cause;
use super::judgement::{View, judge};
use super::selection::{Property, Reason, Skipped, select};
use crate::arguments::{Inputs, Scan};
use crate::live::{attach, on_signal, runtime};
use crate::terminal::{counted, printable, say};

const SCHEMES: [&str; 7] = ["linux", "unix", "tcp", "ssl", "punix", "ptcp", "pssl"];

/// The inputs as switches, if that is what they are.
pub fn targets(inputs: &Inputs) -> Result<Option<Vec<String>>> {
    let (targets, files): (Vec<_>, Vec<_>) = inputs.files.iter().partition(|it| is_target(it));
    let name = |path: &Path| printable(&path.to_string_lossy());
    match (targets.first(), files.first()) {
        (None, _) => Ok(None),
        (Some(target), Some(file)) => {
            bail!("{} is a live target and {} is not; scan them apart", name(target), name(file))
        }
        (Some(target), None) => {
            ensure!(
                !inputs.has_options(),
                "--pair, --no-pair, --transit and --decap are for captures, and {} is a live target",
                name(target)
            );
            Ok(Some(targets.iter().map(|target| target.to_string_lossy().into()).collect()))
        }
    }
}

/// A bare word is a bridge only if there is one, so that a mistyped file is reported as a file.
fn is_target(input: &Path) -> bool {
    let Some(text) = input.to_str().filter(|_| !input.exists()) else { return false };
    match text.split_once(':') {
        Some((scheme, _)) => SCHEMES.iter().any(|known| known.eq_ignore_ascii_case(scheme)),
        None => !text.contains('/') && varanus_rt::bridge_socket(text).exists(),
    }
}

/// The report, and the fault that ended the scan early if one did.
pub fn scan(arguments: &Scan, targets: &[String]) -> Result<(Report, Result<()>)> {
    let (properties, skipped) =
        select(arguments.caps.limits(), |property| property.objection(true))?;
    let options = arguments.credentials.added_to(Options::default())?;
    let queries: Vec<_> = properties.iter().map(|property| property.query.clone()).collect();
    let mut watch = Watch::new(properties);
    let outcome = runtime()?.block_on(async {
        let (mut signalled, monitor) = (on_signal()?, Monitor::new(options));
        let listening = |target: &str| say(format_args!("listening on {target}"));
        tokio::select! {
            attached = attach(&monitor, targets, listening) => attached?,
            _ = &mut signalled => bail!("interrupted while connecting"),
        }
        let mut notices = monitor.install(queries)?;
        let mut time_is_up = std::pin::pin!(async {
            match arguments.duration {
                Some(duration) => tokio::time::sleep(duration).await,
                None => std::future::pending().await,
            }
        });
        let mut is_announced = false;
        loop {
            tokio::select! {
                biased;
                _ = &mut signalled => break,
                () = &mut time_is_up => break,
                notice = notices.next() => watch.handle(&notice.context("the monitor has closed")?),
            }
            if !is_announced && watch.accounts.len() >= watch.causes.len() * targets.len() {
                say(
                    "scanning; the report comes at Ctrl-C, or when the time given with --for is up",
                );
                is_announced = true;
            }
        }
        // The switches may have made matches that have not reached us yet.
        notices.stop();
        while let Some(notice) = notices.next().await {
            watch.handle(&notice);
        }
        monitor.close().await;
        Ok(())
    });
    match (outcome, watch.refusal()) {
        (Err(error), Some(_)) => Err(error),
        (Ok(()), Some(refusal)) => bail!("nothing was checked: {refusal}"),
        (outcome, None) => Ok((watch.into_report(targets, skipped), outcome)),
    }
}

/// What the switches have said so far.
struct Watch {
    causes: Vec<Cause>,
    /// By switch and by property.
    accounts: BTreeMap<(String, usize), Account>,
    /// Each switch's last words on each kind of trouble. All its properties say much the same.
    troubles: BTreeMap<(String, &'static str), String>,
    lost_matches: u64,
    places: HashMap<String, usize>,
}

#[derive(Default)]
struct Account {
    has_run: bool,
    refusal: Option<String>,
    packets: u64,
}

impl Watch {
    fn new(properties: Vec<Property>) -> Watch {
        Watch {
            places: properties.iter().map(|property| property.name().into()).zip(0..).collect(),
            causes: properties.into_iter().map(Cause::new).collect(),
            accounts: BTreeMap::new(),
            troubles: BTreeMap::new(),
            lost_matches: 0,
        }
    }

    fn handle(&mut self, notice: &Notice) {
        let (switch, property) = (notice.switch(), self.places[notice.query()]);
        let account = self.accounts.entry((switch.into(), property)).or_default();
        let mut trouble = |kind| {
            let words = format!("{switch}: {}: {}", notice.query(), notice.event());
            self.troubles.insert((switch.into(), kind), words);
        };
        match notice.event() {
            Event::Match(found) => self.causes[property].add(found, Some(switch)),
            Event::Installed => account.has_run = true,
            Event::Stopped(counters) => {
                account.packets = counters.packets;
                self.causes[property].repeats += counters.suppressed;
            }
            Event::Failed(cause) if !account.has_run => account.refusal = Some(cause.to_string()),
            Event::Lost(count) => self.lost_matches += count,
            Event::StateLost(_) => trouble("state"),
            Event::Failed(_) => trouble("failure"),
            Event::Disconnected(_) => trouble("connection"),
            Event::Overflow(_) => trouble("overflow"),
            Event::Gap(_) => trouble("gap"),
            _ => {}
        }
    }

    /// Why no property ran, if none did.
    fn refusal(&self) -> Option<&str> {
        let first = self.accounts.values().find_map(|account| account.refusal.as_deref());
        let has_run = self.accounts.values().any(|account| account.has_run);
        (!has_run).then(|| first.unwrap_or("no switch connected"))
    }

    fn into_report(self, targets: &[String], mut skipped: Skipped) -> Report {
        let (mut checked, mut packets) = (0, BTreeMap::new());
        let properties = self.causes.iter().map(|cause| &cause.property).enumerate();
        for (index, property) in properties.filter(|(_, property)| !property.is_clue()) {
            let mut accounts =
                self.accounts.iter().filter(|(key, _)| key.1 == index).map(|it| it.1);
            checked += usize::from(accounts.clone().any(|account| account.has_run));
            if accounts.any(|account| !account.has_run) {
                skipped.add(Reason::Refused, property.name());
            }
        }
        for ((switch, _), account) in &self.accounts {
            let most = packets.entry(switch).or_insert(0);
            *most = account.packets.max(*most);
        }
        let packets = counted(packets.values().sum(), "packet", "packets");
        let lost = (self.lost_matches > 0).then(|| {
            let matches = counted(self.lost_matches, "match", "matches");
            format!("{matches} came too fast to be read, and are in no count")
        });
        let mut notes = self.troubles.into_values().chain(lost).collect();
        let view = View { is_one_way: false, is_bystander: false };
        Report {
            subject: format!("{}: {packets}", printable(&targets.join(", "))),
            is_capture: false,
            checked,
            causes: judge(self.causes, view, &mut notes),
            notes,
            skipped,
        }
    }
}
