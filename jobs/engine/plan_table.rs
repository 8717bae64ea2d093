//! A physical plan as a table that SQL can read.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};

#[derive(Debug)]
pub struct PlanTable(pub Arc<dyn ExecutionPlan>);

#[async_trait::async_trait]
impl TableProvider for PlanTable {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        _limit: Option<usize>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let Some(projection) = projection else {
            return Ok(self.0.clone());
        };

        let schema = self.schema();
        let mut columns = Vec::new();
        for &index in projection {
            let name = schema.field(index).name();
            let column: Arc<dyn PhysicalExpr> = Arc::new(Column::new(name, index));
            columns.push((column, name.clone()));
        }
        Ok(Arc::new(ProjectionExec::try_new(columns, self.0.clone())?))
    }
}
