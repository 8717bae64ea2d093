//! What a rule does with a row that fails it.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Action {
    Reject,
    Warn,
    Fail,
}

impl Action {
    /// In the order of the variants.
    pub(super) const NAMED: [(&str, Action); 3] = [
        ("reject", Action::Reject),
        ("warn", Action::Warn),
        ("fail", Action::Fail),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }
}
