//! Two months of arrivals, a SAS labels file, and city temperatures with shared names and repeated
//! readings.

use std::f64::consts::PI;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::sample::{nullable_batch, seeded, write_parquet};
use crate::base::error::Result;
use crate::base::location::Location;
use crate::storage;

/// Each port's code, its label, and its arrivals in a month.
const PORTS: [(&str, &str, usize); 12] = [
    ("NYC", "NEW YORK, NY", 2400),
    ("MIA", "MIAMI, FL", 1700),
    ("LOS", "LOS ANGELES, CA", 1500),
    ("CHI", "CHICAGO, IL", 700),
    ("ANC", "ANCHORAGE, AK", 150),
    ("POO", "PORTLAND, OR", 200),
    ("POM", "PORTLAND, ME", 40),
    ("CLM", "COLUMBUS, OH", 60),
    ("TOR", "TORONTO, CANADA", 300),
    ("XXX", "NOT REPORTED/UNKNOWN", 50),
    ("X96", "No PORT Code (X96)", 30),
    ("JSJ", "Collapsed (SAJ) 06/15", 20),
];

/// Each city's name, country, position and mean temperature.
const CITIES: [(&str, &str, f64); 9] = [
    ("New York,United States", "40.99N,74.56W", 10.0),
    ("Miami,United States", "26.52N,80.60W", 23.0),
    ("Los Angeles,United States", "34.56N,118.70W", 16.0),
    ("Los Angeles,Chile", "37.78S,73.22W", 11.0),
    ("Chicago,United States", "42.59N,87.27W", 10.5),
    ("Anchorage,United States", "61.88N,151.13W", -2.0),
    ("Portland,United States", "45.81N,123.46W", 10.0),
    ("Columbus,United States", "39.38N,83.24W", 11.5),
    ("Columbus,United States", "32.95N,85.21W", 17.0),
];

/// A port that has no label.
const UNKNOWN_PORT: &str = "Q1Q";

/// SAS counts days from 1960.
const FIRST_OF_JANUARY: i32 = 20_454;
const FIRST_OF_JULY: i32 = 20_636;

pub fn write(data: &Location) -> Result<()> {
    let mut random = seeded(94);
    storage::put(&data.join("I94_SAS_Labels_Descriptions.SAS"), labels())?;
    storage::put(
        &data.join("GlobalLandTemperaturesByCity.csv"),
        temperatures(&mut random),
    )?;

    for (name, month, first_day) in [("jan", 1, FIRST_OF_JANUARY), ("jul", 7, FIRST_OF_JULY)] {
        let file = data.join(&format!("i94_{name}16_sub.parquet"));
        write_parquet(
            &file,
            std::iter::once(arrivals(&mut random, month, first_day)),
        )?;
    }
    Ok(())
}

fn labels() -> String {
    let mut sas = "proc format library=library ;\n\n/* I94PORT */\n  value $i94prtl\n".to_string();
    for (code, label, _) in PORTS {
        sas += &format!("   '{code}'\t=\t'{label:22}'\n");
    }
    sas + ";\n\nvalue i94model\n\t1 = 'Air'\n\t2 = 'Sea'\n\t3 = 'Land' ;\n"
}

/// Some readings are empty, and some come twice.
fn temperatures(random: &mut ChaCha8Rng) -> String {
    let mut csv = "dt,AverageTemperature,City,Country,Latitude,Longitude\n".to_string();
    for (city, position, mean) in CITIES {
        for year in 1990..2010 {
            for month in 1..=12 {
                let date = first_of_month(year, month);
                let celsius = reading(random, mean, month);
                let line = format!("{date},{celsius},{city},{position}\n");
                csv += &line;
                if random.random_bool(0.02) {
                    csv += &line;
                }
            }
        }
    }
    csv
}

/// The file changes its way of writing dates in 2000.
fn first_of_month(year: i32, month: i32) -> String {
    if year < 2000 {
        format!("{year}-{month:02}-01")
    } else {
        format!("{month}/1/{year}")
    }
}

/// Colder cities have stronger seasons.
fn reading(random: &mut ChaCha8Rng, mean: f64, month: i32) -> String {
    let chill = (28.0 - mean) * 0.6 * (f64::from(month - 1) * PI / 6.0).cos();
    let celsius = mean - chill + random.random_range(-2.0..2.0);
    if random.random_bool(0.03) {
        String::new()
    } else {
        format!("{celsius:.3}")
    }
}

fn arrivals(random: &mut ChaCha8Rng, month: i32, first_day: i32) -> Result<RecordBatch> {
    let ports: Vec<&str> = PORTS
        .iter()
        .flat_map(|(code, _, arrivals)| std::iter::repeat_n(*code, *arrivals))
        .chain([UNKNOWN_PORT; 15])
        .collect();
    let days: Vec<i32> = ports
        .iter()
        .map(|_| first_day + random.random_range(0..31))
        .collect();

    let citizenship = doubles(&days, |_| Some(random.random_range(101..160)));
    let mode = doubles(&days, |_| Some(if random.random_bool(0.9) { 1 } else { 3 }));
    let departure = doubles(&days, |day| departure_day(random, day));
    let visa = doubles(&days, |_| Some(random.random_range(1..=3)));

    nullable_batch([
        ("i94yr", doubles(&days, |_| Some(2016))),
        ("i94mon", doubles(&days, |_| Some(month))),
        ("i94cit", citizenship),
        ("i94port", Arc::new(StringArray::from(ports))),
        ("arrdate", doubles(&days, Some)),
        ("i94mode", mode),
        ("depdate", departure),
        ("i94visa", visa),
    ])
}

/// Some have not left, and a few leave before they arrive.
fn departure_day(random: &mut ChaCha8Rng, arrival_day: i32) -> Option<i32> {
    let has_left = random.random_bool(0.9);
    has_left.then(|| arrival_day + random.random_range(-1..90))
}

/// A column with a value for each day of arrival. SAS holds every number as a double.
fn doubles(days: &[i32], mut value: impl FnMut(i32) -> Option<i32>) -> ArrayRef {
    let values = days.iter().map(|day| value(*day).map(f64::from));
    Arc::new(values.collect::<Float64Array>())
}
