//! Two things measured in turn, round after round.

use anyhow::Result;

use crate::spread::Spread;

/// A sample of each side from every round. There is at least one.
pub struct Pairs<T>(Vec<(T, T)>);

impl<T> Pairs<T> {
    /// The sides take turns to go first, so that a drift in the machine's speed favours neither.
    pub fn measure(
        rounds: u32,
        mut theirs: impl FnMut() -> Result<T>,
        mut ours: impl FnMut() -> Result<T>,
    ) -> Result<Pairs<T>> {
        let pair = |round: u32| {
            let early = round.is_multiple_of(2).then(&mut theirs).transpose()?;
            let ours = ours()?;
            Ok((early.map_or_else(&mut theirs, Ok)?, ours))
        };
        Pairs::together(rounds, pair)
    }

    /// For sides that are measured at the same time.
    pub fn together(rounds: u32, pair: impl FnMut(u32) -> Result<(T, T)>) -> Result<Pairs<T>> {
        (0..rounds.max(1)).map(pair).collect::<Result<_>>().map(Pairs)
    }

    pub fn first(&self) -> &(T, T) {
        &self.0[0]
    }

    pub fn into_first(mut self) -> (T, T) {
        self.0.swap_remove(0)
    }

    /// A figure from each round's pair.
    pub fn spread(&self, figure: impl Fn(&T, &T) -> f64) -> Spread {
        self.0.iter().map(|(theirs, ours)| figure(theirs, ours)).collect()
    }
}
