//! Two months of arrivals, a SAS labels file, and city temperatures with shared names and repeated readings.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use rand::Rng;

use super::{seeded, write_parquet};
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

pub fn write(data: &Location) -> Result<()> {
    let mut random = seeded(94);
    let ports: String = PORTS
        .iter()
        .map(|(code, label, _)| format!("   '{code}'\t=\t'{label:22}'\n"))
        .collect();
    let labels = format!(
        "proc format library=library ;\n\n/* I94PORT */\n  value $i94prtl\n{ports};\n\nvalue i94model\n\t1 = 'Air'\n\t2 = 'Sea'\n\t3 = 'Land' ;\n"
    );
    storage::put(&data.join("I94_SAS_Labels_Descriptions.SAS"), labels)?;

    let mut readings = "dt,AverageTemperature,City,Country,Latitude,Longitude\n".to_string();
    for ((city, position, mean), (year, month)) in CITIES
        .iter()
        .flat_map(|city| (0..240).map(move |index| (city, (1990 + index / 12, 1 + index % 12))))
    {
        let celsius = mean
            - (28.0 - mean) * 0.6 * (f64::from(month - 1) * std::f64::consts::PI / 6.0).cos()
            + random.random_range(-2.0..2.0);
        let date = if year < 2000 {
            format!("{year}-{month:02}-01")
        } else {
            format!("{month}/1/{year}")
        };
        let line = format!(
            "{date},{},{city},{position}\n",
            if random.random_bool(0.03) {
                String::new()
            } else {
                format!("{celsius:.3}")
            }
        );
        readings += &line.repeat(1 + usize::from(random.random_bool(0.02)));
    }
    storage::put(&data.join("GlobalLandTemperaturesByCity.csv"), readings)?;

    // SAS counts days from 1960, and holds every number as a double.
    for (name, month, first_day) in [("jan", 1.0, 20_454), ("jul", 7.0, 20_636)] {
        let codes: Vec<&str> = PORTS
            .iter()
            .flat_map(|(code, _, arrivals)| std::iter::repeat_n(*code, *arrivals))
            .chain(["Q1Q"; 15])
            .collect();
        let arrived: Vec<i32> = codes
            .iter()
            .map(|_| first_day + random.random_range(0..31))
            .collect();
        let mut column = |value: &dyn Fn(&mut rand_chacha::ChaCha8Rng, i32) -> Option<f64>| {
            Arc::new(
                arrived
                    .iter()
                    .map(|day| value(&mut random, *day))
                    .collect::<Float64Array>(),
            ) as ArrayRef
        };
        let columns = [
            ("i94yr", column(&|_, _| Some(2016.0))),
            ("i94mon", column(&|_, _| Some(month))),
            (
                "i94cit",
                column(&|random, _| Some(random.random_range(101..160).into())),
            ),
            ("i94port", Arc::new(StringArray::from(codes))),
            ("arrdate", column(&|_, day| Some(day.into()))),
            (
                "i94mode",
                column(&|random, _| Some(if random.random_bool(0.9) { 1.0 } else { 3.0 })),
            ),
            (
                "depdate",
                column(&|random, day| {
                    random
                        .random_bool(0.9)
                        .then(|| (day + random.random_range(-1..90)).into())
                }),
            ),
            (
                "i94visa",
                column(&|random, _| Some(random.random_range(1..=3).into())),
            ),
        ];
        let batch = RecordBatch::try_from_iter_with_nullable(
            columns.map(|(name, values)| (name, values, true)),
        )?;
        write_parquet(
            &data.join(&format!("i94_{name}16_sub.parquet")),
            std::iter::once(Ok(batch)),
        )?;
    }
    Ok(())
}
