//! An error that passes through DataFusion, and is still known for ours.

use std::fmt;

use datafusion::error::DataFusionError;

/// Our own refusal of some SQL, which holds whatever the data's types turn out to be.
#[derive(Debug)]
pub(super) struct RefusedSql(pub String);

impl fmt::Display for RefusedSql {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for RefusedSql {}

impl From<RefusedSql> for DataFusionError {
    fn from(refusal: RefusedSql) -> Self {
        DataFusionError::External(Box::new(refusal))
    }
}
