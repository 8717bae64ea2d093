//! `aggregate`: one grouped query for each grain and level, joined by `union all`.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, TimestampMicrosecondArray};
use arrow::datatypes::{DataType, TimeUnit, TimestampMicrosecondType};
use chrono_tz::Tz;
use datafusion::datasource::MemTable;
use datafusion::logical_expr::LogicalPlan;

use super::touched::Touched;
use super::{Planner, auto};
use crate::base::error::{Error, Result};
use crate::base::table_name::is_system_column;
use crate::base::text::{sql_name, sql_text};
use crate::base::values::{Grain, Zone};
use crate::base::yaml::Placed;
use crate::lake::{Basis, Snapshot};
use crate::pipeline::{Aggregate, AutoChoice};

pub const KEY_COLUMNS: [&str; 4] = ["grain", "period", "level", "region"];
pub const ALL: &str = "all";
const MOST_PERIODS_FILLED: usize = 1_000_000;

pub struct Query<'a> {
    settings: &'a Aggregate,
    time: Option<String>,
    /// `None` stands for `all`.
    levels: Vec<Option<String>>,
    by: Vec<String>,
    /// Each name with its SQL.
    measures: Vec<(String, String)>,
    /// What `auto` chose, in words.
    choices: Option<String>,
    /// Set when only some periods are redone.
    touched: Option<Touched>,
}

