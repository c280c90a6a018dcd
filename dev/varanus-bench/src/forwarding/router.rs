//! A router with real traffic and fifteen different properties, beside the same switch with none.
//!
//! The switch's clock is stopped, and moves a second at a time. Each second's packets go to both
//! switches in turn, a port at a time. An episode's steps are a second apart, so they stay in order.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ofpp_wire::{Limits, RuleTree};
use varanus_driver::monitor::{Journalled, Monitor};
use varanus_driver::packets::Packets;
use varanus_driver::stopwatch::BURST;
use varanus_driver::traffic::Stream;
use varanus_driver::{Job, Subject};
use varanus_sandbox::{Sandbox, wait_until, write_capture};

use crate::engine::network::{Network, PROPERTIES, SPAN};
use crate::engine::workload::{property, saved, size_for};
use crate::process::Process;
use crate::rounds::Pairs;
use crate::spread::Spread;
use crate::watcher::{BRIDGE, Watcher};

#[derive(clap::Args)]
pub struct Options {
    /// How many live runs the properties hold together
    #[arg(long, value_delimiter = ',', default_value = "100000,1000000")]
    runs: Vec<u64>,
}

const SECOND: Duration = Duration::from_secs(1);
/// Seconds of traffic that are timed, in each of so many rounds.
const SECONDS_A_ROUND: u64 = 5;
const ROUNDS: u32 = 7;
/// More cached flows than there are kinds of packet.
const MAX_CACHED_FLOWS: usize = 100;

/// Does what `network.toml` describes, but reads and writes no client's own address. That would take
/// a cached flow for each client, and slow the switch with no query enough to flatter the ratio.
const FLOWS: &str = "
    priority=9,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,actions=flood
    priority=8,in_port=1,arp,actions=3
    priority=8,in_port=3,actions=1
    priority=8,in_port=4,actions=3
    priority=7,in_port=1,ip,nw_src=80.0.0.0/4,actions=set_field:176.0.0.0/4->ip_src,goto_table:1
    priority=7,in_port=2,ip,nw_dst=176.0.0.0/4,actions=set_field:80.0.0.0/4->ip_dst,goto_table:1
    priority=6,actions=goto_table:1
    table=1,in_port=1,ip,actions=UP
    table=1,in_port=1,ipv6,actions=UP
    table=1,in_port=2,ip,actions=DOWN
    table=1,in_port=2,ipv6,actions=DOWN";
const UP: &str = "dec_ttl,mod_dl_dst:02:00:00:00:01:02,2";
const DOWN: &str = "dec_ttl,mod_dl_src:02:00:00:00:01:01,mod_dl_dst:02:00:00:00:01:04,1";

pub fn run(options: &Options, quick: bool) -> Result<()> {
    println!("\nA router with no I/O and 15 properties, in processor nanoseconds a packet:\n");
    println!(
        "| Live runs | No query | 15 properties | Of which the main thread | Ratio of rates | Bytes a run | Matches |"
    );
    println!("|---|---|---|---|---|---|---|");
    for &runs in if quick { &[100_000][..] } else { &options.runs } {
        compare(runs, quick).with_context(|| format!("at {runs} runs"))?;
    }
    Ok(())
}

fn compare(runs: u64, quick: bool) -> Result<()> {
    let properties: Vec<_> = PROPERTIES.into_iter().map(property).collect::<Result<_>>()?;
    let subject = Subject::Engine(properties.iter().map(saved).collect::<Result<_>>()?);
    let network = Network::faulty()?;
    let episodes = size_for(runs, |episodes| {
        let traffic = network.traffic(episodes);
        Ok(Job { subject: subject.clone(), traffic, packets: 1, jumps: false })
    })?;
    let traffic = network.with_steps_apart(SECOND, episodes.div_ceil(SPAN.as_secs()));
    let trees: Vec<_> = properties.iter().map(|property| property.compile()).collect();
    let (idle, watched) = (Router::start(&[])?, Router::start(&trees)?);
    let resident = [idle.process.resident()?, watched.process.resident()?];
    let mut seconds = Seconds::new(traffic.stream(), traffic.tick, &trees)?;

    let mut play = |count: u64| {
        let (mut times, mut packets) = ([Duration::ZERO; 2], 0);
        for _ in 0..count {
            let (captures, sent) = seconds.next(&idle.sandbox)?;
            times[0] += watched.process.paused(|| idle.play(&captures))?;
            times[1] += idle.process.paused(|| watched.play(&captures))?;
            packets += sent;
        }
        anyhow::Ok((times, packets))
    };
    let main_times = || anyhow::Ok([idle.process.main_time()?, watched.process.main_time()?]);
    play(if quick { 5 } else { SPAN.as_secs() * 5 / 4 })?;
    let mut on_main_thread = Vec::new();
    let pairs = Pairs::together(if quick { 1 } else { ROUNDS }, |_| {
        let (before, ([without, with], packets), after) =
            (main_times()?, play(SECONDS_A_ROUND)?, main_times()?);
        // Both main threads read the captures. Only what the second does beyond that counts.
        let on_main = (after[1] - before[1]).saturating_sub(after[0] - before[0]);
        let a_packet = |time: Duration| time.as_nanos() as f64 / packets as f64;
        on_main_thread.push(a_packet(on_main));
        Ok((a_packet(without), a_packet(with + on_main)))
    })?;

    let cached = idle.sandbox.appctl(&["dpctl/dump-flows"])?.lines().count();
    ensure!(cached < MAX_CACHED_FLOWS, "upcalls slowed the switch: it has {cached} cached flows");
    let (live_runs, matches) = watched.verdict(&seconds)?;
    let grown =
        |router: &Router, before| anyhow::Ok(router.process.resident()?.saturating_sub(before));
    let bytes = grown(&watched, resident[1])?.saturating_sub(grown(&idle, resident[0])?);
    println!(
        "| {live_runs} | {:.0} | {:.0} | {:.0} | {} | {} | {matches} |",
        pairs.spread(|without, _| *without).median,
        pairs.spread(|_, with| *with).median,
        Spread::from_iter(on_main_thread).median,
        pairs.spread(|without, with| without / with),
        bytes / live_runs.max(1),
    );
    Ok(())
}

