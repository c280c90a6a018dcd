//! The `varanus` command.
//!
//! | Module | Job |
//! |---|---|
//! | `arguments` | the command line |
//! | `source` | from a query file, a site file or a saved tree to queries |
//! | `catalogue` | `catalogue`, and finding its properties by name |
//! | `inspect` | `check` and `compile` |
//! | `explain` | `explain` |
//! | `replay` | `replay` |
//! | `scan` | `scan` |
//! | `live` | `watch` and `proxy` |
//! | `status` | `status` |
//! | `agent` | `agent` |
//! | `switch` | `switch build` and `switch sandbox` |
//! | `report` | matches as JSON, as stories and as pcapng |
//! | `throttle`, `repeats` | limits on rates; the one on warnings |
//! | `terminal`, `interrupt` | standard error and colour; signals |

mod agent;
mod arguments;
mod catalogue;
mod cost;
mod explain;
mod inspect;
mod interrupt;
mod live;
mod repeats;
mod replay;
mod report;
mod scan;
mod source;
mod status;
mod switch;
mod terminal;
mod throttle;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use anyhow::Result;
use arguments::{Arguments, Command};
use clap::{CommandFactory, Parser};

/// How a command ended, if not in an error. The numbers are its exit status.
#[derive(Clone, Copy)]
enum Verdict {
    NoMatch = 0,
    Matches = 1,
}

const ERROR_STATUS: u8 = 2;

impl Verdict {
    fn of(matches: u64) -> Verdict {
        if matches == 0 { Verdict::NoMatch } else { Verdict::Matches }
    }

    fn status(self) -> ExitCode {
        ExitCode::from(self as u8)
    }
}

fn main() -> ExitCode {
    match run(Arguments::parse().command) {
        Ok(status) => status,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            show(&error);
            ExitCode::from(ERROR_STATUS)
        }
    }
}

fn show(error: &anyhow::Error) {
    match error.downcast_ref::<source::Rejected>() {
        Some(diagnostics) => terminal::say(diagnostics),
        None => terminal::complain(format_args!("{error:#}")),
    }
}

fn run(command: Command) -> Result<ExitCode> {
    match command {
        Command::Replay(arguments) => return replay::run(&arguments).map(Verdict::status),
        Command::Scan(arguments) => return scan::run(&arguments).map(Verdict::status),
        Command::Watch(arguments) => return live::watch(&arguments).map(Verdict::status),
        Command::Proxy(arguments) => return live::proxy(&arguments).map(Verdict::status),
        Command::Switch(command) => return switch::run(command),
        Command::Status(arguments) => status::run(&arguments)?,
        Command::Agent(arguments) => agent::run(&arguments)?,
        Command::Check(queries) => inspect::check(&source::load(&queries)?.with_warnings())?,
        Command::Compile { queries, json } => {
            inspect::compile(&source::load(&queries)?.queries, json)?
        }
        Command::Explain { queries, dot } => {
            explain::run(&source::load(&queries)?.with_warnings(), dot)?
        }
        Command::Catalogue { name } => catalogue::run(name.as_deref())?,
        Command::Completions { shell } => {
            // The generator panics if it cannot write, so it gets a buffer.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "varanus", &mut script);
            io::stdout().write_all(&script)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

/// Whether the reader of our output has gone, as `head` does when it has enough.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    causes.any(|cause| cause.kind() == ErrorKind::BrokenPipe)
}
