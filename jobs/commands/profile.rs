//! `medallion profile`: a rule file that every row of a table passes today, with the evidence in comments.

use arrow::datatypes::{DataType, Field};

use super::yaml_text;
use crate::base::error::{Error, Result};
use crate::base::table_name::{Layer, is_system_column};
use crate::base::text::{counted, grouped, printable, sql_name};
use crate::base::values::type_name;
use crate::engine::{RegionSets, Session};
use crate::run::Run;

const MOST_LISTED: u64 = 12;
/// Fewer rows than this for each value say little about what else may come.
const ROWS_PER_LISTED: u64 = 5;

pub fn profile(run: &Run, name: Option<&String>) -> Result<String> {
    let silver = run.pipeline.select(&[Layer::Silver], &[])?;
    let candidates = match name {
        Some(name) => run
            .pipeline
            .select(Layer::JOBS, std::slice::from_ref(name))?,
        None if silver.is_empty() => run.pipeline.select(Layer::JOBS, &[])?,
        None => silver,
    };
    if name.is_none() && candidates.len() > 1 {
        return Err(Error::usage(format!(
            "name the table to profile: {}",
            candidates
                .iter()
                .map(|table| table.name.to_string())
                .collect::<Vec<_>>()
                .join(", ")
        )));
    }
    // A bare name that several layers share means the silver table, which has the types that rules will see.
    let mut opened = candidates
        .iter()
        .map(|table| run.lake.open(&table.name))
        .collect::<Result<Vec<_>>>()?;
    opened.sort_by_key(|table| (!table.exists(), table.name.layer != Layer::Silver));
    let table = opened
        .first()
        .ok_or_else(|| Error::usage("the pipeline has no tables"))?;
    table.require()?;

    let session = run.session([table], Vec::new(), &RegionSets::new())?;
    let mut text = format!(
        "# Proposed from all {} of {}. Every one of them passes, so this runs as it is.\n# Widen the bounds to what is valid, not just what was seen, and delete what is chance.\nmax_rejected: 10%\nrules:\n",
        counted(table.rows(), "row"),
        table.name
    );
    for field in table
        .schema
        .fields()
        .iter()
        .filter(|field| !is_system_column(field.name()))
    {
        text += &Column::scan(&session, &table.name.sql(), field)?
            .rules(table.name.layer == Layer::Bronze)?;
    }
    Ok(text)
}

struct Column<'a> {
    session: &'a Session<'a>,
    /// SQL for the values, as `v`.
    from: String,
    field: &'a Field,
    rows: u64,
    values: u64,
    finite: u64,
    roughly_distinct: u64,
    /// Of the values, or of the lengths of text.
    range: Option<(String, String)>,
}

