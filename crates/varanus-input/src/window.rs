//! A buffer of the bytes that have been read but not yet used.

use std::io::{self, Cursor, ErrorKind, Read};

/// What one read of a capture asks for. With its batch, it stays in the second-level cache.
pub(crate) const CAPTURE_READ_SIZE: usize = 128 << 10;
/// The same for anything else: a trace's passages are some fifty times the size of their text.
const TEXT_READ_SIZE: usize = 16 << 10;

pub(crate) struct Window<'a> {
    source: Box<dyn Read + Send + 'a>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    offset: u64,
    pub read_size: usize,
}

impl<'a> Window<'a> {
    pub fn new(source: impl Read + Send + 'a) -> Window<'a> {
        let (source, buffer) = (Box::new(source), Vec::new());
        Window { source, buffer, start: 0, end: 0, offset: 0, read_size: TEXT_READ_SIZE }
    }

    /// All the bytes that have not been used, those still to come included.
    pub fn into_rest(self) -> impl Read + Send + 'a {
        Cursor::new(self.bytes().to_vec()).chain(self.source)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// How many bytes came before [`Window::bytes`].
    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn consume(&mut self, count: usize) {
        self.start += count;
        self.offset += count as u64;
    }

    /// Reads once, so it waits only if the source has nothing at all. False at the end.
    pub fn fill(&mut self) -> io::Result<bool> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        let limit = self.end + self.read_size;
        if self.buffer.len() < limit {
            self.buffer.resize(limit, 0);
        }
        loop {
            match self.source.read(&mut self.buffer[self.end..limit]) {
                Ok(count) => {
                    self.end += count;
                    return Ok(count > 0);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// The four bytes that tell formats apart, or all there are.
    pub fn magic(&mut self) -> io::Result<&[u8]> {
        while self.bytes().len() < 4 && self.fill()? {}
        Ok(&self.bytes()[..self.bytes().len().min(4)])
    }
}
