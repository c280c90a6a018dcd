//! One reader for every format.

use std::io::Read;

use crate::capture::{Pcap, Pcapng};
use crate::error::{Error, Place};
use crate::record::{Record, describe, read_some};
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
