//! `to_json`.

use super::encodings::unbroken_base64;
use super::json_options::json_options;
use super::prelude::*;
use crate::base::values::DAY;
use crate::engine::spark::kernels::json::quoted;
use crate::engine::spark::kernels::nested::{compact, entries, field_of, span};
use crate::engine::spark::kernels::time_pattern::WritingPattern;
use crate::engine::spark::kernels::{casts, decimals};

pub const FUNCTIONS: &[Function] = &[
    planned("to_json(any)", plan),
    planned("to_json(any, map<string,string>)", plan),
    kernel("_to_json(any, string, string, string) -> string", to_json),
];

fn plan(planner: &Planner, mut values: Vec<Typed>) -> PlanResult<Typed> {
    let data_type = &values[0].data_type;
    if !data_type.is_nested() && *data_type != SparkType::Void {
        return mistyped(format!(
            "to_json takes a struct, an array or a map, not a {data_type}"
        ));
    }
    let options = json_options(
        values.get(1),
        &["dateFormat", "timestampFormat", "ignoreNullFields"],
        &[],
    )?;
    values.splice(1.., options);
    planner.call("_to_json", values)
}

/// Of values that are nested in these rows, with the same options.
fn inner_json(batch: &Batch, values: &ArrayRef, data_type: &SparkType) -> Result<ArrayRef> {
    to_json(&Batch {
        arrays: &[std::slice::from_ref(values), &batch.arrays[1..]].concat(),
        types: std::slice::from_ref(data_type),
        rows: values.len(),
        ..*batch
    })
}

fn to_json(batch: &Batch) -> Result<ArrayRef> {
    let option =
        |index, default| Result::<&str>::Ok(batch.reader(index)?.get(0).unwrap_or(default));
    let as_text = |write: fn(&str) -> String| {
        let texts = casts::cast(batch)?;
        batch.each_row(|row| {
            texts
                .is_valid(row)
                .then(|| write(texts.as_string_view().value(row)))
        })
    };
    match &batch.types[0] {
        SparkType::Array(item) => arrays(batch, item),
        SparkType::Map(key, value) => maps(batch, key, value),
        SparkType::Struct(fields) => structs(
            batch,
            fields,
            option(3, "true")?.eq_ignore_ascii_case("true"),
        ),
        SparkType::Date => times(batch, option(1, "yyyy-MM-dd")?),
        SparkType::Timestamp => times(batch, option(2, "yyyy-MM-dd'T'HH:mm:ss.SSSXXX")?),
        SparkType::TimestampNtz => times(batch, "yyyy-MM-dd'T'HH:mm:ss.SSS"),
        SparkType::Binary => batch.map1(|bytes| quoted(&unbroken_base64(bytes))),
        SparkType::Decimal(_, scale) => batch.map1(|digits| decimal(digits, *scale)),
        SparkType::Float | SparkType::Double => as_text(|text| {
            if text.ends_with(['N', 'y']) {
                quoted(text)
            } else {
                text.into()
            }
        }),
        own if own.is_integer() || *own == SparkType::Boolean => casts::cast(batch),
        _ => as_text(quoted),
    }
}

/// As Java's `BigDecimal` spells it: with an exponent below a millionth.
fn decimal(digits: i128, scale: u8) -> String {
    let places = digits.unsigned_abs().checked_ilog10().unwrap_or(0) as u8;
    match scale.checked_sub(places) {
        Some(exponent @ 7..) => format!("{}E-{exponent}", decimals::spell(digits, places)),
        _ => decimals::spell(digits, scale),
    }
}

fn times(batch: &Batch, pattern: &str) -> Result<ArrayRef> {
    let pattern = WritingPattern::new(pattern)?;
    let mut clocks = batch.clocks(&batch.types[0]);
    let unit = if batch.types[0] == SparkType::Date {
        DAY
    } else {
        1
    };
    batch.map1(|time: i64| {
        Ok(quoted(
            &pattern.write(time.saturating_mul(unit), &mut clocks)?,
        ))
    })
}

fn json_at(texts: &ArrayRef, place: usize) -> Option<&str> {
    texts
        .is_valid(place)
        .then(|| texts.as_string_view().value(place))
}

fn arrays(batch: &Batch, item: &SparkType) -> Result<ArrayRef> {
    let lists = compact(batch.arrays[0].as_list())?;
    let items = inner_json(batch, lists.values(), item)?;
    batch.each_row(|row| {
        let own: Vec<&str> = span(&lists, row)?
            .map(|place| json_at(&items, place).unwrap_or("null"))
            .collect();
        Some(format!("[{}]", own.join(",")))
    })
}

fn maps(batch: &Batch, key: &SparkType, value: &SparkType) -> Result<ArrayRef> {
    if key.is_nested() || key.is_time() || key.is_interval() || *key == SparkType::Binary {
        return Err(Error::usage(format!(
            "to_json takes no map whose keys are of the type {key}; cast them to text"
        )));
    }
    let lists = entries(&batch.arrays[0])?;
    let pairs = lists.values().as_struct();
    let keys = batch.on_inner(casts::cast, pairs.column(0), key, batch.result)?;
    let values = inner_json(batch, pairs.column(1), value)?;
    batch.each_row(|row| {
        let entry = |place| {
            let key = quoted(json_at(&keys, place).unwrap_or_default());
            format!("{key}:{}", json_at(&values, place).unwrap_or("null"))
        };
        let own: Vec<String> = span(&lists, row)?.map(entry).collect();
        Some(format!("{{{}}}", own.join(",")))
    })
}

fn structs(batch: &Batch, fields: &[(String, SparkType)], skips_nulls: bool) -> Result<ArrayRef> {
    let structs = batch.array(0)?;
    let mut columns = Vec::new();
    for (index, (name, data_type)) in fields.iter().enumerate() {
        columns.push((
            quoted(name),
            inner_json(batch, &field_of(&structs, index)?, data_type)?,
        ));
    }
    batch.each_row(|row| {
        let field = |(name, values): &(String, ArrayRef)| {
            Some(format!(
                "{name}:{}",
                json_at(values, row).or((!skips_nulls).then_some("null"))?
            ))
        };
        let own: Vec<String> = columns.iter().filter_map(field).collect();
        structs
            .is_valid(row)
            .then(|| format!("{{{}}}", own.join(",")))
    })
}
