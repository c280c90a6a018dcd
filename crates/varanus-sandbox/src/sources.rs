//! The patches, the engine and the build script, carried so that no checkout is needed.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

/// Each file's path and text.
const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/sources.rs"));

/// Writes them out, laid out as in the repository.
pub(crate) fn unpack() -> io::Result<TempDir> {
    // Not in `/tmp`, since cargo would obey a `.cargo/config.toml` that anyone had left there.
    let cache = cache()?;
    unpack_in(&cache).map_err(|error| {
        let place = cache.display();
        let message = format!("cannot write in {place}: {error}; XDG_CACHE_HOME can name another");
        io::Error::new(error.kind(), message)
    })
}

fn unpack_in(parent: &Path) -> io::Result<TempDir> {
    fs::create_dir_all(parent)?;
    let folder = tempfile::Builder::new().prefix("sources-").tempdir_in(parent)?;
    for (path, text) in FILES {
        let path = folder.path().join(path);
        fs::create_dir_all(path.parent().unwrap_or(folder.path()))?;
        fs::write(&path, text)?;
        if text.starts_with("#!/") {
            fs::set_permissions(path, Permissions::from_mode(0o755))?;
        }
    }
    Ok(folder)
}

/// The build script's folder, which it also keeps tidy.
fn cache() -> io::Result<PathBuf> {
    let chosen = std::env::var_os("XDG_CACHE_HOME").filter(|folder| !folder.is_empty());
    let folder = chosen.map(PathBuf::from).or_else(|| Some(std::env::home_dir()?.join(".cache")));
    let folder = folder.ok_or_else(|| io::Error::other("set HOME or XDG_CACHE_HOME"))?;
    std::path::absolute(folder.join("varanus"))
}
