//! Parsing and conversion, against chrono, serde_json and the standard library.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, Int32Array, Int64Array, StringViewArray};
use arrow::datatypes::TimestampMicrosecondType;
use chrono::{DateTime, TimeZone};
use chrono_tz::Tz;
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use super::numbers::{parse_coordinate, parse_double, parse_long, parse_scaled};
use super::*;
use crate::base::text::grouped;

fn texts(values: &[String]) -> ArrayRef {
    Arc::new(StringViewArray::from_iter_values(values))
}

fn typed(target: ColumnType, values: ArrayRef) -> ArrayRef {
    let (typed, _) = Typing::plain(target).apply(&values, Tz::UTC, None).unwrap();
    typed
}

#[test]
fn grouped_numbers_read_back_in_both_conventions() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..2000 {
        let cents: u64 = random.random_range(0..10_u64.pow(13)) >> random.random_range(0..40);
        let english = format!("-{}.{:02}", grouped(cents / 100), cents % 100);
        let german = english
            .replace(',', "_")
            .replace('.', ",")
            .replace('_', ".");
        for (text, comma) in [(english, false), (german, true)] {
            assert_eq!(
                parse_scaled(&text, 2, comma),
                Some(-i128::from(cents)),
                "{text}"
            );
            assert_eq!(
                parse_double(&text, comma),
                Some(-(cents as f64) / 100.0),
                "{text}"
            );
            assert_eq!(
                parse_long(&text, comma).is_some(),
                cents.is_multiple_of(100),
                "{text}"
            );
        }
    }
}

#[test]
fn doubtful_numbers_are_refused() {
    for text in [
        "1,5", "12,34", "0,123", "1,2345", "1.2.3", "1e999", "-", ".", "$5", "--1", "1 2",
    ] {
        assert_eq!(parse_double(text, false), None, "{text}");
        assert_eq!(parse_long(text, false), None, "{text}");
    }
    assert_eq!(parse_double("1.5", true), None);
    assert_eq!(
        parse_long("9007199254740993.0", false),
        Some(9_007_199_254_740_993)
    );
}

#[test]
fn coordinates_take_their_sign_from_the_compass() {
    let cases = [
        ("32.95N", Some(32.95)),
        ("100.53 W", Some(-100.53)),
        ("S3.5", Some(-3.5)),
        ("40°45'N", Some(40.75)),
        ("95N", None),
        ("-3S", None),
        ("N", None),
        ("181", None),
        ("NaN", None),
    ];
    for (text, expected) in cases {
        assert_eq!(parse_coordinate(text, false), expected, "{text}");
    }
}

#[test]
fn times_that_chrono_writes_read_back() {
    let patterns = [
        "%Y-%m-%d %H:%M:%S",
        "%Y/%-m/%-d %-H:%M:%S",
        "%d %b %Y %H:%M:%S",
        "%A, %B %-d, %Y %-I:%M:%S %p",
        "%d%b%Y:%H:%M:%S",
        "%-m/%-d/%Y %I:%M:%S %p",
        "%Y%m%dT%H%M%S",
        "%Y-%m-%dT%H:%M:%S%.3f%:z",
    ];
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let seconds: Vec<i64> = (0..500)
        .map(|_| random.random_range(-2_000_000_000..4_000_000_000))
        .collect();
    let times: Vec<DateTime<Tz>> = seconds
        .iter()
        .map(|second| Tz::UTC.timestamp_opt(*second, 0).unwrap())
        .collect();
    let expected: Vec<i64> = seconds.iter().map(|second| second * SECOND).collect();

    for pattern in patterns {
        let written: Vec<String> = times
            .iter()
            .map(|time| time.format(pattern).to_string())
            .collect();
        let (read, failures) = Typing::plain(ColumnType::Timestamp)
            .apply(&texts(&written), Tz::UTC, Some(DayOrder::MonthFirst))
            .unwrap();

        assert_eq!(failures, [], "{pattern}");
        let read = read.as_primitive::<TimestampMicrosecondType>();
        assert_eq!(read.values().to_vec(), expected, "{pattern}");
    }
}

#[test]
fn cached_offsets_agree_with_the_zone_tables() {
    let names = [
        Tz::America__New_York,
        Tz::Australia__Lord_Howe,
        Tz::America__Sao_Paulo,
        Tz::Pacific__Apia,
    ];
    let mut random = ChaCha8Rng::seed_from_u64(3);
    for name in names {
        let mut zone = Zone::new(name);
        for _ in 0..20_000 {
            let time = random.random_range(1_290_000_000..1_360_000_000) * SECOND;
            assert_agrees_with_tables(&mut zone, time);

            let earlier = time - random.random_range(0..9_000_000) * SECOND;
            assert_shared_offset_holds(&mut zone, &[earlier, time, time + 3_600 * SECOND]);
        }
    }
}

