//! Sets of fields. Most are constants, so a test against one compiles to a mask or two.

use ofpp_wire::{Field, Layer};

const WORDS: usize = Field::COUNT.div_ceil(64);

/// A set of fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FieldSet([u64; WORDS]);

/// Combines two sets word by word. A closure cannot be called in a constant.
macro_rules! combine {
    ($left:ident, $right:ident, |$a:ident, $b:ident| $word:expr) => {{
        let (mut words, mut index) = ([0; WORDS], 0);
        while index < WORDS {
            let ($a, $b) = ($left.0[index], $right.0[index]);
            words[index] = $word;
            index += 1;
        }
        FieldSet(words)
    }};
}

impl FieldSet {
    pub const ALL: FieldSet = {
        let mut words = [u64::MAX; WORDS];
        words[WORDS - 1] >>= 64 * WORDS - Field::COUNT;
        FieldSet(words)
    };

    pub const fn of(layers: &[Layer]) -> FieldSet {
        let (mut set, mut pair) = (FieldSet([0; WORDS]), 0);
        while pair < layers.len() * Field::COUNT {
            let field = Field::ALL[pair % Field::COUNT];
            if field.layer() as u8 == layers[pair / Field::COUNT] as u8 {
                set = set.union(FieldSet::only(field));
            }
            pair += 1;
        }
        set
    }

    pub const fn all(fields: &[Field]) -> FieldSet {
        match fields {
            [] => FieldSet([0; WORDS]),
            [first, rest @ ..] => FieldSet::only(*first).union(FieldSet::all(rest)),
        }
    }

    #[inline(always)]
    pub const fn has(&self, field: Field) -> bool {
        self.0[field as usize / 64] >> (field as usize % 64) & 1 == 1
    }

    #[inline(always)]
    pub const fn only(field: Field) -> FieldSet {
        let mut words = [0; WORDS];
        words[field as usize / 64] = 1 << (field as usize % 64);
        FieldSet(words)
    }

    #[inline(always)]
    pub const fn union(self, other: FieldSet) -> FieldSet {
        combine!(self, other, |a, b| a | b)
    }

    #[inline(always)]
    pub const fn intersection(self, other: FieldSet) -> FieldSet {
        combine!(self, other, |a, b| a & b)
    }

    #[inline(always)]
    pub const fn without(self, other: FieldSet) -> FieldSet {
        combine!(self, other, |a, b| a & !b)
    }

    #[inline(always)]
    pub const fn meets(self, other: FieldSet) -> bool {
        let (mut common, mut index) = (0, 0);
        while index < WORDS {
            common |= self.0[index] & other.0[index];
            index += 1;
        }
        common != 0
    }

    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = Field> {
        let of_word = move |word| crate::bits::each(self.0[word]).map(move |bit| 64 * word + bit);
        (0..WORDS).flat_map(of_word).map(|index| Field::ALL[index])
    }
}
