//! Why packets were dropped. The causes lie beside the passages, so that those cost no more.

use ofpp_wire::DropReason;

/// Why a packet or a copy was dropped, with the source's own words for it.
#[derive(Clone, Copy, Debug)]
pub struct DropCause {
    reason: DropReason,
    words: Words,
}

#[derive(Clone, Copy, Debug)]
enum Words {
    Text(&'static str),
    Numbers([u64; 2], fn([u64; 2]) -> String),
}

impl DropCause {
    /// A cause with fixed words, which may be empty.
    pub const fn new(reason: DropReason, words: &'static str) -> DropCause {
        DropCause { reason, words: Words::Text(words) }
    }

    /// A cause whose words are made from two numbers, but only if a match needs them.
    pub const fn numbered(
        reason: DropReason,
        numbers: [u64; 2],
        render: fn([u64; 2]) -> String,
    ) -> DropCause {
        DropCause { reason, words: Words::Numbers(numbers, render) }
    }

    /// The value of `dropReason`.
    pub const fn reason(self) -> DropReason {
        self.reason
    }

    /// The source's own words.
    pub fn words(self) -> String {
        match self.words {
            Words::Text(text) => text.into(),
            Words::Numbers(numbers, render) => render(numbers),
        }
    }
}

const NONE: u32 = u32::MAX;

/// Causes for some of the things in a list, by their places in it.
#[derive(Default)]
pub(super) struct Causes {
    /// For each place up to the last that has a cause, where that cause is.
    index: Vec<u32>,
    causes: Vec<DropCause>,
}

impl Causes {
    /// A place keeps its first cause.
    pub fn add(&mut self, place: u32, cause: DropCause) {
        let place = place as usize;
        if self.index.len() <= place {
            self.index.resize(place + 1, NONE);
        }
        if self.index[place] == NONE {
            self.index[place] = self.causes.len() as u32;
            self.causes.push(cause);
        }
    }

    pub fn get(&self, place: u32) -> Option<DropCause> {
        self.causes.get(*self.index.get(place as usize)? as usize).copied()
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.causes.is_empty()
    }

    pub fn clear(&mut self) {
        self.index.clear();
        self.causes.clear();
    }
}
