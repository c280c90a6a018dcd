//! Offsets and enumerations from the kernel's description of its own types.
//!
//! aya relocates the programs against the kernel's BTF, but neither shows its types nor reads a
//! module's. The format is in the kernel's `Documentation/bpf/btf.rst`.

const MAGIC: [u8; 2] = [0x9f, 0xeb];
const TYPE_HEADER: usize = 12;
const MEMBER: usize = 12;
/// More anonymous members than any structure has.
const MOST_VISITS: usize = 64;

const STRUCT: u32 = 4;
const UNION: u32 = 5;
const ENUM: u32 = 6;

struct Type<'a> {
    name: u32,
    kind: u32,
    has_bit_fields: bool,
    size: u32,
    items: &'a [u8],
}

/// The kernel's types, and perhaps a module's, which continue their numbering.
#[derive(Default)]
pub struct Types<'a> {
    types: Vec<Type<'a>>,
    strings: Vec<&'a [u8]>,
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

impl<'a> Types<'a> {
    /// Adds the types of a file: the kernel's first. `None` if it is not little-endian BTF.
    pub fn add(&mut self, file: &'a [u8]) -> Option<()> {
        let body = file.get(word(file, 4)? as usize..).filter(|_| file.starts_with(&MAGIC))?;
        let section =
            |at| body.get(word(file, at)? as usize..)?.get(..word(file, at + 4)? as usize);
        let mut rest = section(8)?;
        self.strings.push(section(16)?);
        while !rest.is_empty() {
            let info = word(rest, 4)?;
            let (kind, count) = (info >> 24 & 0x1f, info as usize & 0xffff);
            let length = match kind {
                // An integer, a variable or a declaration's tag; an array.
                1 | 14 | 17 => 4,
                3 => 12,
                // A function's parameters; a section's variables, or a 64-bit enumeration.
                ENUM | 13 => 8 * count,
                STRUCT | UNION | 15 | 19 => 12 * count,
                2 | 7..=12 | 16 | 18 => 0,
                _ => return None,
            };
            let (name, size) = (word(rest, 0)?, word(rest, 8)?);
            let (items, after) = rest[TYPE_HEADER..].split_at_checked(length)?;
            self.types.push(Type { name, kind, has_bit_fields: info >> 31 == 1, size, items });
            rest = after;
        }
        Some(())
    }

    fn string(&self, offset: u32) -> Option<&'a [u8]> {
        let mut offset = offset as usize;
        for section in &self.strings {
            match section.get(offset..) {
                Some(rest) if !rest.is_empty() => return rest.split(|&byte| byte == 0).next(),
                _ => offset -= section.len(),
            }
        }
        None
    }

    fn find(&self, kind: u32, name: &str) -> Option<&Type<'a>> {
        // From the end, so that a module's type hides the kernel's of the same name.
        self.types
            .iter()
            .rfind(|it| it.kind == kind && self.string(it.name) == Some(name.as_bytes()))
    }

    /// The size of a structure.
    pub fn size(&self, structure: &str) -> Option<u32> {
        Some(self.find(STRUCT, structure)?.size)
    }

    /// The offset in bytes of a member, such as `phy.in_port`.
    pub fn offset(&self, structure: &str, path: &str) -> Option<u32> {
        let (mut within, mut bits) = (self.find(STRUCT, structure), 0u32);
        for name in path.split('.') {
            let (offset, inner) = self.member(within?, name, &mut { MOST_VISITS })?;
            (within, bits) = (inner, bits.checked_add(offset)?);
        }
        Some(bits / 8)
    }

    /// `visits` bounds the search of anonymous members, which a damaged file could make circular.
    fn member(
        &self,
        of: &Type<'a>,
        name: &str,
        visits: &mut usize,
    ) -> Option<(u32, Option<&Type<'a>>)> {
        *visits = visits.checked_sub(1).filter(|_| matches!(of.kind, STRUCT | UNION))?;
        of.items.chunks_exact(MEMBER).find_map(|member| {
            let bits = word(member, 8)? & if of.has_bit_fields { 0x00ff_ffff } else { u32::MAX };
            let inner = self.types.get((word(member, 4)? as usize).checked_sub(1)?);
            match self.string(word(member, 0)?)? {
                b"" => {
                    let (offset, inner) = self.member(inner?, name, visits)?;
                    Some((bits.checked_add(offset)?, inner))
                }
                found => (found == name.as_bytes()).then_some((bits, inner)),
            }
        })
    }

    /// The values and names of an enumeration.
    pub fn enumeration(&self, name: &str) -> Option<Vec<(u32, &'a str)>> {
        let item =
            |item| Some((word(item, 4)?, str::from_utf8(self.string(word(item, 0)?)?).ok()?));
        self.find(ENUM, name)?.items.chunks_exact(8).map(item).collect()
    }
}
