//! Runs a pipeline's tables in order, after checking all that can be checked without writing.

mod amend;
mod check;
mod execute;
mod failure;
pub mod health;
mod unfinished;
mod upstream;

use std::collections::BTreeMap;

pub use self::amend::Propagation;
pub use self::unfinished::Unfinished;
use crate::base::table_name::TableName;
use crate::pipeline::TableSpec;
use crate::run::{Run, Shapes};
use crate::{bronze, gold};

/// The tables of one run, checked and ready to be executed.
pub struct Workflow<'a> {
    run: &'a Run,
    /// Each comes after those that it reads.
    tables: Vec<&'a TableSpec>,
    /// Bronze is planned while checking, as that is how its columns become known.
    bronze_plans: BTreeMap<&'a TableName, bronze::Plan<'a>>,
    gold_outlines: BTreeMap<&'a TableName, gold::CheckedOutline>,
    /// The columns that each table has, or will have.
    pub shapes: Shapes,
}
