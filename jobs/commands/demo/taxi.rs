//! Months of yellow-cab trips, with the commission's columns.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, Float64Array, Int32Array, Int64Array, RecordBatch, StringArray,
    TimestampMicrosecondArray,
};
use chrono::{Months, NaiveDate, NaiveTime};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{seeded, write_parquet};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::values::SECOND;
use crate::storage;

/// Each borough with its last zone.
const BOROUGHS: [(&str, i32); 6] = [
    ("Manhattan", 70),
    ("Queens", 140),
    ("Brooklyn", 200),
    ("Bronx", 243),
    ("Staten Island", 262),
    ("EWR", 263),
];
const HOURLY_WEIGHTS: [u32; 24] = [
    27, 18, 12, 8, 6, 7, 14, 28, 39, 42, 44, 48, 52, 54, 58, 61, 62, 69, 73, 64, 58, 60, 55, 41,
];

struct Trip {
    vendor: i32,
    pickup: i64,
    seconds: i64,
    /// Trips booked through an app arrive with several fields empty.
    is_complete: bool,
    passengers: i64,
    miles: f64,
    rate: i64,
    zones: [i32; 2],
    payment: i64,
    /// Fare, extra, tax, tip, tolls, improvement, congestion, airport and central-zone charges.
    charges: [f64; 9],
}

fn cents(amount: f64) -> f64 {
    (amount * 100.0).round() / 100.0
}

fn trip(random: &mut ChaCha8Rng, hour_start: i64) -> Trip {
    let zone = |random: &mut ChaCha8Rng| {
        let last = *[70, 70, 70, 70, 70, 70, 140, 140, 200, 265]
            .choose(random)
            .unwrap_or(&70);
        random.random_range(1..=last)
    };
    let miles = cents(
        (0.55 + 0.85 * random.sample::<f64, _>(StandardNormal))
            .exp()
            .min(60.0),
    );
    let (zones, pays_by_card) = ([zone(random), zone(random)], random.random_bool(0.8));
    let fare = cents(3.0 + 0.7 * (miles * 6.5).round());
    let tip = if pays_by_card {
        cents(fare * random.random_range(0.1..0.3))
    } else {
        0.0
    };
    let (is_central, is_far) = (f64::from(zones[0] <= 70), f64::from(miles > 9.0));
    let mut trip = Trip {
        vendor: 1 + i32::from(random.random_bool(0.78)),
        pickup: hour_start + random.random_range(0..3600) * SECOND,
        seconds: (120.0 + miles * random.random_range(150.0..420.0)) as i64,
        is_complete: random.random_bool(0.94),
        passengers: *[1, 1, 1, 1, 1, 1, 1, 2, 2, 3, 4, 5]
            .choose(random)
            .unwrap_or(&1),
        miles,
        rate: 1 + i64::from(miles > 15.0),
        zones,
        payment: if pays_by_card { 1 } else { 2 },
        charges: [
            fare,
            *[0.0, 1.0, 2.5].choose(random).unwrap_or(&0.0),
            0.5,
            tip,
            6.94 * is_far,
            1.0,
            2.5 * is_central,
            1.75 * is_far,
            0.75 * is_central,
        ],
    };
    match random.random_range(0..1000) {
        0..9 => trip.passengers = 0,
        9..27 => trip.charges = trip.charges.map(|charge| 0.0 - charge),
        27..28 => trip.seconds = -trip.seconds,
        28..38 => trip.seconds = random.random_range(0..60),
        38..40 => trip.seconds += 23 * 3600,
        40..52 => trip.miles = 0.0,
        52..53 => trip.payment = 0,
        53..61 => trip.rate = 99,
        61..62 => trip.charges[1] = -1.0,
        _ => {}
    }
    trip
}

