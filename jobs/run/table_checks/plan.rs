//! Binds and plans the checks, to find their mistakes before anything is written.

use arrow::datatypes::{DataType, SchemaRef};
use chrono_tz::Tz;

use super::queries::{CANDIDATE, PUBLISHED, applicable_rows};
use crate::base::error::Result;
use crate::base::identity::RowIdentity;
use crate::base::table_name::Layer;
use crate::base::text::sql_name;
use crate::base::values::in_zone;
use crate::base::yaml::Problems;
use crate::engine::{Formulas, Mistakes, Session, Traits};
use crate::lake::Files;
use crate::pipeline::TableSpec;
use crate::pipeline::rules::{
    BindContext, BoundRule, LOADED_AT, PREVIOUS, ROWS, Rule, Test, VALUE,
};
use crate::run::{Run, Shapes};

pub struct TableCheck {
    /// Among all of the table's rules, from 1.
    pub(super) position: usize,
    pub(super) rule: BoundRule,
    pub traits: Traits,
    /// Why it cannot run on the columns as they have turned out.
    pub(super) obstacle: Option<String>,
}

impl Run {
    /// Notes the rules' mistakes in `problems`. Without that, a rule with a mistake will trip
    /// instead: the data has changed under a rule that used to run.
    pub fn plan_checks(
        &self,
        spec: &TableSpec,
        schema: &SchemaRef,
        shapes: &Shapes,
        problems: Option<&Problems>,
    ) -> Result<Vec<TableCheck>> {
        // Silver holds each source file to a contract, and not the table.
        let judges_table = |rule: &Rule| {
            spec.name.layer == Layer::Gold || (rule.is_table_check() && rule.contract.is_none())
        };
        if !spec.rules.rules.iter().any(judges_table) {
            return Ok(Vec::new());
        }

        let mut planner = CheckPlanner::new(self, spec, schema, shapes)?;
        let mut checks = Vec::new();
        for (rule, position) in spec.rules.rules.iter().zip(1..) {
            if !judges_table(rule) {
                continue;
            }
            let own_problems = Problems::default();
            let rule = planner.bind(rule, &own_problems);
            let traits = planner.plan(&rule, &own_problems)?;

            let mut obstacle = None;
            if let Some(problems) = problems {
                problems.absorb(own_problems);
            } else if let Err(error) = own_problems.into_result() {
                obstacle = Some(error.message);
            }
            checks.push(TableCheck {
                position,
                rule,
                traits,
                obstacle,
            });
        }
        Ok(checks)
    }
}

/// Plans over empty tables.
struct CheckPlanner<'a> {
    session: Session<'a>,
    formulas: Formulas,
    shapes: &'a Shapes,
    /// The table's columns, as SQL sees them.
    schema: SchemaRef,
    zone: Tz,
    is_settled: bool,
}

impl<'a> CheckPlanner<'a> {
    fn new(
        run: &'a Run,
        spec: &TableSpec,
        schema: &SchemaRef,
        shapes: &'a Shapes,
    ) -> Result<CheckPlanner<'a>> {
        let zone = run.pipeline.zone;
        let region_sets = run.placeholder_region_sets()?;
        let mut session = shapes.session(run, &spec.inputs, &region_sets)?;
        for name in [CANDIDATE, PUBLISHED, ROWS, PREVIOUS] {
            session.add_scratch(name, Files::empty(schema.clone()).provider(zone))?;
        }

        let is_input_settled = |name| shapes.get(name).is_some_and(Shapes::is_settled);
        Ok(CheckPlanner {
            session,
            formulas: Formulas::new(zone, &region_sets, run.started_at)?,
            shapes,
            schema: in_zone(schema, zone),
            zone,
            is_settled: Shapes::is_settled(schema) && spec.inputs.iter().all(is_input_settled),
        })
    }

    fn bind(&self, rule: &Rule, problems: &Problems) -> BoundRule {
        let other_table = rule.other_table.as_ref();
        let other_sql = other_table
            .map(|table| table.value.sql())
            .unwrap_or_default();
        let context = BindContext {
            schema: &self.schema,
            own: self.schema.fields().len(),
            other: other_table.and_then(|table| self.shapes.get(&table.value)),
            type_of: &|aggregate| self.type_of(aggregate, ROWS),
            other_type_of: &|aggregate| self.type_of(aggregate, &other_sql),
            identity: RowIdentity::of(&self.schema),
            zone: self.zone,
        };
        rule.bind(&context, problems)
    }

    /// `Null` when it cannot be told. A mistake is noted when the whole check is planned.
    fn type_of(&self, aggregate: &str, table: &str) -> DataType {
        match self
            .session
            .plan(&format!("select ({aggregate}\n) from {table}"))
        {
            Ok(plan) if self.is_settled => plan.schema().field(0).data_type().clone(),
            _ => DataType::Null,
        }
    }

    /// Notes the mistakes in a rule's SQL, and gives what that depends on.
    fn plan(&mut self, rule: &BoundRule, problems: &Problems) -> Result<Traits> {
        let rows = match self
            .session
            .plan(&applicable_rows(rule, CANDIDATE, &self.schema))
        {
            Ok(rows) => rows,
            Err(mistakes) => {
                mistakes.note(&rule.filter_place, problems, self.is_settled);
                return Ok(Traits::default());
            }
        };
        let mut traits = Traits::of_plan(&rows);
        self.session.add_view(PREVIOUS, rows.clone())?;
        self.session.add_view(ROWS, rows)?;

        for test in &rule.tests {
            match self.plan_test(test) {
                Ok(more) => traits.add(more),
                Err(mistakes) => mistakes.note(&rule.check_place, problems, self.is_settled),
            }
        }
        Ok(traits)
    }

    fn plan_test(&self, test: &Test) -> Result<Traits, Mistakes> {
        match test {
            Test::Table { sql, .. } | Test::Across { sql, .. } => {
                Ok(Traits::of_plan(&self.session.plan(sql)?))
            }
            Test::Columns(_) => Ok(Traits::default()),
            Test::Row(test) => {
                let value = test.column.as_deref().map_or("null".into(), sql_name);
                let query =
                    format!("select *, {value} as {VALUE}, now() as {LOADED_AT} from {ROWS}");
                let rows = self.session.plan(&query)?;
                let formula = self
                    .formulas
                    .compile_condition(&test.sql, rows.schema().as_arrow())?;
                Ok(formula.traits)
            }
        }
    }
}
