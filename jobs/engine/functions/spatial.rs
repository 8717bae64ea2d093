//! Functions of coordinates.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use serde::{Deserialize, Serialize};

use super::udf::{CallArguments, SqlFunction, check_types_after_name};
use crate::analytics::spatial::RegionSet;
use crate::base::error::{Error, Result};
use crate::base::text::unknown;
use crate::base::values::TEXT;

/// Region sets by name.
pub type RegionSets = BTreeMap<String, Arc<RegionSet>>;

/// The region that holds a point, given the name of a region set and two coordinates.
#[derive(Debug, Serialize, Deserialize)]
pub struct Locate(pub RegionSets);

impl Locate {
    fn region_set(&self, name: &str) -> Result<&RegionSet> {
        match self.0.get(name) {
            Some(region_set) => Ok(region_set),
            None => Err(Error::usage(unknown("region layer", name, self.0.keys()))),
        }
    }
}

impl SqlFunction for Locate {
    const NAME: &'static str = "locate";

    fn argument_count(&self) -> usize {
        3
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        check_types_after_name(Self::NAME, arguments, "numbers", DataType::is_numeric)?;
        Ok(TEXT)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let region_set = self.region_set(&arguments.leading_name()?)?;
        let regions = region_set.locate(&arguments.doubles(1)?, &arguments.doubles(2)?);
        Ok(Arc::new(regions))
    }

    fn check_literals(&self, literals: &[Option<&ScalarValue>]) -> Result<()> {
        if let [Some(name), ..] = literals {
            self.region_set(&name.to_string())?;
        }
        Ok(())
    }

    /// The names stand for the shapes, which may be large.
    fn identity(&self) -> String {
        format!("Locate{:?}", self.0.keys())
    }
}
