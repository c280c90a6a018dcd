//! How long the switch's main loop is held by the hardest queries and traffic, and what runs take.
//!
//! The main thread forwards these ports' packets itself, so it does all the monitor's work. Another
//! thread asks it something over and over, and notes the longest that an answer takes.

#[path = "../../../tests/runtime/hostile/cases.rs"]
mod cases;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use ofpp_wire::{Query, Statistics};
use varanus_sandbox::{Sandbox, wait_until, write_capture};

use self::cases::Explosion;
use crate::process::Process;
use crate::watcher::{BRIDGE, Watcher};

struct Target {
    watcher: Watcher,
    process: Process,
    sandbox: Sandbox,
}

pub fn run(quick: bool) -> Result<()> {
    let scale = |full: u32| if quick { full / 100 } else { full };
    println!("\nThe longest wait for the switch's main loop, in milliseconds:\n");
    println!("| While | By the clock | Processor time | Overflows |\n|---|---|---|---|");
    let idle = Target::with(cases::conversations())?;
    idle.row("nothing happens for a second", || {
        std::thread::sleep(Duration::from_millis(scale(1000).into()));
        Ok(())
    })?;
    for Explosion { query, frames, matches } in cases::explosions() {
        let title = format!("`{}` meets {} different values", query.name(), frames.len());
        let target = Target::with(query)?;
        target.row(&title, || Ok(target.sandbox.inject("p1", frames)?))?;
        let found = target.counters()?;
        ensure!(found.matches == matches || found.overflows > 0, "{title}: {found:?}");
    }
    for name in cases::CLAIM_WATCHERS {
        let (target, count) = (Target::with(cases::property(name))?, scale(5000));
        let title = format!("`{name}` meets {count} claims to one address");
        target.row(&title, || Ok(target.sandbox.inject("p1", cases::claims(0..count))?))?;
    }
    let members = scale(880_000);
    let query = cases::blocklist(members);
    idle.row(&format!("a set of {members} addresses is installed"), || {
        idle.watcher.install(query)
    })?;

    let (absences, syns) = (Target::with(cases::property("syn_unanswered"))?, scale(2_000_000));
    let mut memory =
        vec![absences.fill("A pending absence", syns, "they time out together", || {
            absences.sandbox.warp(Duration::from_secs(6))?;
            absences.wait_until_empty()?;
            ensure!(absences.counters()?.matches == u64::from(syns) + 1, "some did not match");
            Ok(())
        })?];
    drop(absences);
    let pairs = Target::with(cases::conversations())?;
    memory.push(pairs.fill("Two addresses", scale(4_000_000), "their query is removed", || {
        pairs.watcher.remove_all()?;
        pairs.wait_until_empty()
    })?);

    println!("\nThe switch's memory:\n");
    println!(
        "| Run | Live runs | Bytes a run, counted | Resident | MiB still resident afterwards |"
    );
    println!("|---|---|---|---|---|\n{}", memory.join("\n"));
    Ok(())
}

impl Target {
    fn with(query: Query) -> Result<Target> {
        let sandbox = Sandbox::start()?;
        sandbox.add_bridge(BRIDGE)?;
        sandbox.add_port(BRIDGE, "p1", 1, &["type=dummy"])?;
        sandbox.add_port(BRIDGE, "p2", 2, &["type=dummy"])?;
        sandbox.set_flows(BRIDGE, "in_port=1,actions=2")?;
        sandbox.stop_clock()?;
        let watcher = Watcher::connect(&sandbox)?;
        watcher.install(query)?;
        Ok(Target { watcher, process: Process::of(&sandbox)?, sandbox })
    }

    /// The first query's.
    fn counters(&self) -> Result<Statistics> {
        Ok(self.watcher.statuses()?.into_iter().next().map(|it| it.statistics).unwrap_or_default())
    }

    /// All that the monitor has, by its own count.
    fn counted(&self) -> std::io::Result<u64> {
        let shown = self.sandbox.appctl(&["ofpp/show"])?;
        let total = shown.split_whitespace().find_map(|word| word.strip_prefix("total="));
        total.and_then(|total| total.parse().ok()).ok_or(std::io::Error::other(shown))
    }

    fn wait_until_empty(&self) -> Result<()> {
        const WITH_A_FULL_BACKLOG: u64 = 16 << 20;
        Ok(wait_until("the runs are gone", || {
            let is_live = self.watcher.statuses()?.iter().any(|it| it.statistics.live_runs > 0);
            Ok((!is_live && self.counted()? < WITH_A_FULL_BACKLOG).then_some(()))
        })?)
    }

    /// Prints a row for making so many runs and one for ending them, and gives one for their memory.
    fn fill(
        &self,
        kind: &str,
        runs: u32,
        how: &str,
        end: impl FnOnce() -> Result<()>,
    ) -> Result<String> {
        let (sandbox, capture) = (&self.sandbox, self.sandbox.path("flood.pcap"));
        let (name, before) = (self.watcher.statuses()?.remove(0).name, self.process.resident()?);
        write_capture(&capture, cases::syn_flood(runs))?;
        // Reading the capture holds the loop too, and is not the monitor's doing.
        sandbox.start_replay("p1", &capture, 1)?;
        let finish = || Ok(sandbox.finish_replay("p1").map(drop)?);
        self.row(&format!("`{name}` makes {runs} runs"), finish)?;
        // The port keeps its last capture in memory.
        sandbox.inject("p1", [[0; 0]; 0])?;
        let grown = || anyhow::Ok(self.process.resident()?.saturating_sub(before));
        let live = self.counters()?.live_runs.max(1);
        let (counted, resident) = (self.counted()? / live, grown()? / live);
        self.row(how, || {
            end()?;
            // Long enough for the memory to go back, which must not hold the loop either.
            std::thread::sleep(Duration::from_micros(u64::from(runs).min(2_000_000)));
            Ok(())
        })?;
        Ok(format!("| {kind} | {live} | {counted} | {resident} | {} |", grown()? >> 20))
    }

    fn row(&self, title: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
        let (sandbox, process, is_done) = (&self.sandbox, self.process, AtomicBool::new(false));
        let ask = || {
            let (mut by_clock, mut by_processor) = (Duration::ZERO, Duration::ZERO);
            while !is_done.load(Ordering::Relaxed) {
                let (start, before) = (Instant::now(), process.main_time()?);
                sandbox.appctl(&["version"])?;
                let (waited, ran) = (start.elapsed(), process.main_time()? - before);
                (by_clock, by_processor) =
                    (by_clock.max(waited), by_processor.max(ran.min(waited)));
            }
            anyhow::Ok([by_clock, by_processor].map(|time| time.as_secs_f64() * 1e3))
        };
        let (worked, asked) = std::thread::scope(|scope| {
            let asking = scope.spawn(ask);
            let worked = work();
            is_done.store(true, Ordering::Relaxed);
            (worked, asking.join())
        });
        let [by_clock, by_processor] =
            worked.and(asked.map_err(|_| anyhow!("asking panicked"))?)?;
        println!(
            "| {title} | {by_clock:.1} | {by_processor:.1} | {} |",
            self.counters()?.overflows
        );
        Ok(())
    }
}
