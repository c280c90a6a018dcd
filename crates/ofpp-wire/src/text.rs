//! What reading any kind of value from text needs.

use crate::Type;

pub(crate) fn parse_number(text: &str) -> Option<u64> {
    let (digits, radix) = match text.get(..2) {
        Some("0x" | "0X") => (&text[2..], 16),
        _ => (text, 10),
    };
    // `from_str_radix` alone would take a leading `+`.
    let all_digits = digits.chars().all(|c| c.is_digit(radix));
    u64::from_str_radix(digits, radix).ok().filter(|_| all_digits)
}

/// Text that is not a value of the type wanted, or a value that does not fit.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ValueError(pub(crate) String);

impl ValueError {
    pub(crate) fn not_a(wanted: Type, text: &str) -> ValueError {
        let article = if wanted == Type::Ip { "an" } else { "a" };
        let shown: String = text.chars().take(64).flat_map(char::escape_debug).collect();
        ValueError(format!("`{shown}` is not {article} {wanted}"))
    }
}
