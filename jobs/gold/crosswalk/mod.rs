//! `crosswalk`: shares each source's counts out to target areas, and accounts for what it cannot.
//!
//! As a join this would have to sort or hold the counts, which are wide. So only the weights are held,
//! a stage streams the counts past them, and a query adds up its partial sums.

mod allocate;
mod sums;
mod weights;

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::logical_expr::LogicalPlan;
use indexmap::IndexSet;

pub use self::allocate::Allocate;
use self::allocate::{Allocated, Item};
use self::weights::{Pass, Weights};
use super::Planner;
use crate::base::error::{Error, Result};
use crate::base::table_name::{REASON, TableName};
use crate::base::text::{counted, sql_name, sql_text};
use crate::base::values::TEXT;
use crate::base::yaml::Placed;
use crate::engine::RegionSets;
use crate::lake::{Change, DataFile, Files, Slice};
use crate::pipeline::Crosswalk;
use crate::pipeline::rules::{Extent, Trip};
use crate::run::{Gate, Outcome, PendingWrite, Run};

/// A crosswalk with its columns found.
pub struct Resolved<'a> {
    settings: &'a Crosswalk,
    key: Field,
    counts: Vec<String>,
    /// Each rate and the count that weights it.
    rates: Vec<[String; 2]>,
    levels: Vec<String>,
    /// In the order that `Weights::load` wants.
    weight_columns: Vec<String>,
}

fn double(name: impl Into<String>) -> Field {
    Field::new(name, DataType::Float64, true)
}

fn cell_columns() -> impl Iterator<Item = Field> {
    ["level", "region"]
        .into_iter()
        .map(|name| Field::new(name, TEXT, true))
}

impl<'a> Resolved<'a> {
    pub fn new(planner: &Planner, settings: &'a Crosswalk) -> Option<Resolved<'a>> {
        let (from, weights, mistakes_before) =
            (&settings.from, &settings.weights, planner.problems.count());
        let number = |table, name: &Placed| {
            Some(
                planner
                    .column(table, name, "a number", DataType::is_numeric)?
                    .name()
                    .clone(),
            )
        };
        let plain = |table, name: &Placed| {
            planner.column(table, name, "a plain value", |data_type| {
                !data_type.is_nested()
            })
        };
        let (key, source) = (plain(from, &settings.key), plain(weights, &settings.source));
        let counts: IndexSet<String> = settings
            .counts
            .iter()
            .filter_map(|name| number(from, name))
            .collect();
        let rates = settings
            .rates
            .iter()
            .filter_map(|(rate, count)| number(from, rate).zip(number(from, count)));
        let rates = rates.map(Into::into).collect();
        let levels: IndexSet<String> = settings
            .targets
            .iter()
            .filter_map(|name| Some(plain(weights, name)?.name().clone()))
            .collect();
        let (weight, area) = (
            number(weights, &settings.weight),
            settings
                .area
                .as_ref()
                .and_then(|name| number(weights, name)),
        );
        let weight_columns = [source?.name().clone(), weight?]
            .into_iter()
            .chain(levels.clone())
            .chain(area)
            .collect();
        let (key, counts, levels) = (key?.clone(), Vec::from_iter(counts), Vec::from_iter(levels));
        (planner.problems.count() == mistakes_before).then_some(Resolved {
            settings,
            key,
            counts,
            rates,
            levels,
            weight_columns,
        })
    }

    fn suffixes(&self) -> &'static [&'static str] {
        if self.settings.area.is_some() {
            &["", "_lower", "_upper"]
        } else {
            &[""]
        }
    }

    /// The columns of the table, and of its unallocated sources.
    pub fn schemas(&self) -> [Schema; 2] {
        let counts = self.counts.iter().flat_map(|name| {
            self.suffixes()
                .iter()
                .map(move |suffix| format!("{name}{suffix}"))
        });
        let measures = counts
            .chain(self.rates.iter().map(|[rate, _]| rate.clone()))
            .map(double);
        let left = [self.key.clone()]
            .into_iter()
            .chain(self.counts.iter().map(double));
        let left = left.chain([double("_weight_sum"), Field::new(REASON, TEXT, true)]);
        [
            Schema::new(Vec::from_iter(cell_columns().chain(measures))),
            Schema::new(Vec::from_iter(left)),
        ]
    }

    /// Writes the unallocated sources, and gives the plan of the table's rows.
    pub fn allocate(
        &self,
        run: &Run,
        planner: &mut Planner,
        target: &PendingWrite,
        unallocated_schema: &SchemaRef,
    ) -> Result<(LogicalPlan, Change)> {
        let stage = self.stage(run, target, unallocated_schema)?;
        let (input, passes) = (&target.inputs[&self.settings.from], stage.pass.of);
        let (mut partial_sums, mut unallocated, mut rows) = (Vec::new(), Vec::new(), 0);
        for number in 0..passes {
            let mut work = Slice::work(
                &input.files.iter().collect::<Vec<&DataFile>>(),
                run.engine.parallelism(),
            );
            work.resize(work.len().max(1), Default::default());
            let items = work.into_iter().enumerate();
            let items = items.map(|(index, (rows, slices))| {
                (
                    rows,
                    Item {
                        slices,
                        lists_regions: index == 0,
                    },
                )
            });
            let stage = Allocate {
                pass: Pass { number, of: passes },
                loaded: Arc::default(),
                ..stage.clone()
            };
            for part in run.engine.run::<_, _, Allocated>(stage, items.collect())? {
                partial_sums.extend(part.partial_sums);
                unallocated.extend(part.unallocated);
                rows += part.rows;
            }
        }
        if rows != input.rows() {
            return Err(Error::bug(format!(
                "{} has {} rows, and {rows} were shared out",
                input.name,
                input.rows()
            )));
        }
        let files = Files {
            location: stage.partial_sums.location,
            files: partial_sums,
            ..Files::empty(stage.partial_sums.schema)
        };
        planner
            .session
            .add_scratch("_sums", files.provider(run.pipeline.zone))?;
        Ok((
            planner.session.plan(&self.totals())?,
            Change::replacing(unallocated_schema, unallocated),
        ))
    }

