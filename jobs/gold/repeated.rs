//! DataFusion works out a `with` query each time that it is named. One that aggregates is worked
//! out once here, into scratch files.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{Field, Schema};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNodeRecursion};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, cast, ident};

use super::planner::GoldPlanner;
use crate::base::error::{Kind, Result};
use crate::base::values::{is_stored_as_it_is, storable};
use crate::lake::{Files, WriteRows};
use crate::run::Run;

/// The plan must give the same rows each time.
pub fn with_repeats_stored(
    run: &Run,
    planner: &GoldPlanner,
    mut plan: LogicalPlan,
) -> Result<LogicalPlan> {
    for number in 0.. {
        let Some(repeated) = innermost_repeat(&plan)? else {
            break;
        };
        let shorter = stored(run, planner, &repeated.plan, number)
            .and_then(|stored| replaced(&plan, &repeated, &stored));
        match shorter {
            Ok(shorter) => plan = shorter,
            // It may fail only on rows or columns that the whole query leaves out.
            Err(error) if error.kind == Kind::Usage => {
                tracing::debug!("{}: a repeat is left in place: {error}", planner.spec.name);
                break;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(plan)
}

/// DataFusion takes two scans of one name and shape for equal, though they may read other files, or
/// be calls of `generate_series` with other arguments.
#[derive(PartialEq, Eq, Hash)]
struct Subplan {
    plan: LogicalPlan,
    /// The address of each table that it scans, which `plan` keeps alive.
    tables: Vec<usize>,
}

impl Subplan {
    fn of(plan: &LogicalPlan) -> PlanResult<Subplan> {
        let mut tables = Vec::new();
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node {
                tables.push(Arc::as_ptr(&source_as_provider(&scan.source)?).addr());
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let plan = plan.clone();
        Ok(Subplan { plan, tables })
    }
}

/// Of the largest parts that occur twice, the one that holds none of the others.
fn innermost_repeat(plan: &LogicalPlan) -> Result<Option<Subplan>> {
    let mut counts: HashMap<Subplan, usize> = HashMap::new();
    let mut is_recursive = false;
    plan.apply_with_subqueries(|node| {
        is_recursive |= matches!(node, LogicalPlan::RecursiveQuery(_));
        if !can_be_stored(node) {
            return Ok(TreeNodeRecursion::Continue);
        }
        let count = counts.entry(Subplan::of(node)?).or_default();
        *count += 1;
        Ok(match count {
            1 => TreeNodeRecursion::Continue,
            _ => TreeNodeRecursion::Jump,
        })
    })?;

    counts.retain(|_, count| *count > 1 && !is_recursive);
    Ok(counts.into_keys().min_by_key(|part| steps_in(&part.plan)))
}

fn steps_in(plan: &LogicalPlan) -> usize {
    let mut steps = 0;
    let _ = plan.apply_with_subqueries(|_| {
        steps += 1;
        Ok(TreeNodeRecursion::Continue)
    });
    steps
}

fn can_be_stored(plan: &LogicalPlan) -> bool {
    let fields = plan.schema().fields();
    is_aggregated(plan)
        && !fields.is_empty()
        && fields
            .iter()
            .all(|field| is_stored_as_it_is(field.data_type()))
        && plan.all_out_ref_exprs().is_empty()
}

/// Whether its rows are groups, and so likely to be far fewer than those that it reads.
fn is_aggregated(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Aggregate, Distinct, Filter, Projection, SubqueryAlias, Union, Window};
    match plan {
        Aggregate(_) | Distinct(_) => true,
        Projection(_) | Filter(_) | SubqueryAlias(_) | Window(_) | Union(_) => {
            plan.inputs().into_iter().all(is_aggregated)
        }
        _ => false,
    }
}

/// Runs `plan`, and gives one that reads its rows back.
fn stored(
    run: &Run,
    planner: &GoldPlanner,
    plan: &LogicalPlan,
    number: usize,
) -> Result<LogicalPlan> {
    let mut fields = Vec::new();
    let mut columns = Vec::new();
    for (position, (table, field)) in plan.schema().iter().enumerate() {
        let name = format!("column_{position}");
        let as_planned = cast(ident(&name), field.data_type().clone());
        columns.push(as_planned.alias_qualified(table.cloned(), field.name()));
        fields.push(Field::new(name, storable(field.data_type()), true));
    }
    let schema = Arc::new(Schema::new(fields));

    let location = run.lake.scratch()?.join(&planner.spec.name.to_string());
    let destination = run.lake.destination_at(location.clone(), &schema, &[])?;
    let rows = Files {
        files: planner.session.run(plan, WriteRows(destination))?,
        location,
        schema,
        partition_by: Vec::new(),
    };
    tracing::debug!("{}: a subquery is worked out once", planner.spec.name);

    let source = provider_as_source(rows.provider(planner.zone));
    let scan = LogicalPlanBuilder::scan(format!("_stored_{number}"), source, None)?;
    Ok(scan.project(columns)?.build()?)
}

fn replaced(plan: &LogicalPlan, part: &Subplan, with: &LogicalPlan) -> Result<LogicalPlan> {
    let replace = |node: LogicalPlan| match node == part.plan && Subplan::of(&node)? == *part {
        true => Ok(Transformed::new(
            with.clone(),
            true,
            TreeNodeRecursion::Jump,
        )),
        false => Ok(Transformed::no(node)),
    };
    let plan = plan
        .clone()
        .transform_down_with_subqueries(replace)
        .data()?;

    // Stored columns may all be null, which the steps above must be told.
    let refresh = |node: LogicalPlan| node.recompute_schema().map(Transformed::yes);
    Ok(plan.transform_up_with_subqueries(refresh).data()?)
}
