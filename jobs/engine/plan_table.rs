//! A physical plan as a table that SQL can read.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Statistics;
use datafusion::common::stats::Precision;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};

#[derive(Debug)]
pub struct PlanTable {
    pub plan: Arc<dyn ExecutionPlan>,
    pub expected_rows: u64,
}

#[async_trait::async_trait]
impl TableProvider for PlanTable {
    fn schema(&self) -> SchemaRef {
        self.plan.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn statistics(&self) -> Option<Statistics> {
        let unknown = Statistics::new_unknown(&self.schema());
        Some(unknown.with_num_rows(Precision::Inexact(self.expected_rows as usize)))
    }

    async fn scan(
        &self,
        _session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let Some(projection) = projection else {
            return Ok(self.plan.clone());
        };

        let schema = self.schema();
        let mut columns = Vec::new();
        for &index in projection {
            let name = schema.field(index).name();
            let column: Arc<dyn PhysicalExpr> = Arc::new(Column::new(name, index));
            columns.push((column, name.clone()));
        }
        Ok(Arc::new(ProjectionExec::try_new(
            columns,
            self.plan.clone(),
        )?))
    }
}
