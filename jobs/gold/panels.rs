//! Reads the tables to be correlated into panels: one for each table and resolution.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Float64Type, Schema, TimestampMicrosecondType};
use chrono::{Datelike, Timelike};
use chrono_tz::Tz;

use super::Planner;
use super::aggregate::{ALL, KEY_COLUMNS};
use crate::analytics::stats::{Cell, Panel};
use crate::base::error::{Error, Result};
use crate::base::table_name::{TableName, is_system_column};
use crate::base::values::{ColumnType, Grain, Typing, Zone, conform, to_text};
use crate::lake::Snapshot;
use crate::pipeline::Correlate;

/// One table's part in a correlation.
pub struct Side {
    pub table: TableName,
    /// Either the listed `keys`, or an aggregate's four.
    keys: Vec<String>,
    is_aggregate: bool,
    pub measures: Vec<String>,
}

/// A grain and a level. Tables joined by `keys` have neither.
pub type Resolution = Option<(String, String)>;

pub fn sides(planner: &Planner, settings: &Correlate) -> Option<Vec<Side>> {
    let sides = settings.tables.iter().map(|table| {
        let (schema, is_aggregate) = (planner.shapes.get(&table.value)?, settings.keys.is_empty());
        if is_aggregate && KEY_COLUMNS.iter().any(|key| schema.index_of(key).is_err()) {
            planner.problems.add(
                &table.place,
                format!(
                    "{} is not an aggregate; give the columns that join the tables as `keys`",
                    table.value
                ),
            );
            return None;
        }
        let listed: Vec<_> = settings
            .keys
            .iter()
            .map(|key| {
                Some(
                    planner
                        .column(&table.value, key, "", |_| true)?
                        .name()
                        .clone(),
                )
            })
            .collect();
        let keys: Vec<String> = if is_aggregate {
            KEY_COLUMNS.map(String::from).into()
        } else {
            listed.into_iter().collect::<Option<_>>()?
        };
        let numeric = schema
            .fields()
            .iter()
            .filter(|field| field.data_type().is_numeric())
            .map(|field| field.name().clone());
        let measures: Vec<String> = numeric
            .filter(|name| !keys.contains(name) && !is_system_column(name))
            .collect();
        if measures.is_empty() && planner.is_settled {
            planner.problems.add(
                &table.place,
                format!(
                    "{} has no numeric column to correlate; give its columns types in silver",
                    table.value
                ),
            );
        }
        Some(Side {
            table: table.value.clone(),
            keys,
            is_aggregate,
            measures,
        })
    });
    sides.collect::<Vec<_>>().into_iter().collect()
}

/// One table at one resolution.
pub struct Sheet {
    pub panel: Panel,
    /// The first and last period, and one region, for saying why two tables do not meet.
    pub extent: String,
}

#[derive(Default)]
struct Gathered {
    cells: Vec<Cell>,
    measures: Vec<Vec<f64>>,
    times: Option<(i64, i64)>,
}

/// Reads all the tables. Regions are numbered by name, so that results do not depend on the order of rows.
pub fn read(sides: &[(&Side, &Snapshot)], zone: Tz) -> Result<Vec<BTreeMap<Resolution, Sheet>>> {
    let mut regions: HashMap<String, u32> = HashMap::new();
    let mut gathered = Vec::new();
    for (side, table) in sides {
        let fields = side
            .keys
            .iter()
            .chain(&side.measures)
            .map(|name| Ok(table.schema.field_with_name(name)?.clone()))
            .collect::<Result<Vec<_>>>()?;
        let mut by_resolution = BTreeMap::new();
        table
            .contents()
            .read(&Arc::new(Schema::new(fields)), &mut |batch| {
                gather(side, &batch, zone, &mut regions, &mut by_resolution)
            })?;
        gathered.push(by_resolution);
    }
    let mut names: Vec<(String, u32)> = regions.into_iter().collect();
    names.sort_unstable();
    let mut ranks = vec![0; names.len()];
    names
        .iter()
        .zip(0..)
        .for_each(|((_, arrival), rank)| ranks[*arrival as usize] = rank);
    let sheets = sides
        .iter()
        .zip(gathered)
        .map(|((side, _), by_resolution)| {
            by_resolution
                .into_iter()
                .map(|(resolution, rows)| Ok((resolution, sheet(side, rows, &ranks, &names)?)))
                .collect()
        });
    sheets.collect()
}

