//! Gold: queries, aggregates, crosswalks and correlations. A table is rebuilt whole when its settings or
//! any input have changed, and skipped otherwise.

mod aggregate;
mod auto;
mod correlate;
mod crosswalk;
mod export;
mod panels;
mod touched;

use std::sync::Arc;

use arrow::array::{Float64Array, RecordBatch, StringViewArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::datasource::MemTable;
use datafusion::logical_expr::LogicalPlan;

pub use self::crosswalk::Allocate;
pub use self::export::export;
use crate::analytics::spatial::area_shares;
use crate::base::error::{Error, Result};
use crate::base::progress::Progress;
use crate::base::table_name::TableName;
use crate::base::text::{normalise, normalise_header};
use crate::base::values::{TEXT, storable};
use crate::base::yaml::{Place, Placed, Problems};
use crate::engine::{Session, Traits};
use crate::lake::{self, Basis, Change, GoldState, TableState, WriteRows};
use crate::pipeline::rules::find_column;
use crate::pipeline::{Gold, GoldKind, TableSpec};
use crate::run::{
    Draft, Fingerprint, Outcome, PendingWrite, Run, Shapes, check_partitions, input_revisions,
};

/// What a kind of gold table plans with.
struct Planner<'a> {
    session: Session<'a>,
    shapes: &'a Shapes,
    problems: &'a Problems,
    is_settled: bool,
    notes: Vec<String>,
}

impl<'a> Planner<'a> {
    fn new(
        session: Session<'a>,
        settings: &TableSpec,
        shapes: &'a Shapes,
        problems: &'a Problems,
    ) -> Planner<'a> {
        let is_settled = settings
            .inputs
            .iter()
            .all(|name| shapes.get(name).is_some_and(Shapes::is_settled));
        Planner {
            session,
            shapes,
            problems,
            is_settled,
            notes: Vec::new(),
        }
    }

    fn plan(&self, sql: &str, place: &Place) -> Option<LogicalPlan> {
        self.session
            .plan(sql)
            .map_err(|mistakes| mistakes.note(place, self.problems, self.is_settled))
            .ok()
    }

    /// A column of an input, which must be of a type that `fits`.
    fn column(
        &self,
        table: &TableName,
        name: &Placed,
        what: &str,
        fits: fn(&DataType) -> bool,
    ) -> Option<&'a Field> {
        let found = find_column(self.shapes.get(table)?, &name.value).and_then(|field| match field
            .data_type()
        {
            data_type if data_type.is_null() || fits(data_type) => Ok(field),
            other => Err(format!(
                "`{}` is of type {}, and must be {what}; give it a type in silver",
                field.name(),
                crate::base::values::type_name(other)
            )),
        });
        found
            .map_err(|problem| {
                self.problems
                    .add(&name.place, format!("in {table}: {problem}"))
            })
            .ok()
    }

    /// Rows made on the driver, as a plan.
    fn rows(&mut self, batch: RecordBatch) -> Result<LogicalPlan> {
        self.session.add_scratch(
            "_result",
            Arc::new(MemTable::try_new(batch.schema(), vec![vec![batch]])?),
        )?;
        Ok(self.session.plan("select * from _result")?)
    }
}

/// What is known of a table before any row is read.
struct Outline {
    schema: SchemaRef,
    side_table: Option<SchemaRef>,
    traits: Traits,
}

