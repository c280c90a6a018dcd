//! Builds `varanus-driver`, here or against the release, and gives it jobs.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use varanus_driver::{Job, Sample};
use varanus_sandbox::run;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

#[derive(clap::Args)]
#[group(skip)]
pub struct Options {
    /// Leave out the release
    #[arg(long)]
    no_release: bool,
    /// Keep the last job in this file, to profile `varanus-driver FILE`
    #[arg(long, value_name = "FILE")]
    keep_job: Option<PathBuf>,
}

/// Each job has a process of its own, so that it finds no memory that another has touched.
pub struct Drivers {
    /// Absent in a quick run, which needs no optimised build.
    ours: Option<PathBuf>,
    release: Option<PathBuf>,
    keep_job: Option<PathBuf>,
}

impl Drivers {
    pub fn build(options: &Options, quick: bool) -> Result<Drivers> {
        let ours = (!quick).then(build_ours).transpose()?;
        Ok(Drivers { ours, release: None, keep_job: options.keep_job.clone() })
    }

    pub fn with_release(options: &Options, quick: bool) -> Result<Drivers> {
        let mut drivers = Drivers::build(options, quick)?;
        if !options.no_release {
            let mut script = Command::new(Path::new(ROOT).join("scripts/released"));
            let path = run(script.arg(if quick { "debug-driver" } else { "driver" }))?;
            drivers.release = Some(path.trim().into());
        }
        Ok(drivers)
    }

    pub fn ours(&self, job: &Job) -> Result<Sample> {
        let sample = match &self.ours {
            Some(program) => self.give(program, job)?,
            None => job.run(),
        };
        sample.map_err(anyhow::Error::msg)
    }

    /// `None` if it was left out, or cannot run one of the queries.
    pub fn release(&self, job: &Job) -> Result<Option<Sample>> {
        self.release.as_ref().map_or(Ok(None), |program| Ok(self.give(program, job)?.ok()))
    }

    fn give(&self, program: &Path, job: &Job) -> Result<Result<Sample, String>> {
        let temporary = tempfile::NamedTempFile::new()?;
        let path = self.keep_job.as_deref().unwrap_or(temporary.path());
        let mut file = BufWriter::new(File::create(path)?);
        serde_json::to_writer(&mut file, job)?;
        file.flush()?;
        Ok(serde_json::from_str(&run(Command::new(program).arg(path))?)?)
    }
}

fn build_ours() -> Result<PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--release", "-p", "varanus-driver", "--message-format=json"]);
    let messages = run(cargo.current_dir(ROOT))?;
    let executable = |line: &str| {
        Some(serde_json::from_str::<serde_json::Value>(line).ok()?["executable"].as_str()?.into())
    };
    messages.lines().find_map(executable).context("cargo built no driver")
}
