//! One reader for every format.

use std::io::{self, ErrorKind, Read};

use ofpp_wire::{Passage, Time};

use crate::capture::{Packet, Pcap, Pcapng};
use crate::error::{Error, Place};
use crate::trace::Lines;
use crate::utf16::Utf16;
use crate::window::{CAPTURE_READ_SIZE, Window};

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

/// Files that people try, and what to do about each.
const OTHER_MAGIC: [(&[u8], &str); 5] = [
    (b"\x28\xb5\x2f\xfd", "this is zstd data; pipe it through `zstd -dc`"),
    (b"\xfd7zX", "this is xz data; pipe it through `xz -dc`"),
    (b"BZh", "this is bzip2 data; pipe it through `bzip2 -dc`"),
    (b"\x04\x22\x4d\x18", "this is lz4 data; pipe it through `lz4 -dc`"),
    (b"PK\x03\x04", "this is a zip archive; unpack it first"),
];

/// One item of an input.
#[derive(Clone, Copy, Debug)]
pub enum Record<'a> {
    /// A captured packet.
    Packet(Packet<'a>),
    /// A block of a capture that is no packet, but that Wireshark gives a frame number.
    Numbered,
    /// A trace's packet.
    Passage(&'a Passage),
    /// A trace's line that only moves the clock.
    Clock(Time),
}

/// A format's reader. It does no I/O: it is shown the bytes that have come so far.
pub(crate) trait Format {
    /// Hands the record at the front, if there is one, to `accept`, and gives its size: 0 if it
    /// has not all come. `ended` says that no more will.
    fn record(
        &mut self,
        bytes: &[u8],
        ended: bool,
        accept: &mut impl FnMut(Record<'_>) -> Result<(), String>,
    ) -> Result<usize, String>;

    /// Where the record at this offset is, as the format's users count.
    fn place(&self, offset: u64) -> Place {
        Place::Offset(offset)
    }
}

enum AnyFormat {
    Trace(Lines),
    Pcap(Pcap),
    Pcapng(Pcapng),
}

/// Reads a trace, pcap or pcapng, gzipped or not. The content decides, never the name.
pub struct Reader<'a> {
    name: String,
    window: Window<'a>,
    format: AnyFormat,
    ended: bool,
}

impl<'a> Reader<'a> {
    /// Reads enough to know the format. Errors call the input `name`.
    pub fn new(name: &str, source: impl Read + Send + 'a) -> Result<Reader<'a>, Error> {
        let error = |cause: String| Error { input: name.into(), place: Place::Whole, cause };
        let unreadable = |failure| error(describe(&failure));
        let mut window = Window::new(source);
        if window.magic().map_err(unreadable)?.starts_with(GZIP_MAGIC) {
            window = window.gunzip();
        }
        let magic = window.magic().map_err(unreadable)?;
        if let Some((_, advice)) = OTHER_MAGIC.iter().find(|(other, _)| magic.starts_with(other)) {
            return Err(error((*advice).into()));
        }
        let format = (Pcap::for_magic(magic).map(AnyFormat::Pcap))
            .or_else(|| Pcapng::for_magic(magic).map(AnyFormat::Pcapng))
            .unwrap_or(AnyFormat::Trace(Lines::default()));
        if !matches!(format, AnyFormat::Trace(_)) {
            window.read_size = CAPTURE_READ_SIZE;
        }
        Ok(Reader { name: name.into(), window: Utf16::decoding(window), format, ended: false })
    }

    /// Whether this is pcap or pcapng, and so records arrivals only.
    pub fn is_capture(&self) -> bool {
        !matches!(self.format, AnyFormat::Trace(_))
    }

    /// Hands every whole record that has come to `accept`, and says whether more may follow.
    ///
    /// It waits for the source only while it has no record to give, so a caller that acts after
    /// each call keeps up with a pipe. If `accept` refuses a record, the error has its place.
    pub fn read_some(
        &mut self,
        mut accept: impl FnMut(Record<'_>) -> Result<(), String>,
    ) -> Result<bool, Error> {
        let Reader { name, window, format, ended } = self;
        match format {
            AnyFormat::Trace(format) => read_some(format, window, ended, &mut accept),
            AnyFormat::Pcap(format) => read_some(format, window, ended, &mut accept),
            AnyFormat::Pcapng(format) => read_some(format, window, ended, &mut accept),
        }
        .map_err(|(place, cause)| Error { input: name.clone(), place, cause })
    }
}

fn read_some(
    format: &mut impl Format,
    window: &mut Window<'_>,
    ended: &mut bool,
    accept: &mut impl FnMut(Record<'_>) -> Result<(), String>,
) -> Result<bool, (Place, String)> {
    let began = window.offset();
    loop {
        let cause = match format.record(window.bytes(), *ended, accept) {
            Ok(size @ 1..) => {
                window.consume(size);
                continue;
            }
            Ok(0) if *ended && window.bytes().is_empty() => return Ok(false),
            Ok(0) if *ended => format!(
                "the file is cut off (truncated) {} bytes into this record",
                window.bytes().len()
            ),
            Ok(0) if window.offset() > began => return Ok(true),
            Ok(0) => match window.fill() {
                Ok(more) => {
                    *ended = !more;
                    continue;
                }
                Err(failure) => describe(&failure),
            },
            Err(cause) => cause,
        };
        return Err((format.place(window.offset()), cause));
    }
}

fn describe(failure: &io::Error) -> String {
    match failure.kind() {
        ErrorKind::UnexpectedEof => "the gzip stream is cut off (truncated)".into(),
        _ => format!("cannot read: {failure}"),
    }
}