fn gather(
    side: &Side,
    batch: &RecordBatch,
    zone: Tz,
    regions: &mut HashMap<String, u32>,
    into: &mut BTreeMap<Resolution, Gathered>,
) -> Result<()> {
    let (keys, measures) = batch.columns().split_at(side.keys.len());
    let instants = side
        .is_aggregate
        .then(|| Typing::plain(ColumnType::Timestamp).apply(&keys[1], zone, None))
        .transpose()?;
    let instants = instants
        .as_ref()
        .map(|(instants, _)| instants.as_primitive::<TimestampMicrosecondType>());
    let is_period = |index: &usize| side.is_aggregate && *index == 1;
    let texts = (0..keys.len())
        .filter(|index| !is_period(index))
        .map(|index| to_text(&keys[index]))
        .collect::<Result<Vec<_>>>()?;
    let (mut local, mut placed) = (
        Zone::new(zone),
        BTreeMap::<Option<(&str, &str)>, (Vec<usize>, Gathered)>::new(),
    );
    for row in 0..batch.num_rows() {
        let text = |index: usize| texts[index].is_valid(row).then(|| texts[index].value(row));
        let (resolution, region, instant) = match instants {
            None => (
                None,
                (0..texts.len())
                    .map(text)
                    .collect::<Option<Vec<_>>>()
                    .map(|parts| parts.join("\u{1f}")),
                None,
            ),
            Some(instants) => (
                text(0).zip(text(1)),
                text(2)
                    .or(text(1).filter(|level| *level == ALL))
                    .map(str::to_string),
                instants.is_valid(row).then(|| instants.value(row)),
            ),
        };
        let grain = resolution.and_then(|(grain, _)| Grain::named(grain));
        let Some(region) = region.filter(|_| grain.is_none() || instant.is_some()) else {
            continue;
        };
        let next = regions.len() as u32;
        let mut cell = Cell {
            region: *regions.entry(region).or_insert(next),
            step: 0,
            hour: 0,
            weekday: 0,
        };
        let (rows, part) = placed.entry(resolution).or_default();
        if let Some((grain, instant)) = grain.zip(instant) {
            let wall_clock = local.wall_clock(instant);
            let civil = Zone::civil(wall_clock);
            cell.step = local.period_number(grain, instant);
            cell.hour = if grain == Grain::Hour {
                civil.hour() as u8
            } else {
                0
            };
            cell.weekday = if grain <= Grain::Day {
                civil.weekday().num_days_from_monday() as u8
            } else {
                0
            };
            part.times = Some(
                part.times
                    .map_or((wall_clock, wall_clock), |(first, last)| {
                        (first.min(wall_clock), last.max(wall_clock))
                    }),
            );
        }
        rows.push(row);
        part.cells.push(cell);
    }
    let measures = measures
        .iter()
        .map(|values| conform(values, &DataType::Float64))
        .collect::<Result<Vec<_>>>()?;
    for (resolution, (rows, part)) in placed {
        let whole = into
            .entry(resolution.map(|(grain, level)| (grain.into(), level.into())))
            .or_default();
        whole.cells.extend(part.cells);
        whole.times = whole
            .times
            .into_iter()
            .chain(part.times)
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        whole.measures.resize(measures.len(), Vec::new());
        for (column, values) in whole.measures.iter_mut().zip(
            measures
                .iter()
                .map(|values| values.as_primitive::<Float64Type>()),
        ) {
            column.extend(rows.iter().map(|row| {
                if values.is_valid(*row) {
                    values.value(*row)
                } else {
                    f64::NAN
                }
            }));
        }
    }
    Ok(())
}

fn sheet(side: &Side, rows: Gathered, ranks: &[u32], names: &[(String, u32)]) -> Result<Sheet> {
    let mut order: Vec<(Cell, usize)> = rows
        .cells
        .iter()
        .zip(0..)
        .map(|(cell, row)| {
            (
                Cell {
                    region: ranks[cell.region as usize],
                    ..*cell
                },
                row,
            )
        })
        .collect();
    order.sort_unstable_by_key(|(cell, _)| (cell.region, cell.step));
    let name = |cell: &Cell| {
        crate::base::text::shown(&names[cell.region as usize].0.replace('\u{1f}', ", "))
    };
    if let Some(pair) = order
        .windows(2)
        .find(|pair| (pair[0].0.region, pair[0].0.step) == (pair[1].0.region, pair[1].0.step))
    {
        let cure = if side.is_aggregate {
            "aggregate it without `by`, or list all its key columns as `keys`"
        } else {
            "add a column to `keys`"
        };
        return Err(Error::usage(format!(
            "{} has more than one row for a cell of {}; {cure}",
            side.table,
            name(&pair[0].0)
        )));
    }
    let times = rows
        .times
        .map(|(first, last)| format!("{} to {}, ", Zone::civil(first), Zone::civil(last)))
        .unwrap_or_default();
    let regions = order
        .first()
        .zip(order.last())
        .map(|(first, last)| format!("{} to {}", name(&first.0), name(&last.0)))
        .unwrap_or_default();
    let measures = rows
        .measures
        .into_iter()
        .map(|values| order.iter().map(|(_, row)| values[*row]).collect())
        .collect();
    let extent = format!(
        "{times}{} {regions}",
        if side.is_aggregate { "regions" } else { "keys" }
    );
    Ok(Sheet {
        panel: Panel {
            cells: order.into_iter().map(|(cell, _)| cell).collect(),
            measures,
        },
        extent,
    })
}