    fn stage(
        &self,
        run: &Run,
        target: &PendingWrite,
        unallocated_schema: &SchemaRef,
    ) -> Result<Allocate> {
        let only = |name: &TableName, columns: Vec<&String>| {
            let table = target
                .inputs
                .get(name)
                .ok_or_else(|| Error::bug("an input was not opened"))?;
            let fields = columns
                .iter()
                .map(|column| table.schema.field_with_name(column).cloned());
            let schema = Arc::new(Schema::new(fields.collect::<Result<Vec<_>, _>>()?));
            Ok::<_, Error>(Files {
                schema,
                ..table.contents().without_statistics()
            })
        };
        let columns = [self.key.name()]
            .into_iter()
            .chain(&self.counts)
            .chain(self.rates.iter().flatten());
        let input = Files {
            files: Vec::new(),
            ..only(&self.settings.from, columns.collect())?
        };
        let weights = only(&self.settings.weights, self.weight_columns.iter().collect())?;
        let ways = [
            vec![self.suffixes().len(); self.counts.len()],
            vec![1; 2 * self.rates.len()],
        ]
        .concat();
        let sums = (0..ways.iter().sum()).map(|index: usize| double(format!("sum_{index}")));
        let sums_schema = Arc::new(Schema::new(Vec::from_iter(cell_columns().chain(sums))));
        let (name, memory) = (&target.table.name, run.engine.memory_limit());
        // Rows are numbered in 32 bits, which also limits a pass.
        let rows_per_pass = (memory * 3 / 5 / Weights::row_bytes(self.levels.len())).min(1 << 30);
        Ok(Allocate {
            pass: Pass {
                number: 0,
                of: weights.rows().div_ceil(rows_per_pass).max(1),
            },
            input,
            counts: self.counts.len(),
            weights,
            levels: self.levels.clone(),
            ways,
            tolerance: self.settings.tolerance,
            allocates_partial: self.settings.allocates_partial,
            sums_bytes: (memory as usize / 16 / run.engine.parallelism() / self.levels.len())
                .min(256 << 20),
            partial_sums: run.lake.destination_at(
                run.lake.scratch()?.join(&name.to_string()),
                &sums_schema,
                &[],
            )?,
            unallocated: run
                .lake
                .destination(&name.side_table(), unallocated_schema, &[])?,
            loaded: Arc::default(),
        })
    }

    fn totals(&self) -> String {
        let counted = self.counts.len() * self.suffixes().len();
        let rates = (0..self.rates.len()).map(|index| counted + 2 * index);
        let rates =
            rates.map(|index| format!("sum(sum_{index}) / nullif(sum(sum_{}), 0)", index + 1));
        let measures: Vec<String> = (0..counted)
            .map(|index| format!("sum(sum_{index})"))
            .chain(rates)
            .collect();
        format!(
            "select level, region, {} from _sums group by level, region",
            measures.join(", ")
        )
    }
}

/// Says what was left unallocated, as a gate or a warning.
pub fn account(
    run: &Run,
    target: &PendingWrite,
    settings: &Crosswalk,
    unallocated: &Change,
    content: &str,
    outcome: &mut Outcome,
) -> Result<Vec<Gate>> {
    let (name, schema) = (target.table.name.side_table(), unallocated.schema.clone());
    let files = run.lake.added_files(&name, unallocated);
    outcome.rows_rejected = files.rows();
    if files.rows() == 0 {
        return Ok(Vec::new());
    }
    let sums = schema
        .fields()
        .iter()
        .skip(1)
        .take(settings.counts.len().min(5));
    let sums: Vec<String> = sums
        .map(|field| {
            format!(
                "concat({}, ' ', value_text(round(sum({}), 6)))",
                sql_text(field.name()),
                sql_name(field.name())
            )
        })
        .collect();
    let sums = run
        .session([], vec![("_left", files)], &RegionSets::new())?
        .texts(&format!(
            "select concat_ws(', ', {}) from _left",
            sums.join(", ")
        ))?;
    let message = format!(
        "{} cannot be allocated in full, leaving {}",
        counted(outcome.rows_rejected, "source"),
        sums.concat().into_iter().flatten().collect::<String>()
    );
    if settings.allows_unallocated {
        outcome.warn(format!("{message}; see {name}"));
        return Ok(Vec::new());
    }
    let extent = Extent {
        failed: outcome.rows_rejected,
        ..Extent::default()
    };
    Ok(vec![Gate {
        trip: Trip {
            rule: "if_unallocated".into(),
            source_file: None,
            message,
            extent,
        },
        content: content.into(),
    }])
}
