//! The names of switches, as values.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;
use std::sync::{LazyLock, PoisonError, RwLock};

use serde::{Deserialize, Serialize};

use crate::ValueError;
use crate::tree::MAX_NAME;

/// A name is kept for good, so that a value can be copied. This bounds what they all take.
const MAX_NAMES: usize = 65_536;

#[derive(Default)]
struct Known {
    by_number: Vec<SwitchName>,
    by_text: HashMap<&'static str, SwitchName>,
}

static KNOWN: LazyLock<RwLock<Known>> = LazyLock::new(RwLock::default);

/// The name of a switch: the value of the field `switch`. It has 1 to 255 bytes.
///
/// ```
/// # use ofpp_wire::SwitchName;
/// let edge: SwitchName = "s1".parse().unwrap();
/// assert!(edge == "s1" && edge.as_str().len() == 2);
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct SwitchName(&'static (Box<str>, u32));

impl SwitchName {
    /// Its text.
    pub fn as_str(&self) -> &str {
        &self.0.0
    }
}

/// For the other Varanus crates; not promised to programs.
#[doc(hidden)]
impl SwitchName {
    /// A number that stands for it in this process alone.
    pub fn number(self) -> u32 {
        self.0.1
    }

    pub fn from_number(number: u32) -> Option<SwitchName> {
        KNOWN.read().unwrap_or_else(PoisonError::into_inner).by_number.get(number as usize).copied()
    }
}

impl FromStr for SwitchName {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<SwitchName, ValueError> {
        if !(1..=MAX_NAME).contains(&text.len()) || text.contains(char::is_control) {
            return Err(ValueError(format!(
                "a switch's name has 1 to {MAX_NAME} bytes, and no control character"
            )));
        }
        let mut known = KNOWN.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(&name) = known.by_text.get(text) {
            return Ok(name);
        }
        if known.by_number.len() == MAX_NAMES {
            return Err(ValueError(format!("a program can name at most {MAX_NAMES} switches")));
        }
        let name = SwitchName(Box::leak(Box::new((text.into(), known.by_number.len() as u32))));
        known.by_number.push(name);
        known.by_text.insert(&name.0.0, name);
        Ok(name)
    }
}

impl TryFrom<String> for SwitchName {
    type Error = ValueError;

    fn try_from(text: String) -> Result<SwitchName, ValueError> {
        text.parse()
    }
}

impl From<SwitchName> for String {
    fn from(name: SwitchName) -> String {
        name.as_str().into()
    }
}

impl PartialEq<&str> for SwitchName {
    fn eq(&self, text: &&str) -> bool {
        self.as_str() == *text
    }
}

impl fmt::Display for SwitchName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for SwitchName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}
