//! A crosswalk's settings, checked against its inputs; and the columns of what it writes.

use arrow::datatypes::{DataType, Field, Schema};
use indexmap::IndexSet;

use crate::base::table_name::REASON;
use crate::base::values::TEXT;
use crate::gold::planner::{GoldPlanner, WantedType};
use crate::pipeline::Crosswalk;

pub struct CrosswalkColumns<'a> {
    pub settings: &'a Crosswalk,
    pub key: Field,
    pub by: Vec<Field>,
    pub counts: IndexSet<String>,
    pub rates: Vec<WeightedRate>,
    pub levels: IndexSet<String>,
    /// In the order that `Weights::load` wants.
    pub weight_columns: Vec<String>,
}

pub struct WeightedRate {
    rate: String,
    /// The count that weights it.
    count: String,
}

impl<'a> CrosswalkColumns<'a> {
    /// Looks for every column before giving up, so that all the mistakes are noted.
    pub fn resolve(planner: &GoldPlanner, settings: &'a Crosswalk) -> Option<Self> {
        let mistakes_before = planner.problems.count();

        let in_counts = |name| planner.column_name(&settings.from, name, WantedType::NUMBER);
        let key = planner.column(&settings.from, &settings.key, WantedType::PLAIN);
        let counts: IndexSet<String> = settings.counts.iter().filter_map(in_counts).collect();
        let mut rates = Vec::new();
        for (rate, count) in &settings.rates {
            if let Some((rate, count)) = in_counts(rate).zip(in_counts(count)) {
                rates.push(WeightedRate { rate, count });
            }
        }

        let in_weights = |name, wanted| planner.column_name(&settings.weights, name, wanted);
        let source = in_weights(&settings.source, WantedType::PLAIN);
        let weight = in_weights(&settings.weight, WantedType::NUMBER);
        let area = settings
            .area
            .as_ref()
            .and_then(|name| in_weights(name, WantedType::NUMBER));
        let targets = settings.targets.iter();
        let levels: IndexSet<String> = targets
            .filter_map(|name| in_weights(name, WantedType::PLAIN))
            .collect();

        let mut taken: Vec<&String> = counts
            .iter()
            .chain(rates.iter().map(|it| &it.rate))
            .collect();
        taken.extend(key.map(Field::name));
        let mut by = Vec::new();
        for name in &settings.by {
            let Some(field) = planner.column(&settings.from, name, WantedType::PLAIN) else {
                continue;
            };
            if taken.contains(&field.name()) {
                let problem =
                    "a column of `by` cannot also be the key, a count, a rate or in `by` again";
                planner.problems.add(&name.place, problem);
            }
            taken.push(field.name());
            by.push(field.clone());
        }

        if planner.problems.count() != mistakes_before {
            return None;
        }
        let mut weight_columns = vec![source?, weight?];
        weight_columns.extend(levels.iter().cloned());
        weight_columns.extend(area);
        Some(CrosswalkColumns {
            settings,
            key: key?.clone(),
            by,
            counts,
            rates,
            levels,
            weight_columns,
        })
    }

    /// Of the columns that each count becomes. With areas, it has bounds too.
    pub fn suffixes(&self) -> &'static [&'static str] {
        if self.settings.area.is_some() {
            &["", "_lower", "_upper"]
        } else {
            &[""]
        }
    }

    /// The columns to read of the counts' table, in the order that the stage wants.
    pub fn input_columns(&self) -> Vec<String> {
        let mut columns = vec![self.key.name().clone()];
        columns.extend(self.counts.iter().cloned());
        for WeightedRate { rate, count } in &self.rates {
            columns.extend([rate.clone(), count.clone()]);
        }
        columns.extend(self.by.iter().map(|field| field.name().clone()));
        columns
    }

    /// How many sums each count, and then each rate's numerator and denominator, has.
    pub fn ways(&self) -> Vec<usize> {
        let of_counts = vec![self.suffixes().len(); self.counts.len()];
        let of_rates = vec![1; 2 * self.rates.len()];
        [of_counts, of_rates].concat()
    }

    pub fn schema(&self) -> Schema {
        let mut fields = cell_columns();
        for field in &self.by {
            let name = field.name();
            let is_taken = cell_columns().iter().any(|own| own.name() == name);
            let prefix = if is_taken { "source_" } else { "" };
            fields.push(field.clone().with_name(format!("{prefix}{name}")));
        }
        for count in &self.counts {
            for suffix in self.suffixes() {
                fields.push(double(format!("{count}{suffix}")));
            }
        }
        fields.extend(self.rates.iter().map(|it| double(&it.rate)));
        Schema::new(fields)
    }

    pub fn unallocated_schema(&self) -> Schema {
        let mut fields = vec![self.key.clone()];
        fields.extend(self.counts.iter().map(double));
        fields.extend(self.by.iter().cloned());
        fields.push(double("_weight_sum"));
        fields.push(Field::new(REASON, TEXT, true));
        Schema::new(fields)
    }

    pub fn partial_sums_schema(&self) -> Schema {
        let sums: usize = self.ways().iter().sum();
        let mut fields = cell_columns();
        for (index, field) in self.by.iter().enumerate() {
            fields.push(field.clone().with_name(format!("by_{index}")));
        }
        fields.extend((0..sums).map(|index| double(format!("sum_{index}"))));
        Schema::new(fields)
    }
}

fn double(name: impl Into<String>) -> Field {
    Field::new(name, DataType::Float64, true)
}

fn cell_columns() -> Vec<Field> {
    vec![
        Field::new("level", TEXT, true),
        Field::new("region", TEXT, true),
    ]
}
