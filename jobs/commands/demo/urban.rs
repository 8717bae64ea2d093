//! Half a year in a made-up city. Bikes follow the weather, rain fills the cabs, and two storms
//! stop both.

use chrono::{Datelike, NaiveDate, NaiveDateTime, TimeDelta};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::sample::seeded;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::storage;

/// The city's corner and its side, in degrees.
const WEST: f64 = -74.02;
const SOUTH: f64 = 40.70;
const SIDE: f64 = 0.1;
/// How far the city leans to the east.
const SKEW: f64 = 0.35;

const DAYS: usize = 181;
const STORM_DAYS: [usize; 2] = [26, 131];

const WEATHER_HEADER: &str = "DATE,AWND,PRCP,SNOW,TMAX\n";
const BIKES_HEADER: &str = "tripduration,starttime,stoptime,\
    start station latitude,start station longitude,bikeid,birth year\n";
const CABS_HEADER: &str = "VendorID,tpep_pickup_datetime,trip_distance,\
    pickup_longitude,pickup_latitude,dropoff_longitude,dropoff_latitude,payment_type,fare_amount\n";
const COLLISIONS_HEADER: &str = "DATE,TIME,LATITUDE,LONGITUDE,\
    NUMBER OF PERSONS INJURED,VEHICLE TYPE CODE 1,VEHICLE TYPE CODE 3\n";

pub fn write(data: &Location) -> Result<()> {
    let mut random = seeded(5);
    let mut weather = WEATHER_HEADER.to_string();
    let mut bikes = BIKES_HEADER.to_string();
    let mut cabs = CABS_HEADER.to_string();
    let mut collisions = COLLISIONS_HEADER.to_string();

    let first = NaiveDate::from_ymd_opt(2015, 1, 1).unwrap_or_default();
    for (index, date) in first.iter_days().take(DAYS).enumerate() {
        let day = CityDay::draw(&mut random, index, date);
        weather += &day.weather_line();

        let bike_count = day.count(&mut random, (day.high * 1.4) * (1.0 - 0.6 * day.rain));
        let cab_count = day.count(&mut random, 110.0 + 45.0 * day.rain);
        let collision_count = day.count(&mut random, 9.0 + 5.0 * day.rain);
        for _ in 0..bike_count {
            bikes += &day.bike_line(&mut random);
        }
        for _ in 0..cab_count {
            cabs += &day.cab_line(&mut random);
        }
        for _ in 0..collision_count {
            collisions += &day.collision_line(&mut random);
        }
    }

    storage::put(&data.join("zipcode.txt"), grid(5, 10_001))?;
    storage::put(&data.join("neighborhood.txt"), grid(3, 1))?;
    storage::put(&data.join("central_park_weather.csv"), weather)?;
    storage::put(&data.join("2015-citibike-tripdata.csv"), bikes)?;
    storage::put(&data.join("yellow_tripdata_2015.csv"), cabs)?;
    storage::put(&data.join("Motor_Vehicle_Collisions.csv"), collisions)
}

/// A skewed grid of regions, as polygon text.
fn grid(across: usize, first_id: usize) -> String {
    let mut text = String::new();
    for index in 0..across * across {
        // The id, and one ring of five points.
        text += &format!("{}\n1\n5\n", first_id + index);

        let x = index % across;
        let y = index / across;
        for (x, y) in [(x, y), (x + 1, y), (x + 1, y + 1), (x, y + 1), (x, y)] {
            let east = x as f64 / across as f64;
            let north = y as f64 / across as f64;
            let lon = WEST + SIDE * (east + SKEW * north);
            let lat = SOUTH + SIDE * (north + 0.04 * (east * 7.0).sin());
            text += &format!("{lon:.6} {lat:.6}\n");
        }
    }
    text
}

struct CityDay {
    date: NaiveDate,
    is_storm: bool,
    /// In degrees Fahrenheit.
    high: f64,
    rain: f64,
    wind: f64,
}

struct StreetEvent {
    time: NaiveDateTime,
    lat: f64,
    lon: f64,
}

