//! `varanus replay`: runs queries over a trace or a capture.
//!
//! `feed` reads ahead on a second thread, and `progress` shows how far it has come.

mod feed;
mod progress;

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::atomic::Ordering;

use anyhow::{Context, Result, anyhow, bail, ensure};
use feed::Feed;
use progress::Progress;
use varanus_core::replay::{Finding, Player};
use varanus_input::Reader;

use crate::arguments::Replay;
use crate::report::{Origin, Reporter};
use crate::terminal::{counted, printable, say, warn};
use crate::{Verdict, interrupt, is_closed_pipe, source};

pub fn run(arguments: &Replay) -> Result<Verdict> {
    let Replay { queries, input, output, caps, why } = arguments;
    ensure!(
        !(queries.file == Path::new("-") && input == Path::new("-")),
        "standard input can hold the queries or the packets, not both"
    );
    output.spare(queries.file.metadata().ok(), "the query file")?;
    let queries = source::load(queries)?.capped(caps.limits()).queries;
    let chosen = queries.iter().map(|loaded| loaded.query.clone()).collect();
    let player = Player::new(chosen, *why).map_err(anyhow::Error::msg)?;

    let (name, file) = open(input)?;
    let metadata = file.metadata().with_context(|| format!("cannot read {name}"))?;
    let progress = Progress::new(metadata.is_file().then_some(metadata.len()));
    let reader = Reader::new(&name, progress.counting(file))?;
    let loader = player.loader();
    loader.admit(&name, &reader).map_err(|refusal| match queries.len() {
        1 => anyhow!(refusal),
        _ => anyhow!("{refusal}, or pick the other queries with --query"),
    })?;
    let origin = if reader.is_capture() { Origin::Capture } else { Origin::Trace };
    ensure!(
        output.write.is_none() || reader.is_capture(),
        "--write saves packets' bytes, and the trace {name} has none"
    );
    output.spare(Some(metadata), &format!("the input, {name}"))?;
    let reporter = Reporter::new(output, &queries, *why)?;

    let names = queries.iter().map(|loaded| printable(loaded.query.name())).collect();
    let mut run =
        Run { player, reporter, progress, origin, names, warned: vec![false; queries.len()] };
    let outcome = run.play(&Feed::start(reader, loader)?);
    let Run { mut player, reporter, progress, .. } = run;
    drop(progress);
    match outcome {
        Err(error) if is_closed_pipe(&error) => Ok(Verdict::of(reporter.matches())),
        Err(error) if player.packets() == 0 && reporter.matches() == 0 => Err(error),
        outcome => {
            summarise(&name, &mut player);
            outcome.map(|()| Verdict::of(reporter.matches()))
        }
    }
}

fn open(input: &Path) -> Result<(String, File)> {
    if input == Path::new("-") {
        let stdin = io::stdin();
        ensure!(
            !stdin.is_terminal(),
            "standard input is a terminal; pipe a trace or a capture into it"
        );
        return Ok(("standard input".into(), stdin.as_fd().try_clone_to_owned()?.into()));
    }
    let name = printable(&input.to_string_lossy());
    let file = File::open(input).with_context(|| format!("cannot read {name}"))?;
    Ok((name, file))
}

struct Run {
    player: Player,
    reporter: Reporter,
    progress: Progress,
    origin: Origin<'static>,
    names: Vec<String>,
    /// The queries whose overflow has been announced. The summary counts the rest.
    warned: Vec<bool>,
}

impl Run {
    fn play(&mut self, feed: &Feed) -> Result<()> {
        let interrupted = interrupt::flag()?;
        while feed.next(|chunk| {
            self.player.play(chunk);
            self.report()
        })? {
            if interrupted.load(Ordering::Relaxed) {
                bail!("interrupted before the input's end");
            }
            self.progress.update(self.player.packets(), self.reporter.matches());
        }
        self.player.finish();
        self.report()
    }

    fn report(&mut self) -> Result<()> {
        let mut findings = std::iter::from_fn(|| self.player.poll()).peekable();
        if findings.peek().is_none() {
            return Ok(());
        }
        self.progress.aside(|| {
            for (query, finding) in findings {
                let name = &self.names[query];
                let warning = match finding {
                    Finding::Match(found) => {
                        self.reporter.report(query, &found, self.origin)?;
                        continue;
                    }
                    Finding::Overflow(_) if self.warned[query] => continue,
                    Finding::Overflow(overflow) => {
                        self.warned[query] = true;
                        format!("overflow: {name} {overflow}; see --max-runs, --max-work and --max-bytes")
                    }
                    Finding::PortMissing(port, time) => {
                        format!("{name}: at {time} there is no port {port}")
                    }
                    Finding::PortPresent(port, time) => {
                        format!("{name}: at {time} there is now a port {port}")
                    }
                };
                self.reporter.flush()?;
                warn(warning);
            }
            self.reporter.flush()
        })
    }
}

fn summarise(input: &str, player: &mut Player) {
    let summaries = player.summaries();
    if let Some(first) = summaries.first() {
        let packets = counted(first.packets, "packet", "packets");
        say(format_args!("{input}: {packets}, {} malformed", first.malformed));
    }
    summaries.iter().for_each(say);
    if player.packets() == 0 {
        warn(format_args!("{input} gave no packets to check"));
    }
}