fn outline(planner: &mut Planner, settings: &TableSpec, gold: &Gold) -> Option<Outline> {
    let of_query = |sql: &str, place: &Place| {
        let plan = planner.plan(sql, place)?;
        if planner.is_settled
            && let Err(error) = planner.session.check_runnable(&plan)
        {
            planner.problems.add(place, error);
        }
        let schema = stored_schema(plan.schema().as_arrow(), planner.is_settled);
        Some(Outline {
            schema,
            side_table: None,
            traits: Traits::of_plan(&plan),
        })
    };
    let of_columns = |schema: SchemaRef| Outline {
        schema,
        side_table: None,
        traits: Traits::default(),
    };

    match &gold.kind {
        GoldKind::Sql(sql) => of_query(&sql.value, &sql.place),
        GoldKind::Aggregate(aggregate) => of_query(
            &aggregate::Query::new(planner, aggregate)?.sql(),
            &settings.place,
        ),
        GoldKind::Crosswalk(crosswalk) => {
            let schemas = crosswalk::Resolved::new(planner, crosswalk)?.schemas();
            let [own, unallocated] =
                schemas.map(|schema| stored_schema(&schema, planner.is_settled));
            Some(Outline {
                side_table: Some(unallocated),
                ..of_columns(own)
            })
        }
        GoldKind::Correlate(correlate) => {
            panels::sides(planner, correlate).map(|_| of_columns(correlate::schema()))
        }
        GoldKind::AreaWeights { source, target } => {
            let mut outline = of_columns(area_schema(source, target));
            outline.traits.add_layer(source);
            outline.traits.add_layer(target);
            Some(outline)
        }
    }
}

/// Delta forbids some characters in names, and two names that differ only in case.
fn stored_schema(schema: &Schema, is_settled: bool) -> SchemaRef {
    let originals: Vec<&String> = schema.fields().iter().map(|field| field.name()).collect();
    let is_allowed = |name: &&String| {
        !name.is_empty() && !name.contains(|c: char| c.is_control() || " ,;{}()=".contains(c))
    };
    let is_alone = |name: &&String| {
        originals
            .iter()
            .filter(|other| other.to_lowercase() == name.to_lowercase())
            .count()
            == 1
    };
    let plain: Vec<String> = originals
        .iter()
        .map(|name| {
            if name.starts_with('_') && is_allowed(name) && is_alone(name) {
                format!("kept {name}")
            } else {
                name.to_string()
            }
        })
        .collect();
    let names = originals
        .iter()
        .zip(normalise_header(&plain).0)
        .map(|(name, normal)| {
            if is_allowed(name) && is_alone(name) {
                name.to_string()
            } else {
                normal
            }
        });
    let fields: Vec<Field> = names
        .zip(schema.fields())
        .map(|(name, field)| Field::new(name, storable(field.data_type()), true))
        .collect();
    if is_settled {
        lake::Snapshot::schema_for(&fields)
    } else {
        Arc::new(Schema::new(fields))
    }
}

fn area_schema(source: &str, target: &str) -> SchemaRef {
    let names = normalise_header(&[normalise(source), normalise(target), "share".into()]).0;
    Arc::new(Schema::new(
        names
            .into_iter()
            .zip([TEXT, TEXT, DataType::Float64])
            .map(|(name, data_type)| Field::new(name, data_type, true))
            .collect::<Vec<_>>(),
    ))
}

/// Notes the table's mistakes without reading a row, and adds the shapes that it will have.
pub fn check(
    run: &Run,
    settings: &TableSpec,
    gold: &Gold,
    shapes: &mut Shapes,
    problems: &Problems,
) -> Result<()> {
    if settings
        .inputs
        .iter()
        .any(|name| shapes.get(name).is_none())
    {
        return Ok(());
    }
    let mut planner = Planner::new(
        shapes.session(run, &settings.inputs, &run.placeholder_region_sets()?)?,
        settings,
        shapes,
        problems,
    );
    let Some(Outline {
        schema, side_table, ..
    }) = outline(&mut planner, settings, gold)
    else {
        return Ok(());
    };
    run.plan_checks(settings, &schema, shapes, Some(problems))?;
    check_partitions(&settings.partition_by, &schema, problems);
    shapes.0.extend(
        [(settings.name.clone(), schema)]
            .into_iter()
            .chain(side_table.map(|schema| (settings.name.side_table(), schema))),
    );
    Ok(())
}