/// Takes `time` as an instant, and then as a wall-clock time.
fn assert_agrees_with_tables(zone: &mut Zone, time: i64) {
    let utc = DateTime::from_timestamp_micros(time).unwrap();

    let local = utc.with_timezone(&zone.name()).naive_local();
    assert_eq!(zone.wall_clock(time), local.and_utc().timestamp_micros());

    let earliest = zone.name().from_local_datetime(&utc.naive_utc()).earliest();
    let instant = zone.instant(time, IfAmbiguous::Earlier, IfNonexistent::Reject);
    assert_eq!(instant.ok(), earliest.map(|time| time.timestamp_micros()));
}

fn assert_shared_offset_holds(zone: &mut Zone, times: &[i64]) {
    let Some(offset) = zone.shared_offset(times) else {
        return;
    };
    for time in times {
        let instant = zone.instant(*time, IfAmbiguous::Reject, IfNonexistent::Reject);
        assert_eq!(instant, Ok(time - offset));
    }
}

fn random_text(random: &mut ChaCha8Rng, pieces: &[&str]) -> String {
    let length = random.random_range(1..10);
    (0..length)
        .map(|_| *pieces.choose(random).unwrap())
        .collect()
}

#[test]
fn every_text_is_typed_or_reported() {
    let pieces = [
        "1", "0", "99", "2024", "-", "/", ".", ",", ":", " ", "e", "N", "Mar", "T", "Z", "+", "é",
        "°", "'", "−", "pm", "(", ")",
    ];
    let mut random = ChaCha8Rng::seed_from_u64(4);
    let junk: Vec<String> = (0..5000)
        .map(|_| random_text(&mut random, &pieces))
        .collect();

    for name in [
        "int",
        "long",
        "double",
        "decimal(9,2)",
        "boolean",
        "date",
        "timestamp",
        "coordinate",
    ] {
        let (typed, failures) = Typing::plain(ColumnType::named(name).unwrap())
            .apply(&texts(&junk), Tz::America__New_York, None)
            .unwrap();
        assert_eq!(typed.null_count(), failures.len(), "{name}");
    }

    let mut evidence = Evidence::default();
    evidence.observe(texts(&junk).as_string_view(), &vec![1; junk.len()], false);
    assert!(matches!(
        Evidence::infer([("f", &evidence)].into_iter()),
        Inferred::Type(ColumnType::String)
    ));
}

fn long_near_a_limit(random: &mut ChaCha8Rng) -> i64 {
    let limits = [0, i32::MIN.into(), i32::MAX.into(), i64::MIN + 2];
    limits.choose(random).unwrap() + random.random_range(-2..3)
}

fn random_amount(random: &mut ChaCha8Rng) -> String {
    let digits: usize = random.random_range(0..14);
    let amount = f64::from(random.random_range(-900..900)) / 7.0;
    format!("{amount:.digits$}")
}

#[test]
fn the_quick_conversions_agree_with_the_standard_library() {
    let mut random = ChaCha8Rng::seed_from_u64(5);
    for _ in 0..300 {
        let longs = vec![
            long_near_a_limit(&mut random),
            long_near_a_limit(&mut random),
        ];
        let expected: Int32Array = longs.iter().map(|long| i32::try_from(*long).ok()).collect();
        let ints = typed(ColumnType::Int, Arc::new(Int64Array::from(longs)));
        assert_eq!(ints.as_primitive(), &expected);
    }

    let amounts: Vec<String> = (0..30_000).map(|_| random_amount(&mut random)).collect();
    let expected: Float64Array = amounts
        .iter()
        .map(|text| text.parse::<f64>().ok())
        .collect();
    let doubles = typed(ColumnType::Double, texts(&amounts));
    assert_eq!(doubles.as_primitive(), &expected);
}

fn text_at_pointer(document: &serde_json::Value, pointer: &str) -> Option<String> {
    match document.pointer(pointer)? {
        serde_json::Value::Null => None,
        serde_json::Value::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    }
}

#[test]
fn json_paths_agree_with_json_pointers_and_junk_is_refused() {
    let document =
        serde_json::json!({"a": [{"b": "é\"", "a": null}, 1.5, [true]], "b": {"a": {"b": 7}}});
    let steps = [
        (".a", "/a"),
        (".b", "/b"),
        ("['a']", "/a"),
        ("[0]", "/0"),
        ("[1]", "/1"),
        ("[2]", "/2"),
    ];
    let mut random = ChaCha8Rng::seed_from_u64(6);
    for _ in 0..2000 {
        let chosen = (0..random.random_range(0..4)).map(|_| *steps.choose(&mut random).unwrap());
        let (path, pointer): (String, String) = chosen.unzip();
        let json_path = nested::ValuePath::from_json_path(&format!("${path}")).unwrap();
        let picked = json_path.text_in(&document.to_string()).map(String::from);
        assert_eq!(picked, text_at_pointer(&document, &pointer), "{path}");

        let junk = ["[", ".", "[é]", "[*]", "['a", "[99999999999999999999]"]
            .choose(&mut random)
            .unwrap();
        assert!(
            nested::ValuePath::from_json_path(&format!("${path}{junk}")).is_err(),
            "{path}{junk}"
        );
    }
}
