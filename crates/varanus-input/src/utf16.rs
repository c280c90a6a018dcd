//! UTF-16 text as UTF-8. It is what `>` writes in Windows PowerShell.

use std::io::{self, Cursor, Read};

use crate::window::Window;

const HIGH_SURROGATES: std::ops::Range<u16> = 0xd800..0xdc00;

/// Decodes a source that begins with a UTF-16 byte-order mark.
pub(crate) struct Utf16<'a> {
    window: Window<'a>,
    unit: fn([u8; 2]) -> u16,
    decoded: Cursor<String>,
}

/// How to read the code units of text with this beginning, if it is UTF-16.
fn byte_order(start: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match start {
        [0xff, 0xfe, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn units(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Vec<u16> {
    bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect()
}

/// A whole file's text, from UTF-8 or UTF-16. What is not valid becomes U+FFFD.
pub fn decode_text(bytes: &[u8]) -> String {
    match byte_order(bytes) {
        Some(unit) => String::from_utf16_lossy(&units(bytes, unit)),
        None => String::from_utf8_lossy(bytes).into_owned(),
    }
}

impl<'a> Utf16<'a> {
    /// The same window, unless its bytes are UTF-16.
    pub fn decoding(window: Window<'a>) -> Window<'a> {
        match byte_order(window.bytes()) {
            Some(unit) => Window::new(Utf16 { window, unit, decoded: Cursor::default() }),
            None => window,
        }
    }
}

impl Read for Utf16<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if let count @ 1.. = self.decoded.read(buffer)? {
                return Ok(count);
            }
            let mut units = units(self.window.bytes(), self.unit);
            units.pop_if(|last| HIGH_SURROGATES.contains(last));
            self.window.consume(2 * units.len());
            self.decoded = Cursor::new(String::from_utf16_lossy(&units));
            if units.is_empty() && !self.window.fill()? {
                return match self.window.bytes() {
                    [] => Ok(0),
                    _ => Err(io::Error::other("the UTF-16 text ends inside a character")),
                };
            }
        }
    }
}
