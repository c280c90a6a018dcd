//! One reader for every format.

use std::io::Read;

use crate::capture::{MAX_RECORD, Pcap, Pcapng, Vantage};
use crate::encoding;
use crate::error::{Error, Place};
use crate::record::{Format, Heading, Interface, Record, describe, read_some};
use crate::trace::Lines;
use crate::window::{CAPTURE_READ_SIZE, Window};

/// Files that people try, and what to do about each.
const OTHER_MAGIC: [(&[u8], &str); 3] = [
    (b"\xfd7zX", "this is xz data; pipe it through `xz -dc`"),
    (b"BZh", "this is bzip2 data; pipe it through `bzip2 -dc`"),
    (b"PK\x03\x04", "this is a zip archive; unpack it first"),
];

enum AnyFormat {
    Trace(Lines),
    Pcap(Pcap),
    Pcapng(Pcapng),
}

/// What the start of a capture says of it.
#[derive(Clone, Debug, Default)]
pub struct Survey {
    /// The interfaces that are described before the first packet.
    pub interfaces: Vec<Interface>,
    /// Whether the links, or the flags of the first packet, say which way packets were going.
    pub records_direction: bool,
}

/// Reads a trace, pcap or pcapng, compressed or not. The content decides, never the name.
pub struct Reader<'a> {
    name: String,
    window: Window<'a>,
    format: AnyFormat,
    is_compressed: bool,
    ended: bool,
}

impl<'a> Reader<'a> {
    /// Reads enough to know the format. Errors call the input `name`.
    pub fn new(name: &str, source: impl Read + Send + 'a) -> Result<Reader<'a>, Error> {
        let error = |cause: String| Error { input: name.into(), place: Place::Whole, cause };
        let unreadable = |failure| error(describe(&failure));
        let (mut window, is_compressed) =
            encoding::decompressed(Window::new(source)).map_err(unreadable)?;
        let magic = window.magic().map_err(unreadable)?;
        if let Some((_, advice)) = OTHER_MAGIC.iter().find(|(other, _)| magic.starts_with(other)) {
            return Err(error((*advice).into()));
        }
        let format = (Pcap::for_magic(magic).map(AnyFormat::Pcap))
            .or_else(|| Pcapng::for_magic(magic).map(AnyFormat::Pcapng))
            .unwrap_or(AnyFormat::Trace(Lines::default()));
        match format {
            AnyFormat::Trace(_) => window = encoding::as_utf8(window),
            _ => window.read_size = CAPTURE_READ_SIZE,
        }
        Ok(Reader { name: name.into(), window, format, is_compressed, ended: false })
    }

    /// Looks at the start of a capture, and uses none of it up. It waits for an interface, and for
    /// the first packet only if `records_direction` is wanted and depends on it.
    pub fn survey(&mut self, wants_direction: bool) -> Result<Survey, Error> {
        match &self.format {
            AnyFormat::Trace(_) => Ok(Survey::default()),
            AnyFormat::Pcap(format) => survey(format.clone(), &mut self.window, false),
            AnyFormat::Pcapng(format) => survey(format.clone(), &mut self.window, wants_direction),
        }
        .map_err(|(place, cause)| Error { input: self.name.clone(), place, cause })
    }

    /// Whether this is pcap or pcapng.
    pub fn is_capture(&self) -> bool {
        !matches!(self.format, AnyFormat::Trace(_))
    }

    /// Whether all that was read from the source has been handed out, so that a silent source has
    /// nothing more to tell. Of a compressed one that is never known.
    pub fn is_drained(&self) -> bool {
        !self.is_compressed && self.window.bytes().is_empty()
    }

    /// Hands every whole record that has come to `accept`, and says whether more may follow.
    ///
    /// It waits for the source only while it has no record to give, so a caller that acts after
    /// each call keeps up with a pipe. If `accept` refuses a record, the error has its place.
    pub fn read_some(
        &mut self,
        mut accept: impl FnMut(Record<'_>) -> Result<(), String>,
    ) -> Result<bool, Error> {
        let Reader { name, window, format, ended, .. } = self;
        match format {
            AnyFormat::Trace(format) => read_some(format, window, ended, &mut accept),
            AnyFormat::Pcap(format) => read_some(format, window, ended, &mut accept),
            AnyFormat::Pcapng(format) => read_some(format, window, ended, &mut accept),
        }
        .map_err(|(place, cause)| Error { input: name.clone(), place, cause })
    }
}

/// A fault before the first packet is given at once, since nothing could be played before it.
fn survey(
    mut format: impl Format,
    window: &mut Window<'_>,
    waits_for_packet: bool,
) -> Result<Survey, (Place, String)> {
    let (mut survey, mut offset, mut has_packet) = (Survey::default(), 0, false);
    while !has_packet && offset < MAX_RECORD {
        let size = format.record(&window.bytes()[offset..], false, &mut |record| {
            match record {
                Record::Interface(interface) => {
                    // A new section begins again.
                    survey.interfaces.truncate(interface.port.number() as usize - 1);
                    survey.interfaces.push(interface.clone());
                    survey.records_direction |= interface.link.is_some_and(Vantage::has_heading);
                }
                Record::Packet(packet) => {
                    survey.records_direction |= packet.heading != Heading::Unknown;
                    has_packet = true;
                }
                _ => {}
            }
            Ok(())
        });
        let place = Place::Offset(offset as u64);
        let size = size.map_err(|cause| (place, cause))?;
        offset += size;
        let has_enough = !waits_for_packet && !survey.interfaces.is_empty();
        if size == 0 && (has_enough || !window.fill().map_err(|it| (place, describe(&it)))?) {
            break;
        }
    }
    Ok(survey)
}
