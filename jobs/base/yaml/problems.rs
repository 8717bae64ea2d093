//! The mistakes found in YAML files, each once and in the order of their places.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt::Display;

use super::node::Place;
use crate::base::error::{Error, Result};

#[derive(Default)]
pub struct Problems(RefCell<BTreeSet<(Place, String)>>);

impl Problems {
    pub fn add(&self, place: &Place, message: impl Display) {
        let problem = (place.clone(), message.to_string());
        self.0.borrow_mut().insert(problem);
    }

    pub fn absorb(&self, other: Problems) {
        self.0.borrow_mut().extend(other.0.into_inner());
    }

    pub fn count(&self) -> usize {
        self.0.borrow().len()
    }

    pub fn into_result(self) -> Result<()> {
        let problems = self.0.into_inner();
        let lines: Vec<String> = problems
            .iter()
            .map(|(place, message)| format!("{place}: {message}"))
            .collect();
        let list = lines.join("\n");
        match lines.len() {
            0 => Ok(()),
            1 => Err(Error::usage(list)),
            count => Err(Error::usage(format!("{count} mistakes:\n{list}"))),
        }
    }
}