pub fn build(run: &Run, settings: &TableSpec, gold: &Gold) -> Result<Outcome> {
    let (target, mut outcome) = (run.begin_write(settings)?, Outcome::new(&settings.name));
    let (shapes, problems) = (Shapes::of(&target.inputs), Problems::default());
    let mut planner = Planner::new(
        shapes.session(run, &settings.inputs, &run.placeholder_region_sets()?)?,
        settings,
        &shapes,
        &problems,
    );
    let Some(Outline {
        schema,
        side_table: side_table_schema,
        traits,
    }) = outline(&mut planner, settings, gold)
    else {
        return Err(problems
            .into_result()
            .err()
            .unwrap_or_else(|| Error::bug("a table could not be planned")));
    };
    let (settings_digest, old) = (run.settings_digest(settings), &target.table.state);
    let checks = run.plan_checks(
        settings,
        &schema,
        &shapes,
        (old.settings != settings_digest).then_some(&problems),
    )?;
    let partition_by = check_partitions(&settings.partition_by, &schema, &problems);
    if problems.count() > 0 {
        return Err(problems
            .into_result()
            .err()
            .unwrap_or_else(|| Error::bug("a table could not be planned")));
    }

    let mut with_checks = traits.clone();
    checks
        .iter()
        .for_each(|check| with_checks.add(check.traits.clone()));
    let layers = run.region_sets_used_by(&with_checks);
    let fingerprint = Fingerprint::new(settings_digest, &schema, run.region_set_digests(&layers)?);
    let basis = basis(&target, gold, &fingerprint)?;
    let state = fingerprint
        .consulting(input_revisions(&target.inputs))
        .stamp(
            &target.inputs,
            TableState {
                gold: GoldState { basis },
                ..TableState::default()
            },
        );

    let rebuilds = run.must_rebuild(&target, &mut outcome)?;
    let has_news = rebuilds || old.fingerprint != state.fingerprint;
    if !has_news && !traits.reads_clock {
        return run.check_unchanged(&target, None, &checks, outcome);
    }
    warn_of_text_order(run, &target, &traits, &mut outcome)?;

    let is_cell_by_cell = !(traits.reads_clock || traits.is_random || traits.looks_across_groups);
    let basis = state
        .gold
        .basis
        .clone()
        .filter(|_| is_cell_by_cell && !rebuilds && !run.options.dry_run);
    run.with_cleanup(&target, || {
        let _progress = Progress::start(&settings.name, None);
        let mut planner = Planner::new(
            run.session(
                target.inputs.values(),
                Vec::new(),
                &run.region_sets(&layers)?,
            )?,
            settings,
            &shapes,
            &problems,
        );
        let (plan, side_table) = rows(
            run,
            &mut planner,
            &target,
            gold,
            basis.as_ref(),
            side_table_schema,
            &mut outcome,
        )?;
        let added = planner.session.run(
            &plan,
            WriteRows(
                run.lake
                    .destination(&settings.name, &schema, &partition_by)?,
            ),
        )?;
        let change = Change {
            partition_by,
            ..Change::replacing(&schema, added)
        };
        outcome.notes.append(&mut planner.notes);
        outcome.rows_read = target.inputs.values().map(|table| table.rows()).sum();
        outcome.rows_written = change.added.iter().map(|file| file.rows).sum();
        let gates = match (&gold.kind, &side_table) {
            (GoldKind::Crosswalk(crosswalk), Some(unallocated)) => crosswalk::account(
                run,
                &target,
                crosswalk,
                unallocated,
                &state.lineage,
                &mut outcome,
            )?,
            _ => Vec::new(),
        };
        let draft = Draft {
            change,
            side_table,
            state,
            gates,
            rule_rows: Vec::new(),
        };
        if has_news {
            run.gate_and_commit(&target, draft, &checks, outcome)
        } else {
            run.commit_if_different(&target, draft, &checks, outcome)
        }
    })
}

