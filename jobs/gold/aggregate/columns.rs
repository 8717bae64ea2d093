//! An aggregate's settings, checked against its input: the columns that it groups by, and its
//! measures.

use indexmap::IndexSet;

use super::auto::{AutoMeasures, MeasureSql};
use crate::base::values::Grain;
use crate::gold::planner::{GoldPlanner, WantedType};
use crate::pipeline::Aggregate;

/// The first columns of every aggregate.
pub const KEY_COLUMNS: [&str; 4] = ["grain", "period", "level", "region"];
/// The grain that does not divide time, and the level that does not divide space.
pub const ALL: &str = "all";

pub struct AggregateColumns<'a> {
    pub settings: &'a Aggregate,
    pub time: Option<String>,
    /// `None` stands for `all`.
    pub levels: IndexSet<Option<String>>,
    pub by: Vec<String>,
    pub measures: Vec<MeasureSql>,
    /// What `auto` chose, in words.
    pub auto_choices: Option<String>,
}

/// One grain with one level. `None` stands for `all`.
#[derive(Clone, Copy)]
pub struct Grouping<'a> {
    pub grain: Option<Grain>,
    pub level: Option<&'a str>,
}

impl<'a> AggregateColumns<'a> {
    /// `None` if there is a mistake, or if a measure cannot be planned until more types are known.
    pub fn resolve(planner: &GoldPlanner, settings: &'a Aggregate) -> Option<Self> {
        let mistakes_before = planner.problems.count();
        let is_sound = || planner.problems.count() == mistakes_before;

        let mut columns = AggregateColumns::of_keys(planner, settings);
        if let Some(auto) = AutoMeasures::choose(planner, settings, |name| columns.is_key(name)) {
            columns.auto_choices = Some(auto.in_words());
            columns.measures = auto.measures;
            columns
                .measures
                .retain(|measure| !columns.by.contains(&measure.name));
        }
        columns.check_names(planner);
        columns.add_listed_measures(planner);

        if columns.measures.is_empty() && is_sound() && planner.is_settled {
            let place = &settings.space.first()?.place;
            planner.problems.add(place, "give at least one measure");
        }
        let has_enough_measures = columns.measures.len() >= settings.measures.len();
        (is_sound() && has_enough_measures).then_some(columns)
    }

    /// With no measures yet.
    fn of_keys(planner: &GoldPlanner, settings: &'a Aggregate) -> Self {
        let find = |name, wanted| planner.column_name(&settings.from, name, wanted);
        let time = settings
            .time
            .as_ref()
            .and_then(|(name, _)| find(name, WantedType::TIME));
        let mut levels = IndexSet::new();
        for name in &settings.space {
            if name.value == ALL {
                levels.insert(None);
            } else {
                levels.insert(find(name, WantedType::PLAIN));
            }
        }
        let by = settings
            .by
            .iter()
            .filter_map(|name| find(name, WantedType::PLAIN));
        AggregateColumns {
            settings,
            time,
            levels,
            by: by.collect(),
            measures: Vec::new(),
            auto_choices: None,
        }
    }

    fn is_key(&self, name: &str) -> bool {
        let levels = self.levels.iter().flatten();
        self.time
            .iter()
            .chain(levels)
            .chain(&self.by)
            .any(|key| key == name)
    }

    fn check_names(&self, planner: &GoldPlanner) {
        let by = self.by.iter().zip(&self.settings.by);
        let measures = self.settings.measures.iter().map(|(name, sql)| (name, sql));

        let mut taken: Vec<&str> = KEY_COLUMNS.into();
        for (name, setting) in by.chain(measures) {
            if taken.contains(&name.as_str()) || name.is_empty() {
                let problem =
                    format!("the result cannot have another column named `{name}`; rename it");
                planner.problems.add(&setting.place, problem);
            }
            taken.push(name);
        }
    }

    /// Each is planned alone, so that its mistakes are noted at its own place. It replaces an
    /// automatic measure of the same name.
    fn add_listed_measures(&mut self, planner: &GoldPlanner) {
        let table = self.settings.from.sql();
        for (name, sql) in &self.settings.measures {
            self.measures.retain(|automatic| automatic.name != *name);
            let measure = MeasureSql {
                name: name.clone(),
                sql: sql.value.clone(),
            };
            let query = format!(
                "select {} from {table} group by 'cell'",
                measure.named("measure")
            );
            if planner.plan_or_note(&query, &sql.place).is_some() {
                self.measures.push(measure);
            }
        }
    }

    /// Empty for an aggregate without `time`.
    pub fn grains(&self) -> &[Grain] {
        match &self.settings.time {
            Some((_, grains)) => grains,
            None => &[],
        }
    }

    pub fn groupings(&self) -> Vec<Grouping<'_>> {
        let grains = match self.settings.time {
            Some(_) => self.grains().iter().copied().map(Some).collect(),
            None => vec![None],
        };
        let mut groupings = Vec::new();
        for grain in grains {
            for level in &self.levels {
                let level = level.as_deref();
                groupings.push(Grouping { grain, level });
            }
        }
        groupings
    }
}