impl<'a> Column<'a> {
    fn scan(session: &'a Session, table: &str, field: &'a Field) -> Result<Column<'a>> {
        let (data_type, name) = (field.data_type(), sql_name(field.name()));
        // Silver trims text before rules see it.
        let from = format!(
            "(select {} as v from {table})",
            if data_type.is_string() {
                format!("btrim({name}, ' ' || chr(9) || chr(10) || chr(13) || chr(160))")
            } else {
                name
            }
        );
        let is_finite = if data_type.is_floating() {
            "not isnan(v) and abs(v) < cast('inf' as double)"
        } else {
            "v is not null"
        };
        let (measured, distinct) = match data_type {
            DataType::Utf8View => ("character_length(v)", "approx_distinct(v)"),
            _ if data_type.is_integer() => ("v", "approx_distinct(v)"),
            _ if data_type.is_numeric() || data_type.is_temporal() => ("v", "0"),
            _ => ("cast(null as int)", "0"),
        };
        let sql = format!(
            "select count(*), count(v), count(*) filter (where {is_finite}), {distinct} as d, min({measured}), max({measured}) from {from}"
        );
        let row = session.texts(&sql)?.concat();
        let [rows, values, finite, roughly_distinct] = std::array::from_fn(|index| {
            row[index]
                .as_ref()
                .and_then(|count| count.parse().ok())
                .unwrap_or(0)
        });
        Ok(Column {
            session,
            from,
            field,
            rows,
            values,
            finite,
            roughly_distinct,
            range: row[4].clone().zip(row[5].clone()),
        })
    }

    /// Raw text may be typed in silver, so only the rules that hold either way are switched on for it.
    fn rules(&self, is_raw: bool) -> Result<String> {
        let (name, data_type, nulls) = (
            self.field.name(),
            self.field.data_type(),
            self.rows - self.values,
        );
        let mut text = format!(
            "\n  # {}: {}, {} ({:.1}%)\n",
            printable(name),
            type_name(data_type),
            counted(nulls, "null"),
            100.0 * nulls as f64 / self.rows.max(1) as f64
        );
        let mut add = |suffix: &str, check: String, caveat: Option<String>| {
            let lenient = if nulls > 0 && suffix != "present" {
                ", if_null: pass"
            } else {
                ""
            };
            let rule = format!(
                "- {{name: {}, column: {}, {check}{lenient}}}",
                yaml_text(&format!("{name}_{suffix}")),
                yaml_text(name)
            );
            text += &caveat.map_or(format!("  {rule}\n"), |caveat| {
                format!("  # {rule}  # {caveat}\n")
            });
        };
        if self.values > 0 && nulls * 20 <= self.rows {
            add(
                "present",
                "not_null: true".into(),
                (nulls > 0).then(|| format!("would reject {}", grouped(nulls))),
            );
        }
        let is_id = name.ends_with("id") || name.ends_with("key");
        if is_id && self.values > 1 && self.roughly_distinct * 10 > self.values * 9 {
            let distinct = self
                .session
                .texts(&format!("select count(distinct v) from {}", self.from))?
                .concat()
                .into_iter()
                .flatten()
                .find_map(|count| count.parse::<u64>().ok());
            let repeats = self.values - distinct.unwrap_or(0);
            add(
                "unique",
                "unique: true".into(),
                (repeats > 0).then(|| format!("would reject {}", grouped(repeats))),
            );
        }
        let listed = self.few_values()?;
        match &self.range {
            _ if !listed.is_empty() => add(
                "known",
                format!(
                    "in: [{}]",
                    listed
                        .iter()
                        .map(|value| yaml_text(value))
                        .collect::<Vec<_>>()
                        .join(", ")
                ),
                None,
            ),
            _ if self.finite < self.values => add(
                "finite",
                "finite: true".into(),
                Some(format!(
                    "would reject {}",
                    grouped(self.values - self.finite)
                )),
            ),
            Some((low, high)) if data_type.is_string() => add(
                "length",
                format!("length: [{low}, {high}]"),
                is_raw.then(|| "if it stays text in silver".into()),
            ),
            Some((low, high)) if data_type.is_temporal() => add(
                "not_too_early",
                format!("min: {}", yaml_text(low)),
                (low.starts_with(['+', '-']) || low.len() != high.len())
                    .then(|| "check this date".into()),
            ),
            Some((low, high)) => add(
                "in_range",
                format!("between: [{low}, {high}]"),
                (is_id && self.roughly_distinct * 2 > self.values)
                    .then(|| "ids usually grow".into()),
            ),
            None => {}
        }
        Ok(text)
    }

    fn few_values(&self) -> Result<Vec<String>> {
        if !(1..=MOST_LISTED + 2).contains(&self.roughly_distinct) {
            return Ok(Vec::new());
        }
        let values: Vec<String> = self
            .session
            .texts(&format!(
                "select distinct v from {} order by v limit 100",
                self.from
            ))?
            .concat()
            .into_iter()
            .flatten()
            .collect();
        let is_telling = values.len() as u64 <= MOST_LISTED
            && values.len() as u64 * ROWS_PER_LISTED <= self.values
            && values.iter().all(|value| value.len() <= 60);
        Ok(if is_telling { values } else { Vec::new() })
    }
}