fn batch(trips: &[Trip]) -> Result<RecordBatch> {
    let times = |of: fn(&Trip) -> i64| {
        Arc::new(TimestampMicrosecondArray::from_iter_values(
            trips.iter().map(of),
        )) as ArrayRef
    };
    let ints = |of: fn(&Trip) -> i32| {
        Arc::new(Int32Array::from_iter_values(trips.iter().map(of))) as ArrayRef
    };
    let longs = |of: fn(&Trip) -> Option<i64>| {
        Arc::new(trips.iter().map(of).collect::<Int64Array>()) as ArrayRef
    };
    let doubles = |of: &dyn Fn(&Trip) -> Option<f64>| {
        Arc::new(trips.iter().map(of).collect::<Float64Array>()) as ArrayRef
    };
    let charge = |index: usize| {
        doubles(&|trip| {
            (trip.is_complete || !(6..8).contains(&index)).then_some(trip.charges[index])
        })
    };
    let columns = [
        ("VendorID", ints(|trip| trip.vendor)),
        ("tpep_pickup_datetime", times(|trip| trip.pickup)),
        (
            "tpep_dropoff_datetime",
            times(|trip| trip.pickup + trip.seconds * SECOND),
        ),
        (
            "passenger_count",
            longs(|trip| trip.is_complete.then_some(trip.passengers)),
        ),
        ("trip_distance", doubles(&|trip| Some(trip.miles))),
        (
            "RatecodeID",
            longs(|trip| trip.is_complete.then_some(trip.rate)),
        ),
        (
            "store_and_fwd_flag",
            Arc::new(
                trips
                    .iter()
                    .map(|trip| {
                        trip.is_complete
                            .then_some(if trip.seconds % 211 == 0 { "Y" } else { "N" })
                    })
                    .collect::<StringArray>(),
            ),
        ),
        ("PULocationID", ints(|trip| trip.zones[0])),
        ("DOLocationID", ints(|trip| trip.zones[1])),
        (
            "payment_type",
            longs(|trip| Some(if trip.is_complete { trip.payment } else { 0 })),
        ),
        ("fare_amount", charge(0)),
        ("extra", charge(1)),
        ("mta_tax", charge(2)),
        ("tip_amount", charge(3)),
        ("tolls_amount", charge(4)),
        ("improvement_surcharge", charge(5)),
        (
            "total_amount",
            doubles(&|trip| Some(cents(trip.charges.iter().sum()))),
        ),
        ("congestion_surcharge", charge(6)),
        ("Airport_fee", charge(7)),
        ("cbd_congestion_fee", charge(8)),
    ];
    Ok(RecordBatch::try_from_iter_with_nullable(
        columns.map(|(name, values)| (name, values, true)),
    )?)
}

pub fn write(data: &Location, months: u32, rows: u32) -> Result<()> {
    let borough = |zone: i32| {
        BOROUGHS
            .iter()
            .find(|(_, last)| zone <= *last)
            .map_or(if zone == 264 { "Unknown" } else { "N/A" }, |(name, _)| {
                name
            })
    };
    let zones: String = (1..=265)
        .map(|zone| {
            format!(
                "{zone},\"{0}\",\"{0} {zone}\",\"Boro Zone\"\n",
                borough(zone)
            )
        })
        .collect();
    storage::put(
        &data.join("taxi_zone_lookup.csv"),
        format!("\"LocationID\",\"Borough\",\"Zone\",\"service_zone\"\n{zones}"),
    )?;
    for month in 0..months {
        let first_of = |month| {
            NaiveDate::from_ymd_opt(2025, 1, 1)
                .and_then(|first| first.checked_add_months(Months::new(month)))
                .ok_or_else(|| Error::bug("no such month"))
        };
        let (first, next, mut random) = (first_of(month)?, first_of(month + 1)?, seeded(month));
        let days = (next - first).num_days() as u64;
        // Trips come in rough order of time. March has some in the hour that the clocks skip.
        let (start, total, mut weight_so_far, mut made) = (
            first.and_time(NaiveTime::MIN).and_utc().timestamp(),
            days * u64::from(HOURLY_WEIGHTS.iter().sum::<u32>()),
            0,
            0,
        );
        let batches = (0..days as i64).map(|day| {
            let mut trips = Vec::new();
            for (hour, weight) in (0..).zip(HOURLY_WEIGHTS) {
                weight_so_far += u64::from(weight);
                let due = u64::from(rows) * weight_so_far / total;
                trips.extend(
                    (made..due)
                        .map(|_| trip(&mut random, (start + (day * 24 + hour) * 3600) * SECOND)),
                );
                made = due;
            }
            batch(&trips)
        });
        write_parquet(
            &data.join(&format!(
                "yellow_tripdata_{}.parquet",
                first.format("%Y-%m")
            )),
            batches,
        )?;
    }
    Ok(())
}
