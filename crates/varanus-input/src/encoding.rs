//! Compression, and UTF-16, which is what `>` writes in Windows PowerShell.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytes;
use flate2::read::MultiGzDecoder;
use lz4_flex::frame::FrameDecoder;

use crate::window::Window;

/// A whole file's text, from UTF-8 or UTF-16. What is not valid becomes U+FFFD.
pub fn decode_text(bytes: &[u8]) -> String {
    UTF_8.decode(bytes).0.into_owned()
}

/// The same window, unless its text is UTF-16.
pub(crate) fn as_utf8(window: Window<'_>) -> Window<'_> {
    match Encoding::for_bom(window.bytes()) {
        Some((encoding, _)) if encoding != UTF_8 => {
            Window::new(DecodeReaderBytes::new(window.into_rest()))
        }
        _ => window,
    }
}

/// The same window, unless it is compressed in a way that Wireshark reads; and whether it is.
pub(crate) fn decompressed(mut window: Window<'_>) -> io::Result<(Window<'_>, bool)> {
    let unpacked = match window.magic()? {
        [0x1f, 0x8b, ..] => Window::new(MultiGzDecoder::new(window.into_rest())),
        // The second is a frame to skip, with which `pzstd` begins.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
            Window::new(zstd::Decoder::new(window.into_rest())?)
        }
        [0x04, 0x22, 0x4d, 0x18] => {
            Window::new(Lz4(FrameDecoder::new(BufReader::new(window.into_rest()))))
        }
        _ => return Ok((window, false)),
    };
    Ok((unpacked, true))
}

/// Goes on past the end of a frame, where the decoder stops.
struct Lz4<R: Read>(FrameDecoder<BufReader<R>>);

impl<R: Read> Read for Lz4<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.0.read(buffer)?;
            if count > 0 || self.0.get_mut().fill_buf()?.is_empty() {
                return Ok(count);
            }
        }
    }
}
