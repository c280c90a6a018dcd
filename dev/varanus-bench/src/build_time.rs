//! What queries add to an incremental build: a crate with fifty of them, beside one with none.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use varanus_sandbox::run as run_command;

use crate::rounds::Pairs;

const QUERIES: usize = 50;
/// The third firewall property, with a typed match.
const QUERY: &str = "varanus::varanus! {
    pub query NAME {
        see out: arrival | out.inPt = 1, out.tpDst = PORT;
        see back: arrival within 10 | back.inPt = 2, back.nwSrc = out.nwDst, back.nwDst = out.nwSrc;
        see leave: egress same | leave.outPt != 1
    }
}";

pub fn run(quick: bool) -> Result<()> {
    let folder = std::env::current_exe()?.with_file_name("build-time");
    let (mut empty, mut full) = (Crate::new(&folder, 0)?, Crate::new(&folder, QUERIES)?);
    let pairs = Pairs::measure(if quick { 1 } else { 7 }, || empty.edit(), || full.edit())?;
    println!("\nAn incremental debug build after an edit to the queries' file, in seconds\n");
    println!("| No query | {QUERIES} queries | Added |\n|---|---|---|");
    println!(
        "| {:.2} | {:.2} | {} |",
        pairs.spread(|empty, _| *empty).median,
        pairs.spread(|_, full| *full).median,
        pairs.spread(|empty, full| full - empty),
    );
    Ok(())
}

struct Crate {
    name: String,
    folder: PathBuf,
    queries: usize,
    edits: usize,
}

impl Crate {
    fn new(parent: &Path, queries: usize) -> Result<Crate> {
        let workspace =
            Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).context("no workspace")?;
        let name = format!("with_{queries}");
        let folder = parent.join(&name);
        fs::create_dir_all(folder.join("src"))?;
        fs::copy(workspace.join("Cargo.lock"), folder.join("Cargo.lock"))?;
        let manifest = format!(
            "workspace = {{}}
             package = {{ name = {name:?}, edition = \"2024\" }}
             dependencies.varanus = {{ path = {workspace:?}, default-features = false }}"
        );
        fs::write(folder.join("Cargo.toml"), manifest)?;
        let mut made = Crate { name, folder, queries, edits: 0 };
        made.edit()?;
        Ok(made)
    }

    /// Changes one query, or `main` if there is none, and gives the seconds that the build took.
    fn edit(&mut self) -> Result<f64> {
        self.edits += 1;
        let (mut source, mut list) = (String::new(), String::new());
        for index in 0..self.queries {
            let port = if index == 0 { self.edits } else { 1000 + index };
            source +=
                &QUERY.replace("NAME", &format!("Q{index}")).replace("PORT", &port.to_string());
            write!(list, "Q{index}::query().untyped(), ")?;
        }
        let edits = self.edits;
        write!(
            source,
            "fn main() {{
                 let queries: Vec<varanus::Query> = vec![{list}];
                 print!(\"{{}} {edits}\", queries.len());
             }}"
        )?;
        fs::write(self.folder.join("src/main.rs"), source)?;

        let target = self.folder.with_file_name("target");
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--offline", "--target-dir"]).arg(&target).current_dir(&self.folder);
        let began = Instant::now();
        run_command(&mut cargo)?;
        let seconds = began.elapsed().as_secs_f64();
        let printed = run_command(&mut Command::new(target.join("debug").join(&self.name)))?;
        ensure!(printed == format!("{} {edits}", self.queries), "the program printed {printed:?}");
        Ok(seconds)
    }
}
