//! `varanus status`: every query on a switch or an agent, whoever installed it.
//!
//! `figures` is what is said of one. `table` prints those, and `screen` keeps them on a terminal.

mod figures;
mod screen;
mod table;

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::Duration;

use anyhow::Result;
use figures::Figures;
pub use figures::{time_share, total_cost};
use tokio::runtime::Runtime;
use varanus_rt::{Monitor, Options, Switch};

use crate::arguments::Status;
use crate::terminal::{Brush, printable, say, warn};
use crate::{interrupt, live};

/// How often `--follow` asks, and how soon it notices a signal or an answer.
const REFRESH: Duration = Duration::from_secs(1);
const REACTION: Duration = Duration::from_millis(100);

type Answer = Result<Vec<Figures>, varanus_rt::Error>;

pub fn run(arguments: &Status) -> Result<()> {
    let options = arguments.credentials.added_to(Options::default().onlooker())?;
    let runtime = live::runtime()?;
    let switch = runtime.block_on(Monitor::new(options).connect(&arguments.target))?;
    if !arguments.follow {
        return print(arguments, &runtime.block_on(ask(&switch))?);
    }
    let (answers, interrupted) = (keep_asking(runtime, switch), interrupt::flag()?);
    if io::stdout().is_terminal() && !arguments.json {
        return screen::follow(&arguments.target, &answers, &interrupted);
    }
    let mut was_reached = true;
    while !interrupted.load(Ordering::Relaxed) {
        match answers.recv_timeout(REACTION) {
            Ok(Ok(queries)) => {
                was_reached = true;
                print(arguments, &queries)?;
            }
            Ok(Err(error)) if std::mem::take(&mut was_reached) => warn(error),
            Ok(Err(_)) | Err(RecvTimeoutError::Timeout) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}

async fn ask(switch: &Switch) -> Answer {
    Ok(Figures::of(switch.name(), switch.list().await?))
}

/// On a thread of its own, so that a switch that hangs does not hold up the keys.
fn keep_asking(runtime: Runtime, switch: Switch) -> Receiver<Answer> {
    let (sender, answers) = sync_channel(0);
    std::thread::spawn(move || {
        while sender.send(runtime.block_on(ask(&switch))).is_ok() {
            std::thread::sleep(REFRESH);
        }
    });
    answers
}

fn print(arguments: &Status, queries: &[Figures]) -> Result<()> {
    let mut text = Vec::new();
    if queries.is_empty() {
        say(format_args!("{}: no queries", printable(&arguments.target)));
    } else if arguments.json {
        for query in queries {
            writeln!(text, "{}", serde_json::to_string(query)?)?;
        }
    } else {
        table::write(&mut text, queries, Brush::of(&io::stdout()))?;
        text.extend(arguments.follow.then_some(b'\n'));
    }
    Ok(io::stdout().write_all(&text)?)
}
