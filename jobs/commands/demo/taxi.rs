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

use super::sample::{nullable_batch, seeded, write_parquet};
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

/// The last two zones are in no borough.
const LAST_ZONE: i32 = 265;
const LAST_CENTRAL_ZONE: i32 = 70;

struct TaxiTrip {
    vendor: i32,
    pickup: i64,
    seconds: i64,
    /// Trips booked through an app arrive with several fields empty.
    is_complete: bool,
    passengers: i64,
    miles: f64,
    rate: i64,
    pickup_zone: i32,
    dropoff_zone: i32,
    payment: i64,
    /// In the order of [`Charge`].
    charges: [f64; 9],
}

#[derive(Clone, Copy)]
enum Charge {
    Fare,
    Extra,
    Tax,
    Tip,
    Tolls,
    Improvement,
    Congestion,
    Airport,
    CentralZone,
}

pub fn write(data: &Location, months: u32, rows: u32) -> Result<()> {
    storage::put(&data.join("taxi_zone_lookup.csv"), zone_lookup())?;
    for month in 0..months {
        write_month(data, month, rows)?;
    }
    Ok(())
}

fn zone_lookup() -> String {
    let mut csv = "\"LocationID\",\"Borough\",\"Zone\",\"service_zone\"\n".to_string();
    for zone in 1..=LAST_ZONE {
        let borough = match BOROUGHS.iter().find(|(_, last)| zone <= *last) {
            Some((name, _)) => name,
            None if zone < LAST_ZONE => "Unknown",
            None => "N/A",
        };
        csv += &format!("{zone},\"{borough}\",\"{borough} {zone}\",\"Boro Zone\"\n");
    }
    csv
}

/// Months count from January 2025.
fn first_day_of(month: u32) -> Result<NaiveDate> {
    NaiveDate::from_ymd_opt(2025, 1, 1)
        .and_then(|first| first.checked_add_months(Months::new(month)))
        .ok_or_else(|| Error::bug("no such month"))
}

fn write_month(data: &Location, month: u32, rows: u32) -> Result<()> {
    let first = first_day_of(month)?;
    let days = (first_day_of(month + 1)? - first).num_days();
    let mut schedule = MonthOfTrips {
        random: seeded(month),
        start: first.and_time(NaiveTime::MIN).and_utc().timestamp(),
        rows: rows.into(),
        total_weight: days as u64 * u64::from(HOURLY_WEIGHTS.iter().sum::<u32>()),
        weight_so_far: 0,
        rows_so_far: 0,
    };

    let file = data.join(&format!(
        "yellow_tripdata_{}.parquet",
        first.format("%Y-%m")
    ));
    write_parquet(&file, (0..days).map(|day| batch(&schedule.trips_on(day))))
}

/// Spreads a month's rows over its hours, by their weights.
struct MonthOfTrips {
    random: ChaCha8Rng,
    /// In seconds.
    start: i64,
    rows: u64,
    total_weight: u64,
    weight_so_far: u64,
    rows_so_far: u64,
}

impl MonthOfTrips {
    /// Trips come in rough order of time. March has some in the hour that the clocks skip.
    fn trips_on(&mut self, day: i64) -> Vec<TaxiTrip> {
        let mut trips = Vec::new();
        for (hour, weight) in (0..).zip(HOURLY_WEIGHTS) {
            let hour_start = (self.start + (day * 24 + hour) * 3600) * SECOND;
            self.weight_so_far += u64::from(weight);
            let rows_due = self.rows * self.weight_so_far / self.total_weight;

            for _ in self.rows_so_far..rows_due {
                let mut trip = TaxiTrip::draw(&mut self.random, hour_start);
                trip.maybe_spoil(&mut self.random);
                trips.push(trip);
            }
            self.rows_so_far = rows_due;
        }
        trips
    }
}

fn cents(amount: f64) -> f64 {
    (amount * 100.0).round() / 100.0
}

fn one_of<T: Copy + Default>(random: &mut ChaCha8Rng, values: &[T]) -> T {
    values.choose(random).copied().unwrap_or_default()
}

/// Most are in Manhattan.
fn draw_zone(random: &mut ChaCha8Rng) -> i32 {
    let last = one_of(random, &[70, 70, 70, 70, 70, 70, 140, 140, 200, LAST_ZONE]);
    random.random_range(1..=last)
}

