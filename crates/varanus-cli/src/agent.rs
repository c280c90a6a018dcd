//! `varanus agent`: watches the kernel for other programs.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::process::Command;

use anyhow::{Context, Result, bail};
use rustix::fs::Mode;
use tokio::signal::unix::{SignalKind, signal};
use varanus_rt::{KernelAgent, Options};

use crate::arguments::Agent;

pub fn run(arguments: &Agent) -> Result<()> {
    let Agent { target, listen, group, logging, credentials } = arguments;
    if group.is_some() && !listen.trim().to_ascii_lowercase().starts_with("punix:") {
        bail!("--group is for a punix: socket; over TCP, use pssl: to choose who may connect");
    }
    let group = group.as_deref().map(group_number).transpose()?;
    let _repeats = logging.start()?;
    let options = credentials.added_to(Options::default())?;
    // The socket is its owner's alone from the start.
    rustix::process::umask(Mode::RWXG | Mode::RWXO);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let agent = KernelAgent::bind(target, listen, options).await?;
        if let Some((path, group)) = agent.target().strip_prefix("unix:").zip(group) {
            let shared = chown(path, None, Some(group))
                .and_then(|()| fs::set_permissions(path, Permissions::from_mode(0o660)));
            shared.with_context(|| format!("cannot share {path:?} with its group"))?;
        }
        tracing::info!(on = agent.target(), "listening");
        tokio::select! {
            never = agent.run() => match never {},
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        }
    })
}

fn group_number(group: &str) -> Result<u32> {
    let look_up = || {
        let entry = Command::new("getent").args(["group", "--", group]).output().ok()?.stdout;
        String::from_utf8_lossy(&entry).split(':').nth(2)?.parse().ok()
    };
    group.parse().ok().or_else(look_up).with_context(|| format!("there is no group {group:?}"))
}
