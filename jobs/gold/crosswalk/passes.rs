//! Runs the [`Allocate`] stage, once for each part of the weights that fits in memory.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};

use super::allocate::{Allocate, Allocated, AllocationWork};
use super::columns::CrosswalkColumns;
use super::doubts::{NullTargets, SourcesMet};
use super::weights::{Weights, WeightsPass};
use crate::base::error::{Error, Result};
use crate::gold::kind::RowsRequest;
use crate::lake::{DataFile, Files, Slice, Snapshot};

/// Rows of weights are numbered in 32 bits.
const MOST_WEIGHTS_IN_A_PASS: u64 = 1 << 30;
const MOST_SUMS_BYTES: usize = 256 << 20;

/// What all the passes have written.
pub struct AllocationFiles {
    pub partial_sums: Files,
    pub unallocated: Vec<DataFile>,
    pub null_targets: NullTargets,
    pub may_repeat_keys: bool,
}

pub fn run_all(
    request: &RowsRequest,
    columns: &CrosswalkColumns,
    unallocated_schema: &SchemaRef,
) -> Result<AllocationFiles> {
    let engine = &request.run.engine;
    let input = request.input(&columns.settings.from)?;
    let first_pass = first_pass(request, columns, unallocated_schema)?;

    let mut partial_sums = Vec::new();
    let mut unallocated = Vec::new();
    let mut null_targets = NullTargets::default();
    let mut may_repeat_keys = false;
    let mut rows = 0;
    for number in 0..first_pass.pass.of {
        let mut stage = first_pass.clone();
        stage.pass.number = number;
        // A clone would share the weights that another pass has loaded.
        stage.loaded = Arc::default();
        let mut sources_met = Vec::new();
        for report in engine.run::<_, _, Allocated>(stage, work(input, engine.parallelism()))? {
            partial_sums.extend(report.partial_sums);
            unallocated.extend(report.unallocated);
            null_targets.merge(report.null_targets);
            sources_met.push(report.sources_met);
            rows += report.rows;
        }
        may_repeat_keys |= SourcesMet::may_repeat(sources_met);
    }
    if rows != input.rows() {
        return Err(Error::bug(format!(
            "{} has {} rows, and {rows} were shared out",
            input.name,
            input.rows()
        )));
    }

    let partial_sums = Files {
        location: first_pass.partial_sums.location,
        files: partial_sums,
        ..Files::empty(first_pass.partial_sums.schema)
    };
    Ok(AllocationFiles {
        partial_sums,
        unallocated,
        null_targets,
        may_repeat_keys,
    })
}

/// The work items of one pass, each with its number of rows.
fn work(input: &Snapshot, parallelism: usize) -> Vec<(u64, AllocationWork)> {
    let files: Vec<&DataFile> = input.files.iter().collect();
    let mut shares = Slice::work(&files, parallelism);
    // Even without rows, one item must list the regions.
    if shares.is_empty() {
        shares.push(Default::default());
    }

    let mut items = Vec::new();
    for (rows, slices) in shares {
        let lists_regions = items.is_empty();
        items.push((
            rows,
            AllocationWork {
                slices,
                lists_regions,
            },
        ));
    }
    items
}

fn first_pass(
    request: &RowsRequest,
    columns: &CrosswalkColumns,
    unallocated_schema: &SchemaRef,
) -> Result<Allocate> {
    let run = request.run;
    let settings = columns.settings;
    let mut input = only_columns(request.input(&settings.from)?, &columns.input_columns())?;
    input.files = Vec::new();
    let weights = only_columns(request.input(&settings.weights)?, &columns.weight_columns)?;

    // The weights may take three fifths of the memory, and all the running sums a sixteenth.
    let memory = run.engine.memory_limit();
    let levels = columns.levels.len();
    let rows_per_pass = (memory * 3 / 5 / Weights::row_bytes(levels)).min(MOST_WEIGHTS_IN_A_PASS);
    let passes = weights.rows().div_ceil(rows_per_pass).max(1);
    let sums_bytes = memory as usize / 16 / run.engine.parallelism() / levels;

    let name = &request.write.table.name;
    let scratch = run.lake.scratch()?.join(&name.to_string());
    let sums_schema = Arc::new(columns.partial_sums_schema());
    Ok(Allocate {
        pass: WeightsPass {
            number: 0,
            of: passes,
        },
        input,
        counts: columns.counts.len(),
        by: columns.by.len(),
        weights,
        levels: columns.levels.iter().cloned().collect(),
        ways: columns.ways(),
        tolerance: settings.tolerance,
        allocates_partial: settings.allocates_partial,
        sums_bytes: sums_bytes.min(MOST_SUMS_BYTES),
        partial_sums: run.lake.destination_at(scratch, &sums_schema, &[])?,
        unallocated: run
            .lake
            .destination(&name.side_table(), unallocated_schema, &[])?,
        loaded: Arc::default(),
    })
}

fn only_columns(table: &Snapshot, columns: &[String]) -> Result<Files> {
    let mut fields = Vec::new();
    for column in columns {
        fields.push(table.schema.field_with_name(column)?.clone());
    }
    Ok(Files {
        schema: Arc::new(Schema::new(fields)),
        ..table.contents().without_statistics()
    })
}