fn basis(target: &PendingWrite, gold: &Gold, fingerprint: &Fingerprint) -> Result<Option<Basis>> {
    let GoldKind::Aggregate(aggregate) = &gold.kind else {
        return Ok(None);
    };
    let Some(input) = target
        .inputs
        .get(&aggregate.from)
        .filter(|_| aggregate.time.is_some())
    else {
        return Ok(None);
    };
    // Rows that another tool wrote belong to no revision.
    if input.state.rows() != input.rows() || input.has_foreign_rows()? {
        return Ok(None);
    }
    let same_table = [(input.name.to_string(), input.id().to_string())].into();
    Ok(Some(Basis {
        settings: fingerprint
            .clone()
            .reading(&input.schema)
            .consulting(same_table)
            .digest(),
        revisions: input
            .state
            .sources
            .iter()
            .map(|(name, source)| (name.clone(), source.revision.clone()))
            .collect(),
    }))
}

fn warn_of_text_order(
    run: &Run,
    target: &PendingWrite,
    traits: &Traits,
    outcome: &mut Outcome,
) -> Result<()> {
    let holder = |name: &str| {
        let holds = |table: &&Arc<lake::Snapshot>| {
            table
                .schema
                .field_with_name(name)
                .is_ok_and(|field| field.data_type().is_string())
        };
        target.inputs.values().find(holds)
    };
    for names in &traits.text_orderings {
        let columns: Option<Vec<_>> = names
            .iter()
            .map(|name| Some((holder(name)?, name.as_str())))
            .collect();
        run.warn_of_text_order(&columns.unwrap_or_default(), outcome)?;
    }
    Ok(())
}

/// The plan of the table's rows, and its companion's next version.
fn rows(
    run: &Run,
    planner: &mut Planner,
    target: &PendingWrite,
    gold: &Gold,
    basis: Option<&Basis>,
    side_table_schema: Option<SchemaRef>,
    outcome: &mut Outcome,
) -> Result<(LogicalPlan, Option<Change>)> {
    let checked = || Error::bug("a table that was checked could not be planned");
    let plan = match &gold.kind {
        GoldKind::Sql(sql) => planner.session.plan(&sql.value)?,
        GoldKind::Aggregate(aggregate) => {
            let (mut query, zone) = (
                aggregate::Query::new(planner, aggregate).ok_or_else(checked)?,
                run.pipeline.zone,
            );
            let tables = [
                target
                    .inputs
                    .get(&aggregate.from)
                    .ok_or_else(checked)?
                    .as_ref(),
                &target.table,
            ];
            let extension = basis
                .map(|basis| query.plan_extension(planner, tables, basis, zone))
                .transpose()?;
            extension
                .flatten()
                .map_or_else(|| query.plan(planner, zone), Ok)?
        }
        GoldKind::Crosswalk(crosswalk) => {
            let (resolved, schema) = crosswalk::Resolved::new(planner, crosswalk)
                .zip(side_table_schema)
                .ok_or_else(checked)?;
            return resolved
                .allocate(run, planner, target, &schema)
                .map(|(plan, unallocated)| (plan, Some(unallocated)));
        }
        GoldKind::Correlate(correlate) => {
            let sides = panels::sides(planner, correlate).ok_or_else(checked)?;
            planner.rows(correlate::compute(run, target, correlate, &sides, outcome)?)?
        }
        GoldKind::AreaWeights { source, target } => {
            let layers = run.region_sets(&[source.clone(), target.clone()])?;
            let shares = area_shares(
                layers.get(source).ok_or_else(checked)?,
                layers.get(target).ok_or_else(checked)?,
            )?;
            let sources =
                StringViewArray::from_iter_values(shares.iter().map(|share| &share.source));
            let targets =
                StringViewArray::from_iter_values(shares.iter().map(|share| &share.target));
            let shares = Float64Array::from_iter_values(shares.iter().map(|share| share.share));
            planner.rows(RecordBatch::try_new(
                area_schema(source, target),
                vec![Arc::new(sources), Arc::new(targets), Arc::new(shares)],
            )?)?
        }
    };
    Ok((plan, None))
}