impl CityDay {
    fn draw(random: &mut ChaCha8Rng, index: usize, date: NaiveDate) -> CityDay {
        let is_storm = STORM_DAYS.contains(&index);
        let high = 34.0 + index as f64 * 0.26 + random.random_range(-9.0..9.0);
        let rain = if random.random_bool(0.3) {
            random.random_range(0.05..0.9)
        } else {
            0.0
        };
        let wind = if is_storm {
            38.0
        } else {
            random.random_range(3.0..11.0)
        };
        CityDay {
            date,
            is_storm,
            high,
            rain,
            wind,
        }
    }

    fn weather_line(&self) -> String {
        let CityDay {
            date,
            high,
            rain,
            wind,
            ..
        } = *self;
        let snow = if high < 36.0 { rain * 9.0 } else { 0.0 };
        format!("{date},{wind:.1},{rain:.2},{snow:.1},{high:.0}\n")
    }

    /// How many there are today of something that is `usual` in this weather.
    fn count(&self, random: &mut ChaCha8Rng, usual: f64) -> usize {
        let storm_factor = if self.is_storm { 0.08 } else { 1.0 };
        (usual * random.random_range(0.85..1.15) * storm_factor) as usize
    }

    /// A time in the day and a place, both bunched towards the middle.
    fn event(&self, random: &mut ChaCha8Rng) -> StreetEvent {
        let mut bunched = || (random.random::<f64>() + random.random::<f64>()) / 2.0;
        let minutes = (240.0 + 1199.0 * bunched()) as i64;
        let east = bunched();
        let north = bunched();
        StreetEvent {
            time: NaiveDateTime::from(self.date) + TimeDelta::minutes(minutes),
            lat: SOUTH + SIDE * north,
            lon: WEST + SIDE * (east + SKEW * north),
        }
    }

    fn bike_line(&self, random: &mut ChaCha8Rng) -> String {
        let StreetEvent { time, lat, lon } = self.event(random);
        let seconds = random.random_range(180..600) + self.high as i64 * 6;
        let born = if random.random_bool(0.1) {
            "\\N".into()
        } else {
            random.random_range(1950..2000).to_string()
        };
        let bike = random.random_range(14_500..15_000);

        // The file changes its way of writing times in April.
        let pattern = if self.date.month() <= 3 {
            "%-m/%-d/%Y %-H:%M"
        } else {
            "%Y-%m-%d %H:%M:%S"
        };
        let start = time.format(pattern);
        let stop = (time + TimeDelta::seconds(seconds)).format(pattern);
        format!("{seconds},{start},{stop},{lat:.6},{lon:.6},{bike},{born}\n")
    }

    fn cab_line(&self, random: &mut ChaCha8Rng) -> String {
        let start = self.event(random);
        let end = self.event(random);
        let has_gps_fix = random.random_bool(0.98);
        let vendor = random.random_range(1..=2);
        let payment = random.random_range(1..=2);

        let miles = 0.3 + 69.0 * (start.lat - end.lat).hypot(start.lon - end.lon);
        let fare = 3.0 + miles * (2.5 + self.rain);
        let pickup = if has_gps_fix {
            format!("{:.6},{:.6}", start.lon, start.lat)
        } else {
            "0.000000,0.000000".into()
        };
        let dropoff = format!("{:.6},{:.6}", end.lon, end.lat);
        let time = start.time;
        format!("{vendor},{time},{miles:.2},{pickup},{dropoff},{payment},{fare:.2}\n")
    }

    fn collision_line(&self, random: &mut ChaCha8Rng) -> String {
        let StreetEvent { time, lat, lon } = self.event(random);
        let place = if random.random_bool(0.92) {
            format!("{lat:.5},{lon:.5}")
        } else {
            ",".into()
        };
        let injured = u8::from(random.random_bool(0.25));
        let third_vehicle = if random.random_bool(0.05) { "TAXI" } else { "" };

        let time = time.format("%m/%d/%Y,%-H:%M");
        format!("{time},{place},{injured},SEDAN,{third_vehicle}\n")
    }
}
