//! `--write` on live switches: a capture that overwrites no earlier one, and a FIFO whose readers
//! come and go.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{BufReader, Seek};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use ofpp_wire::Match;
use pcap_file::pcapng::{Block, PcapNgReader};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use crate::is_closed_pipe;
use crate::report::{Capture, Layout};
use crate::source::Loaded;
use crate::terminal::printable;

pub struct Evidence {
    path: PathBuf,
    name: String,
    kind: Kind,
    /// A FIFO has none while it has no reader.
    capture: Option<Capture>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    File {
        rotate: Option<ByteSize>,
    },
    Fifo,
    /// Standard output, or a device.
    Stream,
}

impl Evidence {
    pub fn open(path: &Path, rotate: Option<ByteSize>) -> Result<Evidence> {
        let name = printable(&path.to_string_lossy());
        let kind = match path.metadata().map(|metadata| metadata.file_type()) {
            _ if path == Path::new("-") => Kind::Stream,
            Ok(kind) if kind.is_fifo() => Kind::Fifo,
            Ok(kind) if !kind.is_file() => Kind::Stream,
            _ => Kind::File { rotate },
        };
        let is_file = matches!(kind, Kind::File { .. });
        ensure!(is_file || rotate.is_none(), "--rotate is for a file, and {name} is not one");
        let mut evidence = Evidence { path: path.into(), name, kind, capture: None };
        if kind == Kind::Fifo {
            evidence.follow_readers()?;
            if evidence.capture.is_none() {
                tracing::info!(
                    "{} has no reader yet; packets are saved while it has one",
                    evidence.name
                );
            }
        } else {
            evidence.begin(is_file && holds_something(path))?;
        }
        Ok(evidence)
    }

    /// Saves a match before it returns. False if the FIFO has no reader.
    pub fn save(&mut self, query: &Loaded, found: &Match, comment: &str) -> Result<bool> {
        if self.capture.is_none() {
            self.follow_readers()?;
        }
        let Some(capture) = &mut self.capture else { return Ok(false) };
        match capture.save(query, found, comment).and_then(|()| capture.flush()) {
            Err(error) if self.kind == Kind::Fifo && is_closed_pipe(&error) => {
                self.lose_reader();
                Ok(false)
            }
            saved => saved.map(|()| true),
        }
    }

    /// Begins a new file if this one is full. It comes between matches, so that none is divided.
    pub fn rotate(&mut self) -> Result<()> {
        if let (Kind::File { rotate: Some(size) }, Some(capture)) = (self.kind, &self.capture)
            && capture.file().stream_position()? >= size.as_u64()
        {
            // Somebody may have taken the file away.
            self.begin(self.path.exists())?;
        }
        Ok(())
    }

    pub fn is_fifo(&self) -> bool {
        self.kind == Kind::Fifo
    }

    /// Lets go of a FIFO whose reader has left, and gives a new reader a capture from its start.
    pub fn follow_readers(&mut self) -> Result<()> {
        if !self.is_fifo() {
            return Ok(());
        }
        if let Some(capture) = &self.capture {
            let mut pipe = [PollFd::new(capture.file(), PollFlags::empty())];
            if poll(&mut pipe, Some(&Timespec::default())).is_ok_and(|broken| broken > 0) {
                self.lose_reader();
            }
            return Ok(());
        }
        let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let pipe = match rustix::fs::open(&self.path, flags, Mode::empty()) {
            Err(Errno::NXIO | Errno::NOENT) => return Ok(()),
            opened => File::from(opened.with_context(|| format!("cannot write {}", self.name))?),
        };
        // Somebody may have put a file in its place, which is not ours to write over.
        if !pipe.metadata()?.file_type().is_fifo() {
            return Ok(());
        }
        // A slow reader makes the matches wait, as one of standard output does.
        rustix::fs::fcntl_setfl(&pipe, OFlags::empty())?;
        match Capture::begin(pipe, &self.name, &Layout::default()) {
            Err(error) if is_closed_pipe(&error) => return Ok(()),
            begun => self.capture = Some(begun?),
        }
        tracing::info!("{} has a reader", self.name);
        Ok(())
    }

    fn lose_reader(&mut self) {
        self.capture = None;
        tracing::warn!(
            "the reader of {} has left; no packet is saved until another comes",
            self.name
        );
    }

    fn begin(&mut self, keep_earlier: bool) -> Result<()> {
        if keep_earlier {
            let kept = set_aside(&self.path);
            let kept = kept.with_context(|| format!("cannot keep the earlier {}", self.name))?;
            tracing::info!(
                "the earlier {} is now {}",
                self.name,
                printable(&kept.to_string_lossy())
            );
        }
        self.capture = Some(Capture::create(&self.path, &Layout::default())?);
        Ok(())
    }
}

/// False for a capture with no packets, so that a service that keeps restarting leaves no litter.
fn holds_something(path: &Path) -> bool {
    let is_blank_capture = || {
        let mut reader = PcapNgReader::new(BufReader::new(File::open(path).ok()?)).ok()?;
        while let Some(block) = reader.next_block() {
            block.ok().filter(|block| matches!(block, Block::InterfaceDescription(_)))?;
        }
        Some(())
    };
    path.metadata().is_ok_and(|file| file.len() > 0) && is_blank_capture().is_none()
}

/// Renames `NAME.EXT` to `NAME.N.EXT`, with a number above any there. A link's target is renamed.
fn set_aside(path: &Path) -> std::io::Result<PathBuf> {
    let path = path.canonicalize()?;
    let mut before = path.file_stem().unwrap_or_default().to_owned();
    before.push(".");
    let mut after = OsString::from(if path.extension().is_some() { "." } else { "" });
    after.push(path.extension().unwrap_or_default());

    let number_of = |name: OsString| {
        let rest = name.as_encoded_bytes().strip_prefix(before.as_encoded_bytes())?;
        str::from_utf8(rest.strip_suffix(after.as_encoded_bytes())?).ok()?.parse::<u64>().ok()
    };
    let mut highest = 0;
    for entry in fs::read_dir(path.with_file_name(""))? {
        highest = highest.max(number_of(entry?.file_name()).unwrap_or(0));
    }
    let next = highest.checked_add(1).ok_or(std::io::ErrorKind::AlreadyExists)?;
    let kept = path.with_file_name(OsString::from_iter([before, next.to_string().into(), after]));
    fs::rename(&path, &kept).map(|()| kept)
}
