//! Runs the job in a file, and prints its sample. Both are JSON.

use std::{env, fs, io};

use varanus_driver::{Job, Subject};

/// The release's switch had this allocator, and its huge pages help the hand-written monitors too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> io::Result<()> {
    let path = env::args_os().nth(1).ok_or(io::Error::other("usage: varanus-driver JOB"))?;
    let job: Job = serde_json::from_slice(&fs::read(path)?)?;
    // Today's switch asks for none, and the first touch of one takes milliseconds.
    if !cfg!(feature = "release") && matches!(job.subject, Subject::Engine(_)) {
        rustix::thread::disable_transparent_huge_pages(true)?;
    }
    Ok(serde_json::to_writer_pretty(io::stdout(), &job.run())?)
}
