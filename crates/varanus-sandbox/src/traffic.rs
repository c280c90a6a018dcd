//! Frames into and out of dummy ports.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use pcap_file::pcap::{PcapPacket, PcapParser, PcapWriter};

use crate::{Sandbox, wait_until};

/// The most packets that the datapath takes as one batch.
pub const MAX_BURST: usize = 32;

/// What a finished [`Sandbox::replay`] took, by the real clock.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Replay {
    /// Packets received.
    pub packets: u64,
    /// From the first burst until the datapath was done with the last.
    pub wall: Duration,
    /// How much of that the forwarding thread ran.
    pub cpu: Duration,
}

/// Writes Ethernet frames as a pcap file.
pub fn write_capture(
    path: &Path,
    frames: impl IntoIterator<Item = impl AsRef<[u8]>>,
) -> io::Result<()> {
    let file = BufWriter::new(File::create(path)?);
    let mut writer = PcapWriter::new(file).map_err(io::Error::other)?;
    for frame in frames {
        let length = u32::try_from(frame.as_ref().len()).map_err(io::Error::other)?;
        let packet = PcapPacket::new(Duration::ZERO, length, frame.as_ref());
        writer.write_packet(&packet).map_err(io::Error::other)?;
    }
    writer.into_writer().flush()
}

impl Sandbox {
    /// Has a `dummy` or `dummy-pmd` port receive these frames, in batches of [`MAX_BURST`]. It
    /// returns when the switch has dealt with them all.
    pub fn inject(
        &self,
        port: &str,
        frames: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> io::Result<()> {
        let capture = tempfile::NamedTempFile::new_in(self.folder())?;
        write_capture(capture.path(), frames)?;
        self.replay(port, capture.path(), 1).map(drop)
    }

    /// Like [`Sandbox::inject`], from a pcap file, `rounds` times over and as fast as possible.
    pub fn replay(&self, port: &str, capture: &Path, rounds: u32) -> io::Result<Replay> {
        self.start_replay(port, capture, rounds)?;
        self.finish_replay(port)
    }

    /// Starts a replay and returns at once. It takes the place of any that the port is running.
    pub fn start_replay(&self, port: &str, capture: &Path, rounds: u32) -> io::Result<()> {
        let capture = std::path::absolute(capture)?;
        let (capture, rounds) = (capture.to_string_lossy(), rounds.to_string());
        self.appctl(&["netdev-dummy/replay", port, &capture, &rounds]).map(drop)
    }

    /// Waits for the port's replay to end.
    pub fn finish_replay(&self, port: &str) -> io::Result<Replay> {
        wait_until(&format!("the replay on {port} ends"), || {
            let status = self.appctl(&["netdev-dummy/replay", port])?;
            if status.starts_with("running") {
                return Ok(None);
            }
            let figure = |name: &str| {
                let value = status.split_whitespace().find_map(|word| word.strip_prefix(name));
                let value = value.and_then(|value| value.parse().ok());
                value.ok_or_else(|| io::Error::other(format!("{port} has no replay: {status}")))
            };
            Ok(Some(Replay {
                packets: figure("packets=")?,
                wall: Duration::from_nanos(figure("wall_ns=")?),
                cpu: Duration::from_nanos(figure("cpu_ns=")?),
            }))
        })
    }

    /// Every frame that has left by a port of [`Sandbox::add_dummy_port`].
    pub fn sent(&self, port: &str) -> io::Result<Vec<Vec<u8>>> {
        let capture = fs::read(self.sent_capture(port))?;
        let (mut rest, parser) = PcapParser::new(&capture).map_err(io::Error::other)?;
        let mut frames = Vec::new();
        // The last record may be half written.
        while let Ok((after, packet)) = parser.next_raw_packet(rest) {
            frames.push(packet.data.into_owned());
            rest = after;
        }
        Ok(frames)
    }

    pub(crate) fn sent_capture(&self, port: &str) -> PathBuf {
        self.path(&format!("{port}.sent.pcap"))
    }
}
