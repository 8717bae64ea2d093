//! Half a year in a made-up city. Bikes follow the weather, rain fills the cabs, and two storms stop both.

use chrono::{Datelike, NaiveDate, NaiveDateTime, TimeDelta};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::seeded;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::storage;

const CORNER: (f64, f64) = (-74.02, 40.70);
const SIDE: f64 = 0.1;
const STORM_DAYS: [usize; 2] = [26, 131];

/// A skewed grid of regions, as polygon text.
fn grid(across: usize, first_id: usize) -> String {
    let point = |x: usize, y: usize| {
        let (east, north) = (x as f64 / across as f64, y as f64 / across as f64);
        format!(
            "{:.6} {:.6}\n",
            CORNER.0 + SIDE * (east + 0.35 * north),
            CORNER.1 + SIDE * (north + 0.04 * (east * 7.0).sin())
        )
    };
    let region = |index: usize| {
        let (x, y) = (index % across, index / across);
        format!(
            "{}\n1\n5\n{}",
            first_id + index,
            [(x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1), (x, y)]
                .map(|(x, y)| point(x, y))
                .concat()
        )
    };
    (0..across * across).map(region).collect()
}

/// A time in the day, and a latitude and longitude, both bunched towards the middle.
fn event(random: &mut ChaCha8Rng, day: NaiveDate) -> (NaiveDateTime, f64, f64) {
    let mut bunched = || (random.random::<f64>() + random.random::<f64>()) / 2.0;
    let (time, east, north) = (
        TimeDelta::minutes((240.0 + 1199.0 * bunched()) as i64),
        bunched(),
        bunched(),
    );
    (
        NaiveDateTime::from(day) + time,
        CORNER.1 + SIDE * north,
        CORNER.0 + SIDE * (east + 0.35 * north),
    )
}

pub fn write(data: &Location) -> Result<()> {
    let mut random = seeded(5);
    let mut weather = "DATE,AWND,PRCP,SNOW,TMAX\n".to_string();
    let mut bikes =
        "tripduration,starttime,stoptime,start station latitude,start station longitude,bikeid,birth year\n"
            .to_string();
    let mut cabs = "VendorID,tpep_pickup_datetime,trip_distance,pickup_longitude,pickup_latitude,dropoff_longitude,dropoff_latitude,payment_type,fare_amount\n".to_string();
    let mut collisions =
        "DATE,TIME,LATITUDE,LONGITUDE,NUMBER OF PERSONS INJURED,VEHICLE TYPE CODE 1,VEHICLE TYPE CODE 3\n".to_string();
    for (index, day) in NaiveDate::from_ymd_opt(2015, 1, 1)
        .unwrap_or_default()
        .iter_days()
        .take(181)
        .enumerate()
    {
        let is_storm = STORM_DAYS.contains(&index);
        let high = 34.0 + index as f64 * 0.26 + random.random_range(-9.0..9.0);
        let (rain, wind) = (
            if random.random_bool(0.3) {
                random.random_range(0.05..0.9)
            } else {
                0.0
            },
            if is_storm {
                38.0
            } else {
                random.random_range(3.0..11.0)
            },
        );
        weather += &format!(
            "{day},{wind:.1},{rain:.2},{:.1},{high:.0}\n",
            if high < 36.0 { rain * 9.0 } else { 0.0 }
        );
        let mut count = |usual: f64| {
            (usual * random.random_range(0.85..1.15) * if is_storm { 0.08 } else { 1.0 }) as usize
        };
        let counts = [
            count((high * 1.4) * (1.0 - 0.6 * rain)),
            count(110.0 + 45.0 * rain),
            count(9.0 + 5.0 * rain),
        ];

        for _ in 0..counts[0] {
            let ((start, lat, lon), seconds) = (
                event(&mut random, day),
                random.random_range(180..600) + high as i64 * 6,
            );
            let pattern = if day.month() <= 3 {
                "%-m/%-d/%Y %-H:%M"
            } else {
                "%Y-%m-%d %H:%M:%S"
            };
            let (stop, born) = (
                start + TimeDelta::seconds(seconds),
                if random.random_bool(0.1) {
                    "\\N".into()
                } else {
                    random.random_range(1950..2000).to_string()
                },
            );
            bikes += &format!(
                "{seconds},{},{},{lat:.6},{lon:.6},{},{born}\n",
                start.format(pattern),
                stop.format(pattern),
                random.random_range(14_500..15_000)
            );
        }
        for _ in 0..counts[1] {
            let ((start, lat, lon), (_, end_lat, end_lon)) =
                (event(&mut random, day), event(&mut random, day));
            let (miles, has_fix) = (
                0.3 + 69.0 * (lat - end_lat).hypot(lon - end_lon),
                f64::from(random.random_bool(0.98)),
            );
            let (vendor, payment, fare) = (
                random.random_range(1..=2),
                random.random_range(1..=2),
                3.0 + miles * (2.5 + rain),
            );
            cabs += &format!(
                "{vendor},{start},{miles:.2},{:.6},{:.6},{end_lon:.6},{end_lat:.6},{payment},{fare:.2}\n",
                lon * has_fix + 0.0,
                lat * has_fix
            );
        }
        for _ in 0..counts[2] {
            let (time, lat, lon) = event(&mut random, day);
            let place = if random.random_bool(0.92) {
                format!("{lat:.5},{lon:.5}")
            } else {
                ",".into()
            };
            collisions += &format!(
                "{},{place},{},SEDAN,{}\n",
                time.format("%m/%d/%Y,%-H:%M"),
                u8::from(random.random_bool(0.25)),
                if random.random_bool(0.05) { "TAXI" } else { "" }
            );
        }
    }
    let files = [
        ("zipcode.txt", grid(5, 10_001)),
        ("neighborhood.txt", grid(3, 1)),
        ("central_park_weather.csv", weather),
        ("2015-citibike-tripdata.csv", bikes),
        ("yellow_tripdata_2015.csv", cabs),
        ("Motor_Vehicle_Collisions.csv", collisions),
    ];
    files
        .into_iter()
        .try_for_each(|(name, text)| storage::put(&data.join(name), text))
}
