//! Functions of coordinates.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use serde::{Deserialize, Serialize};

use super::udf::{CallArguments, SqlFunction, check_types_after_name};
use crate::analytics::spatial::{Crs, RegionSet};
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

/// As [`Locate`], given an easting, a northing and their coordinate system.
#[derive(Debug, Serialize, Deserialize)]
pub struct LocateXy(pub Locate);

impl LocateXy {
    fn crs(literal: Option<&ScalarValue>) -> Result<Arc<Crs>> {
        let Some(name) = literal else {
            return Err(Error::usage(
                "the last argument of locate_xy() must be a literal, such as 'EPSG:2263'",
            ));
        };
        let crs = Crs::named(&name.to_string()).map_err(|error| Error::usage(error.message))?;
        // A function has no way to warn.
        match crs.warning() {
            Some(doubt) => Err(Error::usage(doubt)),
            None => Ok(crs),
        }
    }
}

impl SqlFunction for LocateXy {
    const NAME: &'static str = "locate_xy";

    fn argument_count(&self) -> usize {
        4
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        let before_crs = arguments.get(..3).unwrap_or(arguments);
        check_types_after_name(Self::NAME, before_crs, "numbers", DataType::is_numeric)?;
        Ok(TEXT)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let region_set = self.0.region_set(&arguments.leading_name()?)?;
        let crs = LocateXy::crs(arguments.literal(3))?;
        let regions = region_set.locate_xy(&arguments.doubles(1)?, &arguments.doubles(2)?, &crs);
        Ok(Arc::new(regions))
    }

    fn check_literals(&self, literals: &[Option<&ScalarValue>]) -> Result<()> {
        if let [_, _, _, crs @ Some(_)] = literals {
            LocateXy::crs(*crs)?;
        }
        self.0.check_literals(literals)
    }

    fn identity(&self) -> String {
        format!("Xy{}", self.0.identity())
    }
}
