//! `crosswalk`: shares each source's counts out to target areas, and accounts for what it cannot.

use super::Planner;
use crate::engine::Layers;
use crate::error::Result;
use crate::job::{Gate, Outcome, Run, Target};
use crate::lake::{Change, Files};
use crate::pipeline::Crosswalk;
use crate::rules::Trip;
use crate::text::{counted, sql_name, sql_text};
use crate::yaml::Placed;

/// A collapsed share of area this close to 1 means that the source lies wholly inside the target.
const WHOLE: &str = "(1 - 1e-9)";

pub struct Queries<'a> {
    settings: &'a Crosswalk,
    key: String,
    counts: Vec<String>,
    rates: Vec<(String, String)>,
    targets: Vec<String>,
    /// The two inputs, under names of our own, and each source's total weight.
    prelude: String,
}

impl<'a> Queries<'a> {
    pub fn new(planner: &Planner, settings: &'a Crosswalk) -> Option<Queries<'a>> {
        let (from, weights, mistakes_before) = (&settings.from, &settings.weights, planner.problems.count());
        let number = |table, name: &Placed| {
            Some(planner.column(table, name, "a number", |data_type| data_type.is_numeric())?.name().clone())
        };
        let plain =
            |table, name: &Placed| planner.column(table, name, "a plain value", |data_type| !data_type.is_nested());
        let (key, source) = (plain(from, &settings.key), plain(weights, &settings.source));
        let counts: Vec<String> = settings.counts.iter().filter_map(|name| number(from, name)).collect();
        let rates: Vec<(String, String)> =
            settings.rates.iter().filter_map(|(rate, count)| number(from, rate).zip(number(from, count))).collect();
        let mut targets: Vec<String> =
            settings.targets.iter().filter_map(|name| Some(plain(weights, name)?.name().clone())).collect();
        let mut seen = std::collections::HashSet::new();
        targets.retain(|target| seen.insert(target.clone()));
        let (weight, area) =
            (number(weights, &settings.weight), settings.area.as_ref().and_then(|name| number(weights, name)));
        let (key, source, weight) = (key?, source?, sql_name(&weight?));

        // Ids of different types match by their text.
        let id = |name: &str| {
            if key.data_type() == source.data_type() {
                sql_name(name)
            } else {
                format!("case when {0} is not null then value_text({0}) end", sql_name(name))
            }
        };
        let area = area.map(|area| format!(", cast({} as double) as _area", sql_name(&area))).unwrap_or_default();
        let levels: String = targets
            .iter()
            .enumerate()
            .map(|(index, name)| format!(", {} as _target_{index}", sql_name(name)))
            .collect();
        let prelude = format!(
            "with _counts as (select *, {} as _id from {}),
                  _weights as (select {} as _source, cast({weight} as double) as _weight{area}{levels} from {}),
                  _totals as (select _source, sum(_weight) as _total, count(*) - count(case when _weight between 0 and 1e300 then 1 end) as _faults
                              from _weights group by _source)",
            id(key.name()),
            from.sql(),
            id(source.name()),
            weights.sql(),
        );
        (planner.problems.count() == mistakes_before).then(|| Queries {
            settings,
            key: key.name().clone(),
            counts,
            rates,
            targets,
            prelude,
        })
    }

    /// SQL over `_totals` for the share of a source that is allocated: all, none, or with `allocate_partial` its weights' sum.
    fn allocated_share(&self) -> String {
        let partial = if self.settings.allocates_partial { "when _total < 1 then _total" } else { "" };
        format!(
            "case when _faults > 0 then 0.0 when abs(_total - 1) <= {:e} then 1.0 {partial} else 0.0 end",
            self.settings.tolerance
        )
    }

    pub fn allocated(&self) -> String {
        let has_area = self.settings.area.is_some();
        let value = |name: &str| format!("cast(_counts.{} as double)", sql_name(name));
        let counts = self.counts.iter().flat_map(|name| {
            let shares = [("", "_weight"), ("_lower", "_inside"), ("_upper", "_touches")]
                .into_iter()
                .take(if has_area { 3 } else { 1 });
            shares.map(move |(suffix, share)| {
                format!("sum({} * {share}) as {}", value(name), sql_name(&format!("{name}{suffix}")))
            })
        });
        let rates = self.rates.iter().map(|(name, count)| {
            let (rate, count) = (value(name), value(count));
            format!("sum({rate} * {count} * _weight) / nullif(sum(case when {rate} is not null then {count} * _weight end), 0) as {}", sql_name(name))
        });
        let measures = counts.chain(rates).collect::<Vec<_>>().join(", ");
        let levels = self.targets.iter().enumerate().map(|(index, level)| {
            let (area, bounds) = match has_area {
                true => (", sum(_area) as _area", format!(", cast(_area >= {WHOLE} as double) as _inside, cast(_area > 0 or _weight > 0 as double) as _touches")),
                false => Default::default(),
            };
            // Weights that miss 1 by rounding are scaled to it, so that the totals agree.
            format!(
                "(select {level} as level, case when _target is not null then value_text(_target) end as region, {measures}
                  from (select case when _share > 0 then _source end as _source, _target, _weight * _share / _total as _weight{bounds}
                        from (select _source, _target_{index} as _target, sum(_weight) as _weight{area} from _weights group by 1, 2) as _collapsed
                        left join (select _source, _total, {share} as _share from _totals) as _shares using (_source)) as _parts
                  left join _counts on _id = _source
                  group by _target)",
                level = sql_text(level),
                share = self.allocated_share(),
            )
        });
        format!("{} {}", self.prelude, levels.collect::<Vec<_>>().join(" union all "))
    }

