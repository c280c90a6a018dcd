//! Whether the switches' clocks agree.

use std::fmt;
use std::time::Duration;

use ofpp_wire::DurationText;

/// How far a clock is ahead of ours, in nanoseconds. It was read between our asking and its answer,
/// so the truth lies between the two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offset {
    /// If it was read as the answer came.
    pub least: i128,
    /// If it was read as we asked.
    pub most: i128,
}

/// Two clocks that are surely further apart than they should be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Disagreement {
    ahead: String,
    behind: String,
    by: Duration,
    skew: Duration,
}

/// The two that are furthest apart, if even the kindest reading puts them more than the skew apart.
pub fn disagreement(clocks: &[(&str, Offset)], skew: Duration) -> Option<Disagreement> {
    let (ahead, early) = clocks.iter().max_by_key(|(_, offset)| offset.least)?;
    let (behind, late) = clocks.iter().min_by_key(|(_, offset)| offset.most)?;
    let by = Duration::from_nanos(u64::try_from(early.least - late.most).ok()?);
    (by > skew + crate::RESOLUTION).then(|| Disagreement {
        ahead: (*ahead).into(),
        behind: (*behind).into(),
        by,
        skew,
    })
}

impl fmt::Display for Disagreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Disagreement { ahead, behind, by, skew } = self;
        let (by, skew) =
            (DurationText(Duration::from_micros(by.as_micros() as u64)), DurationText(*skew));
        write!(
            f,
            "the clock of {ahead} is at least {by} ahead of that of {behind}, but the skew is taken \
             to be at most {skew}; synchronise them, or raise the bound"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_answer_is_not_taken_for_a_wrong_clock() {
        let millis =
            |least: i128, most: i128| Offset { least: least * 1_000_000, most: most * 1_000_000 };
        let judge =
            |far| disagreement(&[("s1", millis(-1, 1)), ("s2", far)], Duration::from_millis(10));
        assert_eq!(judge(millis(-200, 300)), None);
        assert_eq!(judge(millis(11, 40)), None);
        let behind = judge(millis(-60, -31)).unwrap().to_string();
        assert!(
            behind.starts_with("the clock of s1 is at least 30ms ahead of that of s2"),
            "{behind}"
        );
    }
}