/// The traffic second by second, and what the properties that read only arrivals make of it.
struct Seconds<'a> {
    stream: Stream<'a>,
    /// The length of a second in the stream's own time, which is a whole number of its ticks.
    length: u64,
    count: u64,
    sent: u64,
    /// Those made for the next second already.
    ahead: Vec<(u64, u32, Vec<u8>)>,
    names: Vec<String>,
    reference: Journalled<ofpp_engine::Engine>,
}

impl<'a> Seconds<'a> {
    fn new(stream: Stream<'a>, tick: u64, trees: &[RuleTree]) -> Result<Seconds<'a>> {
        let reads_arrivals = |tree: &&RuleTree| tree.stages().is_ok_and(|it| !it.observes_egress());
        let trees: Vec<_> = trees.iter().filter(reads_arrivals).cloned().collect();
        let reference = Journalled::new(varanus_driver::engine(), &trees, Limits::default());
        Ok(Seconds {
            stream,
            length: SECOND.as_nanos() as u64 / tick * tick,
            count: 0,
            sent: 0,
            ahead: Vec::new(),
            names: trees.iter().map(|tree| tree.name().into()).collect(),
            reference: reference.map_err(anyhow::Error::msg)?,
        })
    }

    /// Writes a capture for each port, and says how many packets they hold.
    fn next(&mut self, folder: &Sandbox) -> Result<(Vec<(u32, PathBuf)>, u64)> {
        self.count += 1;
        let (end, mut packets) = (self.count * self.length, Packets::default());
        while self.stream.now() < end {
            self.stream.fill(&mut packets, BURST);
            let made = packets.packets.iter();
            self.ahead.extend(made.map(|it| (it.time, it.port, packets.frame(&it.bytes).to_vec())));
        }
        let mut by_port = BTreeMap::<_, Vec<_>>::new();
        let count = self.ahead.partition_point(|(time, ..)| *time < end);
        self.ahead
            .drain(..count)
            .for_each(|(_, port, frame)| by_port.entry(port).or_default().push(frame));
        self.sent += count as u64;

        let (now, mut captures) = (self.count * SECOND.as_nanos() as u64, Vec::new());
        for (port, frames) in by_port {
            let path = folder.path(&format!("{port}.pcap"));
            write_capture(&path, &frames)?;
            captures.push((port, path));
            let mut packets = Packets::default();
            frames.iter().for_each(|frame| packets.arrive(now, port, frame));
            self.reference.record(&packets.packets, &packets);
            self.reference.handle(&packets.packets, &packets);
        }
        while self.reference.tick(now) {}
        Ok((captures, count as u64))
    }
}

struct Router {
    watcher: Watcher,
    process: Process,
    sandbox: Sandbox,
}

impl Router {
    fn start(trees: &[RuleTree]) -> Result<Router> {
        let sandbox = Sandbox::start()?;
        sandbox.add_bridge(BRIDGE)?;
        for port in 1..=4 {
            sandbox.add_port(BRIDGE, &format!("p{port}"), port, &["type=dummy-pmd"])?;
        }
        sandbox.set_flows(BRIDGE, &FLOWS.replace("UP", UP).replace("DOWN", DOWN))?;
        sandbox.stop_clock()?;
        let watcher = Watcher::connect(&sandbox)?;
        trees.iter().try_for_each(|tree| watcher.install(tree.clone().into()))?;
        Ok(Router { watcher, process: Process::of(&sandbox)?, sandbox })
    }

    /// Gives the forwarding thread's processor time.
    fn play(&self, captures: &[(u32, PathBuf)]) -> Result<Duration> {
        self.sandbox.warp(SECOND)?;
        let replay =
            |(port, path): &(u32, PathBuf)| self.sandbox.replay(&format!("p{port}"), path, 1);
        captures.iter().map(|capture| Ok(replay(capture)?.cpu)).sum()
    }

    /// The live runs and the matches, if every property saw every packet and found what it should.
    fn verdict(&self, seconds: &Seconds<'_>) -> Result<(u64, u64)> {
        let expected: Vec<_> = seconds.names.iter().zip(seconds.reference.statistics()).collect();
        ensure!(expected.iter().any(|(_, it)| it.matches > 0), "no planted fault has come yet");
        let statuses = wait_until("the switch finds what the engine alone does", || {
            let statuses = self.watcher.statuses()?;
            let agrees = expected.iter().all(|(name, counters)| {
                statuses
                    .iter()
                    .any(|it| it.name == **name && it.statistics.matches == counters.matches)
            });
            Ok(agrees.then_some(statuses))
        })?;
        let (mut live_runs, mut matches) = (0, 0);
        for status in statuses {
            let (name, found) = (status.name, status.statistics);
            ensure!(
                (found.packets, found.overflows, found.gaps) == (seconds.sent, 0, 0),
                "{name} should have seen {} packets and lost nothing, but has {found:?}",
                seconds.sent
            );
            (live_runs, matches) = (live_runs + found.live_runs, matches + found.matches);
        }
        Ok((live_runs, matches))
    }
}
