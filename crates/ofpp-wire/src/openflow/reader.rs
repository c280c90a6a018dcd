//! Reading bytes with the bounds checked.

/// Why bytes are not a message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}, at byte {offset}")]
pub struct DecodeError {
    offset: usize,
    cause: String,
}

/// The unread part of a message, and where in the message it begins.
pub struct Reader<'a> {
    rest: &'a [u8],
    offset: usize,
}

macro_rules! big_endian {
    ($($type:ident),*) => {$(
        #[inline]
        pub fn $type(&mut self) -> Result<$type, DecodeError> {
            self.array().map($type::from_be_bytes)
        }
    )*};
}

#[expect(missing_docs)]
impl<'a> Reader<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Reader<'a> {
        Reader { rest: bytes, offset: 0 }
    }

    #[cold]
    pub fn error(&self, cause: impl Into<String>) -> DecodeError {
        DecodeError { offset: self.offset, cause: cause.into() }
    }

    #[inline]
    pub fn take(&mut self, count: usize) -> Result<&'a [u8], DecodeError> {
        let Some((taken, rest)) = self.rest.split_at_checked(count) else {
            let left = self.rest.len();
            return Err(self.error(format!("it is cut short: {left} of {count} bytes are there")));
        };
        self.rest = rest;
        self.offset += count;
        Ok(taken)
    }

    /// A reader for the next `count` bytes alone.
    pub fn part(&mut self, count: usize) -> Result<Reader<'a>, DecodeError> {
        let offset = self.offset;
        self.take(count).map(|rest| Reader { rest, offset })
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let mut array = [0; N];
        array.copy_from_slice(self.take(N)?);
        Ok(array)
    }

    big_endian!(u8, u16, u32);

    #[inline]
    pub fn rest(&mut self) -> &'a [u8] {
        self.offset += self.rest.len();
        std::mem::take(&mut self.rest)
    }

    /// Reads items until no byte is left.
    pub fn until_end<T>(
        &mut self,
        read: impl Fn(&mut Reader<'a>) -> Result<T, DecodeError>,
    ) -> Result<Vec<T>, DecodeError> {
        std::iter::from_fn(|| (!self.rest.is_empty()).then(|| read(self))).collect()
    }
    /// What is left, which stays unread.
    #[inline]
    pub fn unread(&self) -> &'a [u8] {
        self.rest
    }

    pub fn finish(&self) -> Result<(), DecodeError> {
        match self.rest.len() {
            0 => Ok(()),
            extra => Err(self.error(format!("{extra} bytes follow its end"))),
        }
    }
}