impl<'a> Query<'a> {
    pub fn new(planner: &Planner, settings: &'a Aggregate) -> Option<Query<'a>> {
        let (table, mistakes_before) = (&settings.from, planner.problems.count());
        let flat = |name: &Placed| {
            Some(
                planner
                    .column(table, name, "a plain value", |data_type| {
                        !data_type.is_nested()
                    })?
                    .name()
                    .clone(),
            )
        };
        let is_time =
            |data_type: &DataType| matches!(data_type, DataType::Date32 | DataType::Timestamp(..));
        let time = settings.time.as_ref().and_then(|(column, _)| {
            Some(
                planner
                    .column(table, column, "a date or timestamp", is_time)?
                    .name()
                    .clone(),
            )
        });
        let mut levels: Vec<Option<String>> = settings
            .space
            .iter()
            .map(|name| (name.value != ALL).then(|| flat(name)).flatten())
            .collect();
        let mut seen = std::collections::HashSet::new();
        levels.retain(|level| seen.insert(level.clone()));
        let by: Vec<String> = settings.by.iter().filter_map(flat).collect();
        let mut query = Query {
            settings,
            time,
            levels,
            by,
            measures: Vec::new(),
            choices: None,
            touched: None,
        };
        query.add_auto(planner);

        let mut names: Vec<&str> = KEY_COLUMNS.into();
        let listed = settings
            .measures
            .iter()
            .map(|(name, sql)| (name, &sql.place));
        for (name, place) in query
            .by
            .iter()
            .zip(settings.by.iter().map(|by| &by.place))
            .chain(listed)
        {
            if names.contains(&name.as_str()) || name.is_empty() {
                planner.problems.add(
                    place,
                    format!("the result cannot have another column named `{name}`; rename it"),
                );
            }
            names.push(name);
        }
        for (name, sql) in &settings.measures {
            let plan = planner.plan(
                &format!(
                    "select ({}\n) as measure from {} group by 'cell'",
                    sql.value,
                    table.sql()
                ),
                &sql.place,
            );
            query.measures.retain(|(automatic, _)| automatic != name);
            query
                .measures
                .extend(plan.map(|_| (name.clone(), sql.value.clone())));
        }
        if query.measures.is_empty()
            && planner.problems.count() == mistakes_before
            && planner.is_settled
        {
            planner
                .problems
                .add(&settings.space.first()?.place, "give at least one measure");
        }
        (planner.problems.count() == mistakes_before
            && query.measures.len() >= settings.measures.len())
        .then_some(query)
    }

    fn add_auto(&mut self, planner: &Planner) -> Option<()> {
        let (overrides, table) = (self.settings.auto.as_ref()?, &self.settings.from);
        let overridden = overrides.iter().filter_map(|(name, choice)| {
            let fits: fn(&DataType) -> bool = if *choice == AutoChoice::Mean {
                |data_type| data_type.is_numeric() || *data_type == DataType::Boolean
            } else {
                |_| true
            };
            Some((
                planner.column(table, name, "a number", fits)?.name(),
                *choice,
            ))
        });
        let overridden: Vec<(&String, AutoChoice)> = overridden.collect();
        let is_key = |name: &String| {
            self.time
                .iter()
                .chain(self.levels.iter().flatten())
                .chain(&self.by)
                .any(|key| key == name)
        };
        let (mut measures, mut words) = (
            vec![("row_count".to_string(), "count(*)".to_string())],
            [Vec::new(), Vec::new(), Vec::new()],
        );
        for field in planner
            .shapes
            .get(table)?
            .fields()
            .iter()
            .filter(|field| !is_system_column(field.name()))
        {
            let (name, column) = (field.name(), sql_name(field.name()));
            let Some(choice) = overridden
                .iter()
                .find(|(own, _)| *own == name)
                .map(|(_, choice)| *choice)
                .or((!is_key(name)).then(|| auto::choose(field)))
            else {
                continue;
            };
            // Until its type is inferred, a column may turn out to have either measure.
            let is_open = field.data_type().is_null();
            measures.extend((choice == AutoChoice::Mean || is_open).then(|| {
                (
                    format!("{name}_mean"),
                    format!("avg(cast({column} as double))"),
                )
            }));
            measures.extend((choice == AutoChoice::Distinct || is_open).then(|| {
                (
                    format!("{name}_distinct"),
                    format!("count(distinct {column})"),
                )
            }));
            words[choice as usize].push(name.as_str());
        }
        let parts = ["means of", "distinct counts of", "nothing for"]
            .iter()
            .zip(words)
            .filter(|(_, names)| !names.is_empty());
        self.choices = Some(
            parts.fold("auto measures: row_count".into(), |text, (what, names)| {
                format!("{text}; {what} {}", names.join(", "))
            }),
        );
        measures.retain(|(name, _)| !self.by.contains(name));
        self.measures = measures;
        Some(())
    }

    fn grains(&self) -> Vec<Option<Grain>> {
        self.settings
            .time
            .as_ref()
            .map_or(vec![None], |(_, grains)| {
                grains.iter().copied().map(Some).collect()
            })
    }

    fn each_resolution(&self, query: impl Fn(Option<Grain>, &Option<String>) -> String) -> String {
        let queries = self
            .grains()
            .into_iter()
            .flat_map(|grain| self.levels.iter().map(move |level| (grain, level)));
        queries
            .map(|(grain, level)| format!("({})", query(grain, level)))
            .collect::<Vec<_>>()
            .join(" union all ")
    }

    /// The input, with each row's `_period` and `_region`; and the names that say which cell a row is in.
    fn keyed(&self, grain: Option<Grain>, level: &Option<String>) -> (String, Vec<String>) {
        let period = grain.zip(self.time.as_ref()).map(|(grain, time)| {
            (
                "_period",
                format!("period_start('{}', {})", grain.name(), sql_name(time)),
            )
        });
        let added: Vec<(&str, String)> = period
            .into_iter()
            .chain(level.as_ref().map(|level| ("_region", sql_name(level))))
            .collect();
        let columns: String = added
            .iter()
            .map(|(name, sql)| format!(", {sql} as {name}"))
            .collect();
        let keys = added
            .iter()
            .map(|(name, _)| name.to_string())
            .chain(self.by.iter().map(|name| sql_name(name)))
            .collect();
        let mut rows = format!("select *{columns} from {}", self.settings.from.sql());
        if let Some((touched, grain)) = self.touched.as_ref().zip(grain) {
            rows = format!(
                "select * from ({rows} where {}) where {}",
                touched.narrows(grain),
                touched.covers(grain, "_period")
            );
        }
        (
            format!("({rows}) as {}", sql_name(&self.settings.from.name)),
            keys,
        )
    }

    fn key_columns(&self, grain: Option<Grain>, level: &Option<String>) -> String {
        let period = if grain.is_some() {
            "_period"
        } else {
            "period_start('day', cast(null as date))"
        };
        let region = if level.is_some() {
            "case when _region is not null then value_text(_region) end"
        } else {
            "cast(null as varchar)"
        };
        let by: String = self
            .by
            .iter()
            .map(|name| format!(", {}", sql_name(name)))
            .collect();
        format!(
            "'{}' as grain, {period} as period, {} as level, {region} as region{by}",
            grain.map_or(ALL, Grain::name),
            sql_text(level.as_deref().unwrap_or(ALL))
        )
    }

    /// Measures get names of our own inside, so that one may share its name with a column that it reads.
    fn measures(&self) -> (String, String) {
        let inner = self
            .measures
            .iter()
            .enumerate()
            .map(|(index, (_, sql))| format!("({sql}\n) as _measure_{index}"));
        let outer = self
            .measures
            .iter()
            .enumerate()
            .map(|(index, (name, _))| format!("_measure_{index} as {}", sql_name(name)));
        (
            inner.collect::<Vec<_>>().join(", "),
            outer.collect::<Vec<_>>().join(", "),
        )
    }

    pub fn sql(&self) -> String {
        let (inner, outer) = self.measures();
        self.each_resolution(|grain, level| {
            let (rows, keys) = self.keyed(grain, level);
            let (keys, grouping) = if keys.is_empty() {
                Default::default()
            } else {
                (
                    keys.join(", ") + ",",
                    format!("group by {}", keys.join(", ")),
                )
            };
            format!(
                "select {}, {outer} from (select {keys} {inner} from {rows} {grouping})",
                self.key_columns(grain, level)
            )
        })
    }

    /// The cells that no row falls in. Their measures are what each aggregate makes of no rows: 0 for a count.
    fn empty_cells(&self) -> String {
        let (inner, outer) = self.measures();
        self.each_resolution(|grain, level| {
            let (rows, keys) = self.keyed(grain, level);
            let others: Vec<&str> = keys.iter().map(String::as_str).filter(|key| *key != "_period").collect();
            let places = (!others.is_empty()).then(|| format!("(select distinct {} from {rows} where {}) as _places", others.join(", "), if level.is_some() { "_region is not null" } else { "true" }));
            let spine: Vec<String> = grain.map(|grain| format!("_periods_{}", grain.name())).into_iter().chain(places).collect();
            let cells = match keys.join(", ") {
                keys if keys.is_empty() => "select 1 as _none where false".into(),
                keys => format!("select {keys} from {} except select {keys} from {rows}", spine.join(" cross join ")),
            };
            format!("select {}, {outer} from ({cells}) as _cells cross join (select {inner} from {rows} where false) as _nothing", self.key_columns(grain, level))
        })
    }

    /// The plan that redoes only the periods of added files, where that gives the same table. Each measure must
    /// depend only on the rows of its own cell.
    pub fn plan_extension(
        &mut self,
        planner: &mut Planner,
        [input, previous]: [&Snapshot; 2],
        basis: &Basis,
        zone: Tz,
    ) -> Result<Option<LogicalPlan>> {
        let old = previous
            .state
            .gold
            .basis
            .as_ref()
            .filter(|old| !self.settings.fill_empty && basis.extends(old));
        let Some((time, old)) = self.time.as_ref().zip(old) else {
            return Ok(None);
        };
        let is_stored_as_it_is = |data_type: &DataType| {
            data_type.is_numeric()
                || data_type.is_string()
                || matches!(
                    data_type,
                    DataType::Boolean
                        | DataType::Date32
                        | DataType::Timestamp(TimeUnit::Microsecond, _)
                )
        };
        if !planner
            .session
            .plan(&self.sql())?
            .schema()
            .fields()
            .iter()
            .all(|field| is_stored_as_it_is(field.data_type()))
        {
            return Ok(None);
        }
        let Some(touched) = Touched::find(&mut planner.session, input, time, zone, [old, basis])?
        else {
            return Ok(None);
        };
        let stays = |grain: Grain| {
            format!(
                "(grain = '{}' and not {})",
                grain.name(),
                touched.covers(grain, "period")
            )
        };
        let staying: Vec<String> = self.grains().into_iter().flatten().map(stays).collect();
        self.touched = Some(touched);
        planner
            .session
            .add_scratch("_previous", previous.contents().provider(zone))?;
        planner.notes.extend(
            self.choices
                .clone()
                .into_iter()
                .chain(["redid only the periods of the new files".into()]),
        );
        Ok(Some(planner.session.plan(&format!(
            "{} union all select * from _previous where {}",
            self.sql(),
            staying.join(" or ")
        ))?))
    }

    pub fn plan(&self, planner: &mut Planner, zone: Tz) -> Result<LogicalPlan> {
        planner.notes.extend(self.choices.clone());
        if !self.settings.fill_empty {
            return Ok(planner.session.plan(&self.sql())?);
        }
        for grain in self.grains().into_iter().flatten() {
            let periods = self.periods(planner, grain, zone)?;
            planner.session.add_scratch(
                &format!("_periods_{}", grain.name()),
                Arc::new(MemTable::try_new(periods.schema(), vec![vec![periods]])?),
            )?;
        }
        Ok(planner
            .session
            .plan(&format!("{} union all {}", self.sql(), self.empty_cells()))?)
    }

    /// Every period from the data's first to its last.
    fn periods(&self, planner: &Planner, grain: Grain, zone: Tz) -> Result<RecordBatch> {
        let (mut ends, mut local) = (Vec::new(), Zone::new(zone));
        let plan = planner.session.plan(&format!(
            "select min(_period), max(_period) from {}",
            self.keyed(Some(grain), &None).0
        ))?;
        planner.session.stream(&plan, &mut |batch| {
            ends.extend(batch.columns().iter().flat_map(|end| {
                end.as_primitive::<TimestampMicrosecondType>()
                    .iter()
                    .flatten()
            }));
            Ok(())
        })?;
        let starts = std::iter::successors(ends.first().copied(), |start| {
            Some(local.next_period(grain, *start))
        });
        let starts: Vec<i64> = starts
            .take_while(|start| Some(start) <= ends.last())
            .take(MOST_PERIODS_FILLED + 1)
            .collect();
        if starts.len() > MOST_PERIODS_FILLED {
            return Err(Error::usage(format!(
                "`fill_empty` would need over a million {}s; reject stray dates with a rule in silver",
                grain.name()
            )));
        }
        Ok(RecordBatch::try_from_iter([(
            "_period",
            Arc::new(TimestampMicrosecondArray::from(starts).with_timezone(zone.name())) as _,
        )])?)
    }
}
