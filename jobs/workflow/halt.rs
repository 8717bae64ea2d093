//! A table that cannot go on stops the tables that are built on it, and no other.

use super::Workflow;
use crate::base::error::{Error, Result};
use crate::pipeline::TableSpec;

pub(super) enum Halt {
    /// The audit has the error already.
    Failed(Error),
    /// For this reason.
    Waiting(String),
}

impl Workflow<'_> {
    /// Why it must wait for one of its inputs.
    pub(super) fn halted_input(&self, spec: &TableSpec) -> Option<String> {
        spec.inputs.iter().find_map(|input| {
            Some(match self.halted.get(&input.owner())? {
                Halt::Failed(_) => format!("{} has failed", input.owner()),
                Halt::Waiting(reason) => reason.clone(),
            })
        })
    }

    /// Fails as the first table did that has failed so far, with the messages of all.
    pub fn check_none_failed(&self) -> Result<()> {
        let halts = self
            .tables
            .iter()
            .filter_map(|spec| self.halted.get(&spec.name));
        let errors = halts.filter_map(|halt| match halt {
            Halt::Failed(error) => Some(error.clone()),
            Halt::Waiting(_) => None,
        });
        let all = errors.reduce(|mut first, next| {
            first.message += &format!("\n{next}");
            first
        });
        all.map_or(Ok(()), Err)
    }
}
