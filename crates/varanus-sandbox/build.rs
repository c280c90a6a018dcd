//! Lists the switch's sources for `src/sources.rs`, which carries them.
//!
//! `switch/` links to all that `ovs-patches/build` needs, and `cargo package` follows links. The
//! manifests go by another name there, since it would leave out any folder with a `Cargo.toml`.

use std::error::Error;
use std::fmt::Write;
use std::path::PathBuf;
use std::{env, fs};

use toml::Table;
use walkdir::WalkDir;

const ROOT: &str = "switch";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={ROOT}");
    let mut list = String::from("&[\n");
    for entry in WalkDir::new(ROOT).follow_links(true).sort_by_file_name() {
        let entry = entry?;
        // Editors leave files beside the sources.
        if entry.file_type().is_dir() || entry.file_name().as_encoded_bytes().starts_with(b".") {
            continue;
        }
        let (path, text) = (entry.path().strip_prefix(ROOT)?, fs::read_to_string(entry.path())?);
        let (path, text) = match entry.file_name().to_str() {
            Some("manifest.toml") => (path.with_file_name("Cargo.toml"), trimmed(text.parse()?)),
            Some("manifest.lock") => (path.with_file_name("Cargo.lock"), text),
            _ => (path.to_owned(), text),
        };
        writeln!(list, "({path:?}, {text:?}),")?;
    }
    Ok(fs::write(PathBuf::from(env::var("OUT_DIR")?).join("sources.rs"), list + "]")?)
}

/// A manifest without its references to what is not carried.
fn trimmed(mut manifest: Table) -> String {
    if let Some(workspace) = manifest.get_mut("workspace") {
        workspace["members"] = vec!["ovs-patches"].into();
        manifest.retain(|key, _| ["workspace", "profile"].contains(&key));
    }
    manifest.retain(|key, _| !["dev-dependencies", "test", "bench", "example"].contains(&key));
    manifest.to_string()
}
