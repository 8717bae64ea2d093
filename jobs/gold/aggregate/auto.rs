//! `measures: auto`: which columns are averaged, and which are codes whose distinct values are
//! counted.

use arrow::datatypes::{DataType, Field};

use crate::base::table_name::is_system_column;
use crate::base::text::sql_name;
use crate::gold::planner::{GoldPlanner, WantedType};
use crate::pipeline::{Aggregate, AutoChoice};

/// Last words that make a number a code.
const CODE_WORDS: [&str; 24] = [
    "id", "ids", "code", "key", "type", "kind", "category", "class", "status", "flag", "mode",
    "zip", "zipcode", "postcode", "fips", "geoid", "gender", "sex", "no", "number", "sku", "zone",
    "precinct", "district",
];

/// Words and endings that only look like `...id`.
const WORDS_IN_ID: [&str; 16] = [
    "bid", "aid", "mid", "lid", "kid", "grid", "acid", "void", "said", "laid", "arid", "skid",
    "solid", "rapid", "rigid", "humid",
];
const ENDINGS_IN_ID: [&str; 9] = [
    "paid", "valid", "liquid", "fluid", "hybrid", "covid", "lipid", "medicaid", "pyramid",
];

const AVERAGEABLE: WantedType = WantedType {
    words: "a number",
    fits: |data_type| data_type.is_numeric() || *data_type == DataType::Boolean,
};

/// A measure, listed or automatic.
pub struct MeasureSql {
    pub name: String,
    pub sql: String,
}

impl MeasureSql {
    /// As an item of a select list. The line break ends any comment that the SQL closes with.
    pub fn named(&self, alias: &str) -> String {
        format!("({}\n) as {alias}", self.sql)
    }
}

pub struct AutoMeasures {
    pub measures: Vec<MeasureSql>,
    /// By the name of the column.
    choices: Vec<(String, AutoChoice)>,
}

impl AutoMeasures {
    /// `None` unless the settings ask for them. A key gets a measure only from an override.
    pub fn choose(
        planner: &GoldPlanner,
        settings: &Aggregate,
        is_key: impl Fn(&str) -> bool,
    ) -> Option<AutoMeasures> {
        let mut overrides = Vec::new();
        for (name, choice) in settings.auto.as_ref()? {
            let wanted = match choice {
                AutoChoice::Mean => AVERAGEABLE,
                AutoChoice::Distinct | AutoChoice::Skip => WantedType::ANY,
            };
            if let Some(field) = planner.column(&settings.from, name, wanted) {
                overrides.push((field.name(), *choice));
            }
        }

        let row_count = MeasureSql {
            name: "row_count".into(),
            sql: "count(*)".into(),
        };
        let mut auto = AutoMeasures {
            measures: vec![row_count],
            choices: Vec::new(),
        };
        for field in planner.shapes.get(&settings.from)?.fields() {
            if is_system_column(field.name()) {
                continue;
            }
            if let Some((_, choice)) = overrides.iter().find(|(name, _)| *name == field.name()) {
                auto.add(field, *choice);
            } else if !is_key(field.name()) {
                auto.add(field, default_choice(field));
            }
        }
        Some(auto)
    }

    fn add(&mut self, field: &Field, choice: AutoChoice) {
        let name = field.name();
        let column = sql_name(name);
        // Until its type is inferred, a column may turn out to have either measure.
        let is_untyped = field.data_type().is_null();
        if choice == AutoChoice::Mean || is_untyped {
            self.measures.push(MeasureSql {
                name: format!("{name}_mean"),
                sql: format!("avg(cast({column} as double))"),
            });
        }
        if choice == AutoChoice::Distinct || is_untyped {
            self.measures.push(MeasureSql {
                name: format!("{name}_distinct"),
                sql: format!("count(distinct {column})"),
            });
        }
        self.choices.push((name.clone(), choice));
    }

    pub fn in_words(&self) -> String {
        let mut text = "auto measures: row_count".to_string();
        for (wanted, words) in [
            (AutoChoice::Mean, "means of"),
            (AutoChoice::Distinct, "distinct counts of"),
            (AutoChoice::Skip, "nothing for"),
        ] {
            let chosen = self.choices.iter().filter(|(_, choice)| *choice == wanted);
            let names: Vec<&str> = chosen.map(|(name, _)| name.as_str()).collect();
            if !names.is_empty() {
                text += &format!("; {words} {}", names.join(", "));
            }
        }
        text
    }
}

fn default_choice(field: &Field) -> AutoChoice {
    match field.data_type() {
        DataType::Utf8View => AutoChoice::Distinct,
        DataType::Boolean => AutoChoice::Mean,
        data_type if data_type.is_numeric() && is_code(field.name()) => AutoChoice::Distinct,
        data_type if data_type.is_numeric() => AutoChoice::Mean,
        _ => AutoChoice::Skip,
    }
}

/// Goes by the name alone, so that the columns of the result do not change with the data.
fn is_code(name: &str) -> bool {
    let lowered = name.to_lowercase();
    let mut words = lowered
        .split('_')
        .filter(|word| !word.chars().all(|c| c.is_ascii_digit()));
    let last = words.next_back().unwrap_or_default();
    let ends_in_id = last.ends_with("id")
        && !WORDS_IN_ID.contains(&last)
        && !ENDINGS_IN_ID.iter().any(|ending| last.ends_with(ending));
    CODE_WORDS.contains(&last)
        || ends_in_id
        || last.ends_with("code")
        || last.ends_with("type")
        || matches!(words.next(), Some("id" | "code"))
}
