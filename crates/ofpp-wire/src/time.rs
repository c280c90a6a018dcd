//! Instants and durations, exact to the nanosecond.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

const SECOND: u64 = 1_000_000_000;

/// Largest first, so that a duration prints in the largest unit that holds it whole.
const UNITS: [(&str, u64); 5] =
    [("h", 3600 * SECOND), ("min", 60 * SECOND), ("s", SECOND), ("ms", 1_000_000), ("us", 1_000)];

/// An instant on the clock of a trace, a capture or a switch. It prints as exact decimal seconds.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Time(u64);

impl Time {
    /// So long earlier, or zero.
    #[doc(hidden)]
    pub fn before(self, span: Duration) -> Time {
        Time::ZERO + self.since(Time::ZERO + span)
    }

    /// The clock's origin.
    pub const ZERO: Time = Time(0);
    /// The last instant, 292 years after the origin.
    pub const MAX: Time = Time(i64::MAX as u64);

    /// The instant this many nanoseconds after the origin, or [`Time::MAX`] if that is earlier.
    pub const fn from_nanos(nanos: u64) -> Time {
        if nanos > Time::MAX.0 { Time::MAX } else { Time(nanos) }
    }

    /// Nanoseconds since the origin.
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    /// The time since an earlier instant, or zero.
    pub const fn since(self, earlier: Time) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

/// Stops at [`Time::MAX`].
impl std::ops::Add<Duration> for Time {
    type Output = Time;

    fn add(self, duration: Duration) -> Time {
        let nanos = u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX);
        Time::from_nanos(self.0.saturating_add(nanos))
    }
}

/// Reads decimal seconds, with an exponent or without.
impl FromStr for Time {
    type Err = TimeError;

    fn from_str(text: &str) -> Result<Time, TimeError> {
        scale_decimal(text, SECOND).map(Time)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = format!("{}.{:09}", self.0 / SECOND, self.0 % SECOND);
        f.pad(text.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}s")
    }
}

/// Why text is not a time or a duration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TimeError {
    /// Not a decimal number of zero or more.
    #[error("expected a number of zero or more, such as 10 or 0.5")]
    NotANumber,
    /// A unit that the language does not have.
    #[error("the units are us, ms, s, min and h")]
    UnknownUnit,
    /// Digits below a nanosecond.
    #[error("it is finer than a nanosecond")]
    TooFine,
    /// Past [`Time::MAX`].
    #[error("it is more than 292 years")]
    TooLarge,
}

/// Reads a duration as queries write it: `10`, `0.5s`, `100ms`.
pub fn parse_duration(text: &str) -> Result<Duration, TimeError> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = match &text[number.len()..] {
        "" => SECOND,
        unit => {
            let known = UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit));
            known.ok_or(TimeError::UnknownUnit)?.1
        }
    };
    scale_decimal(number.trim_end(), unit).map(Duration::from_nanos)
}

/// Prints a duration as queries write it.
#[derive(Clone, Copy, Debug)]
pub struct DurationText(pub Duration);

impl fmt::Display for DurationText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let length = Time::ZERO + self.0;
        match UNITS.iter().find(|(_, unit)| length.0 >= *unit && length.0.is_multiple_of(*unit)) {
            Some((name, unit)) => write!(f, "{}{name}", length.0 / unit),
            None => write!(f, "{length}s"),
        }
    }
}

/// Multiplies a decimal by a unit with no rounding, which floating point could not do.
fn scale_decimal(text: &str, unit: u64) -> Result<u64, TimeError> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let exponent: i32 = exponent.parse().map_err(|_| TimeError::NotANumber)?;
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let fraction = fraction.trim_end_matches('0');
    let digits = || whole.bytes().chain(fraction.bytes());
    if whole.is_empty() || !digits().all(|digit| digit.is_ascii_digit()) {
        return Err(TimeError::NotANumber);
    }
    let shift = i64::from(exponent) - fraction.len() as i64;
    let overflow = if whole.len() as i64 + i64::from(exponent) > 19 {
        TimeError::TooLarge
    } else {
        TimeError::TooFine
    };
    let scaled = digits()
        .try_fold(0u128, |sum, digit| sum.checked_mul(10)?.checked_add((digit - b'0').into()))
        .and_then(|number| number.checked_mul(unit.into()))
        .ok_or(overflow)?;
    if scaled == 0 {
        return Ok(0);
    }
    let power = u32::try_from(shift.unsigned_abs()).ok().and_then(|n| 10u128.checked_pow(n));
    let nanos = if shift >= 0 {
        power.and_then(|power| scaled.checked_mul(power)).ok_or(TimeError::TooLarge)?
    } else {
        scaled / power.filter(|&power| scaled.is_multiple_of(power)).ok_or(TimeError::TooFine)?
    };
    u64::try_from(nanos).ok().filter(|&nanos| nanos <= Time::MAX.0).ok_or(TimeError::TooLarge)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_keep_every_digit() {
        for text in ["0", "10", "1.5", "15.000000001", "1700000000.123456789"] {
            assert_eq!(text.parse::<Time>().unwrap().to_string(), text);
        }
        assert_eq!("1e-05".parse(), Ok(Time::from_nanos(10_000)));
        assert_eq!("1.50E+2".parse(), Ok(Time::from_nanos(150 * SECOND)));
    }

    #[test]
    fn a_time_that_cannot_be_held_exactly_is_refused() {
        assert_eq!("0.0000000001".parse::<Time>(), Err(TimeError::TooFine));
        assert_eq!("1e10".parse::<Time>(), Err(TimeError::TooLarge));
        assert_eq!("1e2000000000".parse::<Time>(), Err(TimeError::TooLarge));
        assert_eq!("-1".parse::<Time>(), Err(TimeError::NotANumber));
    }

    #[test]
    fn durations_print_in_the_largest_whole_unit() {
        for (text, printed) in
            [("10", "10s"), ("0.5", "500ms"), ("1.5h", "90min"), ("0.001US", "0.000000001s")]
        {
            assert_eq!(DurationText(parse_duration(text).unwrap()).to_string(), printed);
        }
        assert_eq!(parse_duration("3days"), Err(TimeError::UnknownUnit));
    }
}
