//! Runs a pipeline's tables in order, after checking all that can be checked without writing.

mod amend;
mod check;
mod compaction;
mod execute;
mod failure;
mod halt;
pub mod health;
mod unfinished;
mod upstream;

use std::collections::BTreeMap;

pub use self::amend::Propagation;
use self::halt::Halt;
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
    /// The tables that have failed, or whose first files are still arriving. What is built on them waits.
    halted: BTreeMap<TableName, Halt>,
    /// The columns that each table has, or will have.
    pub shapes: Shapes,
}
