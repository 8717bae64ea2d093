//! The keys that a file of a keyed table lies between. This is part of the lake format.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD as BASE64;
use serde::{Deserialize, Serialize};

/// A key as `SortKeys` spells it. The empty one comes before all others.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct KeyBytes(pub Vec<u8>);

/// Both ends are included.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeySpan {
    pub first: KeyBytes,
    pub last: KeyBytes,
}

impl KeySpan {
    /// Holds every key, and so tells nothing of any. Each starts with the byte 0 or 1.
    pub fn everything() -> KeySpan {
        KeySpan {
            first: KeyBytes::default(),
            last: KeyBytes(vec![u8::MAX]),
        }
    }

    /// `None` when there are no keys.
    pub fn of<'a>(mut keys: impl Iterator<Item = &'a [u8]>) -> Option<KeySpan> {
        let mut first = keys.next()?;
        let mut last = first;
        for key in keys {
            if key > last {
                last = key;
            } else if key < first {
                first = key;
            }
        }
        Some(KeySpan {
            first: KeyBytes(first.to_vec()),
            last: KeyBytes(last.to_vec()),
        })
    }

    pub fn include(&mut self, other: &KeySpan) {
        if other.first < self.first {
            self.first = other.first.clone();
        }
        if other.last > self.last {
            self.last = other.last.clone();
        }
    }
}

impl AsRef<[u8]> for KeyBytes {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl From<KeyBytes> for String {
    fn from(key: KeyBytes) -> String {
        BASE64.encode(key.0)
    }
}

impl TryFrom<String> for KeyBytes {
    type Error = base64::DecodeError;

    fn try_from(text: String) -> Result<KeyBytes, Self::Error> {
        BASE64.decode(text).map(KeyBytes)
    }
}

/// As a file's tag holds it.
impl fmt::Display for KeySpan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} {}",
            BASE64.encode(&self.first.0),
            BASE64.encode(&self.last.0)
        )
    }
}

impl FromStr for KeySpan {
    type Err = base64::DecodeError;

    fn from_str(text: &str) -> Result<KeySpan, Self::Err> {
        let (first, last) = text.split_once(' ').unwrap_or((text, text));
        Ok(KeySpan {
            first: KeyBytes(BASE64.decode(first)?),
            last: KeyBytes(BASE64.decode(last)?),
        })
    }
}
