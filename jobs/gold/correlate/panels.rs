//! Reads the tables to be correlated into panels: one for each table and resolution.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, RecordBatch, StringViewArray, TimestampMicrosecondArray,
};
use arrow::datatypes::{DataType, Float64Type, Schema, TimestampMicrosecondType};
use chrono_tz::Tz;
use rayon::prelude::*;

use super::tables::{CorrelateInputs, InputToCorrelate};
use crate::analytics::stats::{CalendarPlace, Panel, PanelCell};
use crate::base::error::{Error, Result};
use crate::base::text::shown;
use crate::base::values::{ColumnType, Grain, MINUTE, Typing, Zone, conform, to_text};
use crate::gold::aggregate::ALL;
use crate::gold::kind::RowsRequest;
use crate::pipeline::Correlate;

/// Joins the values of a row's listed `keys` into the name of its region.
const KEY_SEPARATOR: &str = "\u{1f}";

/// An aggregate's grain and level. Tables joined by `keys` have none.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct GrainAndLevel<T = String> {
    pub grain: T,
    pub level: T,
}

pub struct AllPanels<'a> {
    pub tables: Vec<TablePanels<'a>>,
    pub controls: Vec<TablePanels<'a>>,
    /// By the number that the cells have.
    pub region_names: Vec<String>,
}

pub struct TablePanels<'a> {
    pub table: &'a InputToCorrelate,
    pub by_resolution: BTreeMap<Option<GrainAndLevel>, DescribedPanel>,
}

/// One table at one resolution.
pub struct DescribedPanel {
    pub panel: Panel,
    /// The first and last period and region, for saying why two tables do not meet.
    pub extent: String,
}

pub fn read<'a>(
    request: &RowsRequest,
    settings: &Correlate,
    inputs: &'a CorrelateInputs,
) -> Result<AllPanels<'a>> {
    let mut reader = PanelReader {
        zone: request.run.pipeline.zone,
        region_numbers: HashMap::new(),
    };
    let tables = inputs.tables.iter().chain(&inputs.controls);
    let mut unsorted = Vec::new();
    for table in tables.clone() {
        unsorted.push(reader.read(request, table)?);
    }

    let regions = RegionOrder::new(reader.region_numbers);
    let mut all = Vec::new();
    for (table, panels) in tables.zip(unsorted) {
        let mut by_resolution = BTreeMap::new();
        for (mut resolution, panel) in panels {
            let grain = resolution.as_ref().and_then(|it| Grain::named(&it.grain));
            if let Some(GrainAndLevel { level, .. }) = &mut resolution {
                *level = settings.level_name(level).into();
            }
            if by_resolution.contains_key(&resolution) {
                return Err(level_twice(table, resolution));
            }
            by_resolution.insert(resolution, panel.sorted(table, grain, &regions)?);
        }
        all.push(TablePanels {
            table,
            by_resolution,
        });
    }
    Ok(AllPanels {
        controls: all.split_off(inputs.tables.len()),
        tables: all,
        region_names: regions.names,
    })
}

fn level_twice(table: &InputToCorrelate, resolution: Option<GrainAndLevel>) -> Error {
    Error::usage(format!(
        "`levels` gives {} two levels named `{}`; rename only one, and make a second `correlate` \
         table for the other",
        table.name,
        resolution.map(|it| it.level).unwrap_or_default()
    ))
}

struct PanelReader {
    zone: Tz,
    /// Of all the tables, in the order in which they were met.
    region_numbers: HashMap<String, u32>,
}

/// The rows of one batch that have one resolution.
#[derive(Default)]
struct BatchCells {
    rows: Vec<usize>,
    cells: Vec<PanelCell>,
    times: Option<WallClockRange>,
}

impl PanelReader {
    fn read(
        &mut self,
        request: &RowsRequest,
        table: &InputToCorrelate,
    ) -> Result<BTreeMap<Option<GrainAndLevel>, UnsortedPanel>> {
        let snapshot = request.input(&table.name)?;
        let mut fields = Vec::new();
        for name in table.keys.iter().chain(&table.measures) {
            fields.push(snapshot.schema.field_with_name(name)?.clone());
        }
        let schema = Arc::new(Schema::new(fields));

        let mut panels = BTreeMap::<_, UnsortedPanel>::new();
        snapshot
            .contents()
            .read(&schema, &mut |batch: RecordBatch| {
                let (keys, measures) = batch.columns().split_at(table.keys.len());
                let keys = BatchKeys::new(table, keys, self.zone)?;
                let measures = measures
                    .iter()
                    .map(|values| conform(values, &DataType::Float64))
                    .collect::<Result<Vec<_>>>()?;

                for (resolution, cells) in self.place(&keys, batch.num_rows()) {
                    let resolution = resolution.map(|borrowed| GrainAndLevel {
                        grain: borrowed.grain.to_string(),
                        level: borrowed.level.to_string(),
                    });
                    panels
                        .entry(resolution)
                        .or_default()
                        .append(cells, &measures);
                }
                Ok(())
            })?;
        Ok(panels)
    }

