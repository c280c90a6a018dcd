//! `varanus replay`: runs queries over a trace or captures.
//!
//! `opened` opens and plays them, `feed` reads ahead on a second thread, and `progress` shows how
//! far it has come.

mod feed;
mod opened;
mod progress;

use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use ofpp_wire::SwitchName;
pub use opened::{Findings, Opened};
use varanus_core::replay::{Finding, Player};

use crate::arguments::Replay;
use crate::report::{Layout, Origin, Reporter};
use crate::terminal::{counted, printable, say, warn};
use crate::{Verdict, is_closed_pipe, source};

pub fn run(arguments: &Replay) -> Result<Verdict> {
    let Replay { queries, inputs, output, caps, why, skew } = arguments;
    ensure!(
        !(queries.file == Path::new("-") && inputs.standard_inputs() > 0),
        "standard input can hold the queries or the packets, not both"
    );
    let source = source::load(queries)?;
    source.spare(queries, output)?;
    let queries = source.capped(caps.limits()).queries;
    let chosen = queries.iter().map(|loaded| loaded.query.clone()).collect();
    let mut player = Player::new(chosen, *why).map_err(anyhow::Error::msg)?;
    skew.map_or(Ok(()), |skew| player.set_skew(skew)).map_err(anyhow::Error::msg)?;

    let opened = Opened::new(inputs, inputs.reading())?;
    player.loader().admit(&opened.inputs).map_err(|refusal| match queries.len() {
        1 => anyhow!(refusal),
        _ => anyhow!("{refusal}, or pick the other queries with --query"),
    })?;
    let (name, is_capture) = (opened.inputs.name().to_owned(), opened.inputs.is_capture());
    ensure!(
        output.write.is_none() || is_capture,
        "--write saves packets' bytes, and the trace {name} has none"
    );
    for (name, metadata) in &opened.files {
        output.spare(Some(metadata.clone()), &format!("the input, {name}"))?;
    }
    let layout = Layout { link: opened.inputs.only_link(), ports: opened.inputs.interfaces() };
    let mut run = Run {
        reporter: Reporter::new(output, &queries, *why, &layout)?,
        origin: if is_capture { Origin::Capture } else { Origin::Trace },
        names: queries.iter().map(|loaded| printable(loaded.query.name())).collect(),
        warned: vec![false; queries.len()],
    };
    let outcome = opened.play(&mut player, |findings| run.report(findings));
    let matches = run.reporter.matches();
    match outcome {
        Err(error) if is_closed_pipe(&error) => Ok(Verdict::of(matches)),
        Err(error) if player.packets() == 0 && matches == 0 => Err(error),
        outcome => {
            summarise(&name, &player, matches);
            outcome.map(|()| Verdict::of(matches))
        }
    }
}

struct Run<'a> {
    reporter: Reporter<'a>,
    origin: Origin<'static>,
    names: Vec<String>,
    /// The queries whose overflow has been announced. The summary counts the rest.
    warned: Vec<bool>,
}

impl Run<'_> {
    fn report(&mut self, findings: Findings<'_>) -> Result<()> {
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
                    format!(
                        "overflow: {name} {overflow}; see --max-runs, --max-work and --max-bytes"
                    )
                }
                Finding::PortMissing(port, time, switch) => {
                    format!("{name}: at {time} there is no port {port}{}", on(switch))
                }
                Finding::PortPresent(port, time, switch) => {
                    format!("{name}: at {time} there is now a port {port}{}", on(switch))
                }
            };
            self.reporter.flush()?;
            warn(warning);
        }
        self.reporter.flush()
    }
}

fn on(switch: Option<SwitchName>) -> String {
    switch.map(|name| format!(" on {name}")).unwrap_or_default()
}

fn summarise(input: &str, player: &Player, matches: u64) {
    let summaries = player.summaries();
    if let Some(first) = summaries.first() {
        let packets = counted(first.packets, "packet", "packets");
        say(format_args!("{input}: {packets}, {} malformed", first.malformed));
    }
    player.account().notes().iter().for_each(|note| say(format_args!("  {note}")));
    summaries.iter().for_each(say);
    if matches > 0 {
        player.account().hints().iter().for_each(|hint| say(format_args!("hint: {hint}")));
    }
    if player.packets() == 0 {
        warn(format_args!("{input} gave no packets to check"));
    }
}