impl TaxiTrip {
    fn draw(random: &mut ChaCha8Rng, hour_start: i64) -> TaxiTrip {
        let normal: f64 = random.sample(StandardNormal);
        let miles = cents((0.55 + 0.85 * normal).exp().min(60.0));
        let pickup_zone = draw_zone(random);
        let dropoff_zone = draw_zone(random);

        let pays_by_card = random.random_bool(0.8);
        let fare = cents(3.0 + 0.7 * (miles * 6.5).round());
        let tip = if pays_by_card {
            cents(fare * random.random_range(0.1..0.3))
        } else {
            0.0
        };
        let if_central = f64::from(pickup_zone <= LAST_CENTRAL_ZONE);
        let if_far = f64::from(miles > 9.0);

        TaxiTrip {
            vendor: 1 + i32::from(random.random_bool(0.78)),
            pickup: hour_start + random.random_range(0..3600) * SECOND,
            seconds: (120.0 + miles * random.random_range(150.0..420.0)) as i64,
            is_complete: random.random_bool(0.94),
            passengers: one_of(random, &[1, 1, 1, 1, 1, 1, 1, 2, 2, 3, 4, 5]),
            miles,
            rate: 1 + i64::from(miles > 15.0),
            pickup_zone,
            dropoff_zone,
            payment: if pays_by_card { 1 } else { 2 },
            charges: [
                fare,
                one_of(random, &[0.0, 1.0, 2.5]),
                0.5,
                tip,
                6.94 * if_far,
                1.0,
                2.5 * if_central,
                1.75 * if_far,
                0.75 * if_central,
            ],
        }
    }

    /// Gives 62 trips in a thousand one of the flaws that the real files have.
    fn maybe_spoil(&mut self, random: &mut ChaCha8Rng) {
        match random.random_range(0..1000) {
            0..9 => self.passengers = 0,
            // Subtracting, unlike negating, makes no -0.
            9..27 => self.charges = self.charges.map(|charge| 0.0 - charge),
            27..28 => self.seconds = -self.seconds,
            28..38 => self.seconds = random.random_range(0..60),
            38..40 => self.seconds += 23 * 3600,
            40..52 => self.miles = 0.0,
            52..53 => self.payment = 0,
            53..61 => self.rate = 99,
            61..62 => self.charges[Charge::Extra as usize] = -1.0,
            _ => {}
        }
    }

    fn if_complete<T>(&self, value: T) -> Option<T> {
        self.is_complete.then_some(value)
    }

    fn charge(&self, charge: Charge) -> Option<f64> {
        let amount = self.charges[charge as usize];
        match charge {
            Charge::Congestion | Charge::Airport => self.if_complete(amount),
            _ => Some(amount),
        }
    }

    fn stored_flag(&self) -> Option<&'static str> {
        self.if_complete(if self.seconds % 211 == 0 { "Y" } else { "N" })
    }
}

fn batch(trips: &[TaxiTrip]) -> Result<RecordBatch> {
    let times = |of: fn(&TaxiTrip) -> i64| -> ArrayRef {
        Arc::new(TimestampMicrosecondArray::from_iter_values(
            trips.iter().map(of),
        ))
    };
    let ints = |of: fn(&TaxiTrip) -> i32| -> ArrayRef {
        Arc::new(Int32Array::from_iter_values(trips.iter().map(of)))
    };
    let longs = |of: fn(&TaxiTrip) -> Option<i64>| -> ArrayRef {
        Arc::new(Int64Array::from_iter(trips.iter().map(of)))
    };
    let doubles = |of: &dyn Fn(&TaxiTrip) -> Option<f64>| -> ArrayRef {
        Arc::new(Float64Array::from_iter(trips.iter().map(of)))
    };
    let charges = |charge: Charge| doubles(&|trip| trip.charge(charge));

    let dropoffs = times(|trip| trip.pickup + trip.seconds * SECOND);
    let passengers = longs(|trip| trip.if_complete(trip.passengers));
    let flags = StringArray::from_iter(trips.iter().map(TaxiTrip::stored_flag));
    let payments = longs(|trip| trip.if_complete(trip.payment).or(Some(0)));
    let totals = doubles(&|trip| Some(cents(trip.charges.iter().sum())));

    nullable_batch([
        ("VendorID", ints(|trip| trip.vendor)),
        ("tpep_pickup_datetime", times(|trip| trip.pickup)),
        ("tpep_dropoff_datetime", dropoffs),
        ("passenger_count", passengers),
        ("trip_distance", doubles(&|trip| Some(trip.miles))),
        ("RatecodeID", longs(|trip| trip.if_complete(trip.rate))),
        ("store_and_fwd_flag", Arc::new(flags)),
        ("PULocationID", ints(|trip| trip.pickup_zone)),
        ("DOLocationID", ints(|trip| trip.dropoff_zone)),
        ("payment_type", payments),
        ("fare_amount", charges(Charge::Fare)),
        ("extra", charges(Charge::Extra)),
        ("mta_tax", charges(Charge::Tax)),
        ("tip_amount", charges(Charge::Tip)),
        ("tolls_amount", charges(Charge::Tolls)),
        ("improvement_surcharge", charges(Charge::Improvement)),
        ("total_amount", totals),
        ("congestion_surcharge", charges(Charge::Congestion)),
        ("Airport_fee", charges(Charge::Airport)),
        ("cbd_congestion_fee", charges(Charge::CentralZone)),
    ])
}
