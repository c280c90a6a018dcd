//! Why a packet was dropped, in words that every source shares.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Type, ValueError};

macro_rules! reasons {
    ($($variant:ident $word:literal $meaning:literal;)*) => {
        /// Why a packet left nowhere, or a port could not send its copy.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum DropReason {
            $(#[doc = $meaning] #[serde(rename = $word)] $variant,)*
        }

        /// For the other Varanus crates; not promised to programs.
        #[doc(hidden)]
        impl DropReason {
            pub const ALL: &[DropReason] = &[$(DropReason::$variant),*];

            pub const fn word(self) -> &'static str {
                [$($word),*][self as usize]
            }

            pub const fn meaning(self) -> &'static str {
                [$($meaning),*][self as usize]
            }

            pub const fn code(self) -> u8 {
                self as u8
            }

            pub fn from_code(code: u8) -> Option<DropReason> {
                DropReason::ALL.get(usize::from(code)).copied()
            }
        }
    };
}

// A reason's place here is its code on the wire: add new ones at the end.
reasons! {
    Rule "rule" "A flow or a filter said to drop it.";
    Miss "miss" "No flow matched it.";
    Meter "meter" "It was over a meter's or a policer's rate.";
    Ttl "ttl" "Its time to live ran out.";
    TooBig "too_big" "It was larger than the port's MTU.";
    LinkDown "link_down" "The port or its link was down.";
    NoRoute "no_route" "There was no route to its destination.";
    Neighbour "neighbour" "The next hop's link address could not be found.";
    QueueFull "queue_full" "A queue had no room for it.";
    Malformed "malformed" "A header or a checksum was wrong.";
    Other "other" "None of the others, or the source did not say.";
}

impl FromStr for DropReason {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<DropReason, ValueError> {
        let mut reasons = DropReason::ALL.iter().copied();
        reasons.find(|reason| reason.word().eq_ignore_ascii_case(text)).ok_or_else(|| {
            let words: Vec<_> = DropReason::ALL.iter().map(|reason| reason.word()).collect();
            let error = ValueError::not_a(Type::DropReason, text);
            ValueError(format!("{error}; the reasons are {}", words.join(", ")))
        })
    }
}

impl fmt::Display for DropReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.word())
    }
}