    /// Finds each row's cell. A row that lacks a region, or the period that its grain needs, has
    /// none.
    fn place<'k>(
        &mut self,
        keys: &'k BatchKeys,
        rows: usize,
    ) -> BTreeMap<Option<GrainAndLevel<&'k str>>, BatchCells> {
        let mut local = Zone::new(self.zone);
        let mut placed = BTreeMap::<_, BatchCells>::new();
        for row in 0..rows {
            let resolution = keys.resolution(row);
            let grain = resolution.as_ref().and_then(|it| Grain::named(it.grain));
            let period = keys.period(row);
            let Some(region) = keys.region(row) else {
                continue;
            };
            if grain.is_some() && period.is_none() {
                continue;
            }

            let mut step = 0;
            let mut calendar = CalendarPlace::default();
            let found = placed.entry(resolution).or_default();
            if let Some((grain, period)) = grain.zip(period) {
                let wall_clock = local.wall_clock(period);
                // What a change of the clocks leaves of an hour has no number of its own.
                let is_remnant = grain
                    .minutes()
                    .is_some_and(|it| wall_clock % (it * MINUTE) != 0)
                    && local.period_start(grain, period) == period;
                if is_remnant {
                    continue;
                }
                step = local.period_number(grain, period);
                calendar = CalendarPlace::new(&mut local, grain, period);
                found.times = Some(WallClockRange::at(wall_clock).joined(found.times));
            }

            let next_number = self.region_numbers.len() as u32;
            let cell = PanelCell {
                region: *self.region_numbers.entry(region).or_insert(next_number),
                step,
                calendar,
            };
            found.rows.push(row);
            found.cells.push(cell);
        }
        placed
    }
}

/// The key columns of a batch.
enum BatchKeys {
    Listed(Vec<StringViewArray>),
    Aggregate(Box<AggregateKeys>),
}

struct AggregateKeys {
    periods: TimestampMicrosecondArray,
    grains: StringViewArray,
    levels: StringViewArray,
    regions: StringViewArray,
}

impl BatchKeys {
    fn new(table: &InputToCorrelate, keys: &[ArrayRef], zone: Tz) -> Result<BatchKeys> {
        match keys {
            [grains, periods, levels, regions] if table.is_aggregate => {
                let (periods, _) =
                    Typing::plain(ColumnType::Timestamp).apply(periods, zone, None)?;
                Ok(BatchKeys::Aggregate(Box::new(AggregateKeys {
                    periods: periods.as_primitive::<TimestampMicrosecondType>().clone(),
                    grains: to_text(grains)?,
                    levels: to_text(levels)?,
                    regions: to_text(regions)?,
                })))
            }
            _ => Ok(BatchKeys::Listed(
                keys.iter().map(to_text).collect::<Result<_>>()?,
            )),
        }
    }

    fn resolution(&self, row: usize) -> Option<GrainAndLevel<&str>> {
        let BatchKeys::Aggregate(keys) = self else {
            return None;
        };
        Some(GrainAndLevel {
            grain: text_at(&keys.grains, row)?,
            level: text_at(&keys.levels, row)?,
        })
    }

    fn period(&self, row: usize) -> Option<i64> {
        let BatchKeys::Aggregate(keys) = self else {
            return None;
        };
        keys.periods.is_valid(row).then(|| keys.periods.value(row))
    }

    fn region(&self, row: usize) -> Option<String> {
        match self {
            BatchKeys::Listed(columns) => {
                let values: Option<Vec<&str>> =
                    columns.iter().map(|column| text_at(column, row)).collect();
                Some(values?.join(KEY_SEPARATOR))
            }
            BatchKeys::Aggregate(keys) => {
                // The level `all` has one region, which is null.
                let everywhere = text_at(&keys.levels, row).filter(|level| *level == ALL);
                text_at(&keys.regions, row)
                    .or(everywhere)
                    .map(str::to_string)
            }
        }
    }
}

fn text_at(column: &StringViewArray, row: usize) -> Option<&str> {
    column.is_valid(row).then(|| column.value(row))
}

#[derive(Clone, Copy)]
struct WallClockRange {
    first: i64,
    last: i64,
}