    pub fn unallocated(&self) -> String {
        let counts: String = self
            .counts
            .iter()
            .map(|name| format!(", cast(_counts.{0} as double) * (1 - coalesce(_share, 0)) as {0}", sql_name(name)))
            .collect();
        format!(
            "{} select _counts.{}{counts}, _total as _weight_sum,
                    case when _source is null then 'no crosswalk row' when _faults > 0 then 'a weight is null, negative or not finite'
                         else concat('its weights sum to ', value_text(_total)) end as _reason
             from (select *, {} as _share from _totals) as _shares right join _counts on _source = _id
             where _share is null or _share < 1",
            self.prelude,
            sql_name(&self.key),
            self.allocated_share(),
        )
    }
}

/// Says what was left unallocated, as a gate or a warning.
pub fn account(
    run: &Run,
    target: &Target,
    settings: &Crosswalk,
    unallocated: &Change,
    content: &str,
    outcome: &mut Outcome,
) -> Result<Vec<Gate>> {
    let (name, schema) = (target.table.name.companion(), unallocated.schema.clone());
    let files = Files {
        location: run.lake.write_location(&name),
        schema: schema.clone(),
        partition_by: Vec::new(),
        files: unallocated.added.clone(),
    };
    outcome.rows_rejected = files.rows();
    if files.rows() == 0 {
        return Ok(Vec::new());
    }
    let sums = schema.fields().iter().skip(1).take(settings.counts.len().min(5));
    let sums: Vec<String> = sums
        .map(|field| {
            format!("concat({}, ' ', value_text(round(sum({}), 6)))", sql_text(field.name()), sql_name(field.name()))
        })
        .collect();
    let sums = run
        .session([], vec![("_left", files)], &Layers::new())?
        .texts(&format!("select concat_ws(', ', {}) from _left", sums.join(", ")))?;
    let message = format!(
        "{} cannot be allocated in full, leaving {}",
        counted(outcome.rows_rejected, "source"),
        sums.concat().into_iter().flatten().collect::<String>()
    );
    if settings.allows_unallocated {
        outcome.warn(format!("{message}; see {name}"));
        return Ok(Vec::new());
    }
    Ok(vec![Gate { trip: Trip { rule: "if_unallocated".into(), source_file: None, message }, content: content.into() }])
}
