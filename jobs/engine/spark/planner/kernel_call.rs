//! A call of a kernel, as DataFusion sees it.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use crate::base::spark_sql::SparkType;
use crate::base::values::zone_name;
use crate::engine::functions::{CallArguments, SqlFunction};
use crate::engine::spark::kernels::batch::{Batch, Kernel};

#[derive(Debug, Serialize, Deserialize)]
pub struct KernelCall {
    /// Its signature, by which an executor finds the kernel again.
    pub signature: String,
    #[serde(skip)]
    pub kernel: Option<Kernel>,
    pub types: Vec<SparkType>,
    pub result: SparkType,
    #[serde(with = "zone_name")]
    pub zone: Tz,
    pub is_try: bool,
}

impl KernelCall {
    pub fn name(&self) -> &str {
        self.signature.split('(').next().unwrap_or_default()
    }

    pub fn run(&self, arrays: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let kernel = self
            .kernel
            .ok_or_else(|| Error::bug("a call has lost its kernel"))?;
        kernel(&Batch {
            arrays,
            types: &self.types,
            result: &self.result,
            rows,
            zone: self.zone,
            is_try: self.is_try,
        })
    }
}

impl SqlFunction for KernelCall {
    const NAME: &'static str = "spark_function";

    fn argument_count(&self) -> usize {
        self.types.len()
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result.to_arrow(self.zone))
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        self.run(&arguments.compact_arrays()?, arguments.rows())
    }

    fn column_name(&self, arguments: &[String]) -> String {
        let prefix = if self.is_try { "try " } else { "" };
        format!(
            "{prefix}{}({}) as {}",
            self.name(),
            arguments.join(","),
            self.result
        )
    }
}