impl WallClockRange {
    fn at(time: i64) -> WallClockRange {
        WallClockRange {
            first: time,
            last: time,
        }
    }

    fn joined(self, other: Option<WallClockRange>) -> WallClockRange {
        let other = other.unwrap_or(self);
        WallClockRange {
            first: self.first.min(other.first),
            last: self.last.max(other.last),
        }
    }
}

/// Numbers the regions anew, by name, so that results do not depend on the order of rows.
struct RegionOrder {
    /// By the new number.
    names: Vec<String>,
    /// By the number that the region got when it was met.
    new_numbers: Vec<u32>,
}

impl RegionOrder {
    fn new(numbers_as_met: HashMap<String, u32>) -> RegionOrder {
        let mut sorted: Vec<(String, u32)> = numbers_as_met.into_iter().collect();
        sorted.sort_unstable();

        let mut new_numbers = vec![0; sorted.len()];
        for (new_number, (_, as_met)) in (0..).zip(&sorted) {
            new_numbers[*as_met as usize] = new_number;
        }
        RegionOrder {
            names: sorted.into_iter().map(|(name, _)| name).collect(),
            new_numbers,
        }
    }

    fn renumbered(&self, cell: PanelCell) -> PanelCell {
        let region = self.new_numbers[cell.region as usize];
        PanelCell { region, ..cell }
    }

    /// The region of a renumbered cell, for a message.
    fn shown(&self, cell: &PanelCell) -> String {
        shown(&self.names[cell.region as usize].replace(KEY_SEPARATOR, ", "))
    }
}

/// A panel in the order of its table's rows.
#[derive(Default)]
struct UnsortedPanel {
    cells: Vec<PanelCell>,
    measures: Vec<Vec<f64>>,
    times: Option<WallClockRange>,
}

impl UnsortedPanel {
    /// `measures` are the whole batch's, as doubles.
    fn append(&mut self, found: BatchCells, measures: &[ArrayRef]) {
        self.cells.extend(found.cells);
        if let Some(times) = found.times {
            self.times = Some(times.joined(self.times));
        }

        self.measures.resize(measures.len(), Vec::new());
        for (column, values) in self.measures.iter_mut().zip(measures) {
            let values = values.as_primitive::<Float64Type>();
            let value_at = |row| values.is_valid(row).then(|| values.value(row));
            column.extend(
                found
                    .rows
                    .iter()
                    .map(|row| value_at(*row).unwrap_or(f64::NAN)),
            );
        }
    }

    fn sorted(
        self,
        table: &InputToCorrelate,
        grain: Option<Grain>,
        regions: &RegionOrder,
    ) -> Result<DescribedPanel> {
        let key = |cell: &PanelCell| (cell.region, cell.step);
        let cells = self.cells.iter().map(|cell| regions.renumbered(*cell));
        let mut order: Vec<(usize, PanelCell)> = cells.enumerate().collect();
        order.sort_unstable_by_key(|(_, cell)| key(cell));

        for neighbours in order.windows(2) {
            if let [(_, cell), (_, next)] = neighbours
                && key(cell) == key(next)
            {
                return Err(repeated_cell(table, &regions.shown(cell)));
            }
        }

        let in_order = |values: Vec<f64>| order.iter().map(|(row, _)| values[*row]).collect();
        let measures = self.measures.into_par_iter().map(in_order).collect();
        let cells: Vec<PanelCell> = order.into_iter().map(|(_, cell)| cell).collect();
        Ok(DescribedPanel {
            extent: extent(table, self.times, &cells, regions),
            panel: Panel {
                grain,
                cells,
                measures,
            },
        })
    }
}

fn repeated_cell(table: &InputToCorrelate, region: &str) -> Error {
    let cure = if table.is_aggregate {
        "aggregate it without `by`, or list all its key columns as `keys`"
    } else {
        "add a column to `keys`"
    };
    let name = &table.name;
    Error::usage(format!(
        "{name} has more than one row for a cell of {region}; {cure}"
    ))
}

fn extent(
    table: &InputToCorrelate,
    times: Option<WallClockRange>,
    cells: &[PanelCell],
    regions: &RegionOrder,
) -> String {
    let mut text = String::new();
    if let Some(WallClockRange { first, last }) = times {
        text += &format!("{} to {}, ", Zone::civil(first), Zone::civil(last));
    }
    text += if table.is_aggregate {
        "regions "
    } else {
        "keys "
    };
    if let Some((first, last)) = cells.first().zip(cells.last()) {
        text += &format!("{} to {}", regions.shown(first), regions.shown(last));
    }
    text
}
