//! Our scalar SQL functions, one type each.
//!
//! To add one, implement [`SqlFunction`] for a new type and list the type in [`FUNCTIONS`]. Its
//! fields are its state, such as a zone, and travel with it to a cluster's executors.

pub mod bins;
pub mod calendar;
pub mod identity;
pub mod json;
pub mod numbers;
pub mod spatial;
pub mod text;
pub mod text_formats;
pub mod time_arithmetic;
mod udf;

use std::sync::Arc;

use chrono_tz::Tz;
use datafusion::logical_expr::ScalarUDF;

pub use self::spatial::RegionSets;
pub use self::udf::{CallArguments, SqlFunction};
use crate::base::error::{Error, Result};

const FUNCTIONS: &[&dyn ListedFunction] = &[
    &Listed::InSql(|_, region_sets| spatial::Locate(region_sets.clone())),
    &Listed::InSql(|_, region_sets| spatial::LocateXy(spatial::Locate(region_sets.clone()))),
    &Listed::InSql(|zone, _| calendar::PeriodStart(zone)),
    &Listed::InSql(|zone, _| calendar::PeriodNumber(zone)),
    &Listed::InSql(|_, _| json::IsJson),
    &Listed::InSql(|_, _| json::GetJsonObject),
    &Listed::InSql(|_, _| json::JsonArrayLength),
    &Listed::InSql(|_, _| json::JsonArrayItems),
    &Listed::InSql(|_, _| text_formats::HasFormat),
    &Listed::InSql(|_, _| identity::RowDigest),
    &Listed::InSql(|_, _| text::ValueText { hides: false }),
    &Listed::InSql(|_, _| text::QuotedText),
    &Listed::InSql(|_, _| text::ValueSpelling),
    &Listed::InSql(|_, _| text::ValueSize),
    &Listed::InSql(|_, _| text::TrimmedText),
    &Listed::InSql(|_, _| identity::RowHash),
    &Listed::InSql(|_, _| identity::NumberKey),
    &Listed::InSql(|_, _| identity::EditionOrder),
    &Listed::<bins::BinOf>::Internal,
    &Listed::<bins::BinsBetween>::Internal,
    &Listed::<numbers::Compare>::Internal,
    &Listed::<numbers::CheckedArithmetic>::Internal,
    &Listed::<numbers::NonZero>::Internal,
    &Listed::<calendar::LocalDate>::Internal,
    &Listed::<calendar::DateOfText>::Internal,
    &Listed::<calendar::LocalHour>::Internal,
    &Listed::<calendar::WallClock>::Internal,
    &Listed::<time_arithmetic::TimeFunction>::Internal,
];

enum Listed<F> {
    /// SQL may call it by name. A session makes it from its own zone and region sets.
    InSql(fn(Tz, &RegionSets) -> F),
    /// Only our rewrites put it into a plan.
    Internal,
}

/// A [`Listed`] with its type erased.
trait ListedFunction {
    fn name(&self) -> &'static str;
    fn for_sql(&self, zone: Tz, region_sets: &RegionSets) -> Option<Arc<ScalarUDF>>;
    fn encode(&self, udf: &ScalarUDF) -> Option<Result<Vec<u8>>>;
    fn decode(&self, json: &[u8]) -> Result<Arc<ScalarUDF>>;
}

impl<F: SqlFunction> ListedFunction for Listed<F> {
    fn name(&self) -> &'static str {
        F::NAME
    }

    fn for_sql(&self, zone: Tz, region_sets: &RegionSets) -> Option<Arc<ScalarUDF>> {
        match self {
            Listed::InSql(make) => Some(make(zone, region_sets).into_udf()),
            Listed::Internal => None,
        }
    }

    fn encode(&self, udf: &ScalarUDF) -> Option<Result<Vec<u8>>> {
        let function = F::from_udf(udf)?;
        Some(serde_json::to_vec(function).map_err(Error::from))
    }

    fn decode(&self, json: &[u8]) -> Result<Arc<ScalarUDF>> {
        let function: F = serde_json::from_slice(json)?;
        Ok(function.into_udf())
    }
}

/// The functions that SQL may call by name.
pub fn for_sql(zone: Tz, region_sets: &RegionSets) -> impl Iterator<Item = Arc<ScalarUDF>> {
    FUNCTIONS
        .iter()
        .filter_map(move |listed| listed.for_sql(zone, region_sets))
}

pub fn value_text(hides: bool) -> Arc<ScalarUDF> {
    text::ValueText { hides }.into_udf()
}

/// The state of one of our functions, as JSON. `None` for any other function.
pub fn encode(udf: &ScalarUDF) -> Result<Option<Vec<u8>>> {
    FUNCTIONS
        .iter()
        .find_map(|listed| listed.encode(udf))
        .transpose()
}

pub fn decode(name: &str, json: &[u8]) -> Result<Arc<ScalarUDF>> {
    match FUNCTIONS.iter().find(|listed| listed.name() == name) {
        Some(listed) => listed.decode(json),
        None => Err(Error::bug(format!("no function is named {name}"))),
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use chrono_tz::{America, Europe};

    use super::numbers::{Arithmetic, CheckedArithmetic, Compare, Comparison, NonZero};
    use super::time_arithmetic::{TimeFunction, TimeOperation};
    use super::*;

    #[test]
    fn each_function_has_its_own_name() {
        let names: BTreeSet<&str> = FUNCTIONS.iter().map(|listed| listed.name()).collect();
        assert_eq!(names.len(), FUNCTIONS.len());
    }

    #[test]
    fn functions_travel_with_their_state() {
        let zone = Europe::Paris;
        let shift = TimeFunction {
            operation: TimeOperation::Shift { is_backwards: true },
            zone,
            gives_instants: true,
        };
        let mut udfs: Vec<_> = for_sql(zone, &RegionSets::new()).collect();
        udfs.extend([
            Compare(Comparison::AtMost).into_udf(),
            CheckedArithmetic(Arithmetic::Multiply).into_udf(),
            NonZero.into_udf(),
            calendar::LocalDate(zone).into_udf(),
            calendar::LocalHour(zone).into_udf(),
            calendar::WallClock(zone).into_udf(),
            shift.into_udf(),
        ]);

        for udf in udfs {
            let json = encode(&udf).unwrap().unwrap();
            assert_eq!(decode(udf.name(), &json).unwrap(), udf);
        }
    }

    #[test]
    fn functions_with_different_state_differ() {
        let paris = calendar::LocalDate(Europe::Paris).into_udf();
        let chicago = calendar::LocalDate(America::Chicago).into_udf();
        assert_ne!(paris, chicago);
    }
}
