//! The command line and the verdicts.

use std::collections::BTreeSet;
use std::io::{Write, stdout};
use std::process::ExitCode;

use anyhow::{Context, Result};

use crate::Network;

/// One version of an application, and what must come of it.
#[derive(Clone, Copy, Debug)]
pub struct Case<V> {
    /// Selects the case on the command line.
    pub name: &'static str,
    /// What sets this version apart, for the reader.
    pub summary: &'static str,
    /// The same, for the program.
    pub version: V,
    /// The properties that must fire. All others must stay quiet.
    pub fires: &'static [&'static str],
}

/// Plays the cases that the command line names, or else all, each on a fresh switch. The status is
/// 0 if every verdict is right, 1 if one is wrong, and 2 after an error.
pub fn run<V: Copy>(cases: &[Case<V>], play: fn(&mut Network, V) -> Result<()>) -> ExitCode {
    match chosen(cases).and_then(|cases| judge_all(&cases, play)) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(1),
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

fn chosen<V: Copy>(cases: &[Case<V>]) -> Result<Vec<Case<V>>> {
    let find = |name: std::ffi::OsString| {
        cases.iter().find(|case| name == case.name).copied().with_context(|| {
            let names: Vec<_> = cases.iter().map(|case| case.name).collect();
            format!("there is no case {name:?}; the cases are {}", names.join(", "))
        })
    };
    let named: Vec<_> = std::env::args_os().skip(1).map(find).collect::<Result<_>>()?;
    Ok(if named.is_empty() { cases.to_vec() } else { named })
}

fn judge_all<V: Copy>(cases: &[Case<V>], play: fn(&mut Network, V) -> Result<()>) -> Result<bool> {
    let mut right = 0;
    for case in cases {
        right += usize::from(case.judge(play, &mut stdout()).context(case.name)?);
    }
    writeln!(stdout(), "{right} of {} verdicts are right.", cases.len())?;
    Ok(right == cases.len())
}

impl<V: Copy> Case<V> {
    /// Plays the case, writes what happened, and says whether that was right.
    pub fn judge(
        &self,
        play: impl FnOnce(&mut Network, V) -> Result<()>,
        out: &mut impl Write,
    ) -> Result<bool> {
        let mut network = Network::start()?;
        writeln!(out, "{}: {}", self.name, self.summary)?;
        play(&mut network, self.version)?;
        let (traffic, alarms) = network.finish()?;

        let mut faults = traffic.faults(self.fires.is_empty());
        let fired: BTreeSet<_> = alarms.iter().map(|alarm| alarm.property.as_str()).collect();
        let due: BTreeSet<_> = self.fires.iter().copied().collect();
        faults.extend(due.difference(&fired).map(|name| format!("{name} did not fire")));
        faults.extend(fired.difference(&due).map(|name| format!("{name} should not have fired")));

        for line in traffic.lines() {
            writeln!(out, "  traffic  {line}")?;
        }
        for alarm in &alarms {
            writeln!(out, "  ALARM    {}: {}", alarm.property, alarm.witness)?;
        }
        for fault in &faults {
            writeln!(out, "  WRONG    {fault}")?;
        }
        match (faults.is_empty(), alarms.is_empty()) {
            (true, true) => writeln!(out, "  right    no alarm\n")?,
            (true, false) => writeln!(out, "  right    caught, and no other alarm\n")?,
            (false, _) => writeln!(out)?,
        }
        Ok(faults.is_empty())
    }
}
