//! A private switch, its hosts, and a shell in which each host is a command.

use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use signal_hook::consts::SIGINT;
use varanus_sandbox::{Host, Options, Sandbox};

use crate::ERROR_STATUS;
use crate::terminal::say;

const BRIDGE: &str = "br0";

pub fn run(prefix: PathBuf, hosts: u8, command: &[OsString]) -> Result<ExitCode> {
    let sandbox = Options::default().prefix(prefix).start()?;
    ensure!(
        sandbox.can_add_hosts(),
        "the sandbox needs a network namespace: run it as root, or allow `unshare --user --net`"
    );
    // For a controller at 127.0.0.1.
    varanus_sandbox::run(sandbox.command("ip").args(["link", "set", "lo", "up"]))?;
    sandbox.add_bridge(BRIDGE)?;
    sandbox.set_flows(BRIDGE, "priority=0,actions=normal")?;
    let hosts = (1..=hosts).map(|number| {
        let (name, address) = (format!("h{number}"), format!("10.0.0.{number}/24"));
        let host = sandbox.add_host(BRIDGE, &name, number.into(), &address);
        Ok((name.clone(), host.with_context(|| format!("cannot add the host {name}"))?))
    });
    let hosts: Vec<_> = hosts.collect::<Result<_>>()?;

    let commands = sandbox.path("commands");
    write_commands(&commands, &hosts)?;
    let (environment, settings) = (environment(&sandbox, &commands), sandbox.path("env"));
    fs::write(&settings, exports(&environment)?)?;

    let shell = std::env::var_os("SHELL").filter(|shell| !shell.is_empty());
    let shell = shell.unwrap_or_else(|| "sh".into());
    let (program, arguments) = command.split_first().unwrap_or((&shell, &[]));
    if command.is_empty() {
        welcome(&hosts, &settings);
    }
    let mut child = sandbox.command(program);
    // Debian's shells show this in their prompt.
    child.args(arguments).envs(environment).env("debian_chroot", "sandbox");
    // Ctrl-C is for the child, and the switch must outlast it.
    signal_hook::flag::register(SIGINT, Arc::default())?;
    let status = child.status()?;
    let status = status.code().or(status.signal().map(|signal| 128 + signal));
    Ok(status.and_then(|status| u8::try_from(status).ok()).unwrap_or(ERROR_STATUS).into())
}

/// One for each host, and this program, which may not be on the `PATH`.
fn write_commands(folder: &Path, hosts: &[(String, Host)]) -> Result<()> {
    fs::create_dir(folder)?;
    symlink(std::env::current_exe()?, folder.join("varanus"))?;
    for (name, host) in hosts {
        let path = folder.join(name);
        fs::write(&path, include_str!("host.sh").replace("@PID@", &host.id().to_string()))?;
        fs::set_permissions(path, Permissions::from_mode(0o755))?;
    }
    Ok(())
}

fn environment(sandbox: &Sandbox, commands: &Path) -> Vec<(&'static str, OsString)> {
    let mut environment = sandbox.environment();
    for (_, path) in environment.iter_mut().filter(|(name, _)| *name == "PATH") {
        *path = [commands.as_os_str(), path].join(":".as_ref());
    }
    environment
}

fn exports(environment: &[(&str, OsString)]) -> Result<String> {
    let export = |(name, value): &(&str, OsString)| {
        Ok(format!("export {name}={}\n", shlex::try_quote(&value.to_string_lossy())?))
    };
    environment.iter().map(export).collect()
}

fn welcome(hosts: &[(String, Host)], settings: &Path) {
    say(format_args!("The bridge {BRIDGE} is up, as a learning switch."));
    for (port, (name, host)) in (1..).zip(hosts) {
        say(format_args!("  port {port}: {name}, {}", host.address()));
    }
    if let Some((name, _)) = hosts.first() {
        say(format_args!("To run a command on a host:     {name} COMMAND"));
    }
    say(format_args!("To watch the bridge:            varanus watch FILE {BRIDGE}"));
    say(format_args!("To join from another terminal:  . {}", settings.display()));
    say("This shell has no other network. Leaving it removes the sandbox.");
}
