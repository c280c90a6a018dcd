//! Opens the inputs, and runs a player over them.

use std::fs::{File, Metadata};
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::atomic::Ordering;

use anyhow::{Context, Error, Result, bail, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use varanus_core::replay::{Finding, Input, Inputs, Pipe, Player, Reading};

use super::feed::Feed;
use super::progress::Progress;
use crate::terminal::printable;
use crate::{arguments, interrupt};

/// Findings in time order, each with its query's index.
pub type Findings<'a> = &'a mut dyn Iterator<Item = (usize, Finding)>;

/// Inputs whose headers have been read.
pub struct Opened {
    pub inputs: Inputs<'static>,
    /// The name and the identity of each.
    pub files: Vec<(String, Metadata)>,
    progress: Progress,
}

impl Opened {
    pub fn new(arguments: &arguments::Inputs, reading: Reading) -> Result<Opened> {
        ensure!(arguments.standard_inputs() <= 1, "standard input can be given only once");
        let (mut files, mut sources) = (Vec::new(), Vec::new());
        for (place, path) in arguments.named() {
            let (port, switch) = match place.and_then(|place| place.rsplit_once('@')) {
                Some((port, switch)) => {
                    let named =
                        switch.parse().with_context(|| format!("cannot use @{switch:?}"))?;
                    (Some(port).filter(|port| !port.is_empty()), Some(named))
                }
                None => (place, None),
            };
            let (name, file) = open(path)?;
            let metadata = file.metadata().with_context(|| format!("cannot read {name}"))?;
            sources.push((port.map(String::from), switch, file));
            files.push((name, metadata));
        }
        let sizes = files.iter().map(|(_, metadata)| metadata.is_file().then_some(metadata.len()));
        let progress = Progress::new(sizes.sum());
        let input =
            |((port, switch, file), (name, metadata)): ((_, _, File), &(String, Metadata))| {
                let pipe = if metadata.is_file() { None } else { Some(pipe(file.try_clone()?)) };
                Ok(Input {
                    name: name.clone(),
                    port,
                    switch,
                    pipe,
                    source: Box::new(progress.counting(file)),
                })
            };
        let inputs = sources.into_iter().zip(&files).map(input).collect::<Result<_>>()?;
        let inputs = Inputs::open(inputs, reading).map_err(Error::msg)?;
        Ok(Opened { inputs, files, progress })
    }

    /// Plays them to the end, or to a fault or a signal. Whenever there are findings, `report` gets
    /// them with the progress line out of the way.
    pub fn play(
        self,
        player: &mut Player,
        mut report: impl FnMut(Findings<'_>) -> Result<()>,
    ) -> Result<()> {
        let Opened { inputs, mut progress, .. } = self;
        let (feed, interrupted) = (Feed::start(inputs, player.loader())?, interrupt::flag()?);
        let mut matches = 0;
        let mut drain = |player: &mut Player, progress: &mut Progress| {
            let mut findings = std::iter::from_fn(|| player.poll())
                .inspect(|(_, finding)| matches += u64::from(matches!(finding, Finding::Match(_))))
                .peekable();
            if findings.peek().is_some() {
                progress.aside(|| report(&mut findings))?;
            }
            progress.update(player.packets(), matches);
            Ok(())
        };
        while feed.next(|chunk| {
            player.play(chunk).map_err(Error::msg)?;
            drain(player, &mut progress)
        })? {
            // A pipe may be silent.
            drain(player, &mut progress)?;
            if interrupted.load(Ordering::Relaxed) {
                bail!("interrupted before the input's end");
            }
        }
        player.finish();
        drain(player, &mut progress)
    }
}

/// An error counts as something to read, so that the read reports it.
fn pipe(file: File) -> Pipe {
    Pipe::new(move |most| {
        let most = Timespec::try_from(most).ok();
        poll(&mut [PollFd::new(&file, PollFlags::IN)], most.as_ref()) != Ok(0)
    })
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
