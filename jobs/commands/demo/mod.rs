//! Synthetic samples for the pipelines in `config/`. They are seeded, and dirty in the ways the
//! real files are.

mod census;
mod i94;
mod sample;
mod shop;
mod taxi;
mod urban;

use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::storage;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Demo {
    /// Taxi trips: typing, ten rules, lookups and weekly KPIs
    Taxi,
    /// Bikes, cabs, collisions and weather: regions and correlations
    Urban,
    /// Two censuses on one geography: a crosswalk
    Census,
    /// Arrivals and temperatures: SAS labels and partitions
    I94,
    /// A change feed, nightly lists and nested orders: history and as-of joins
    Shop,
}

/// A file of this repository that is built into the program.
struct BundledFile {
    path: &'static str,
    text: &'static str,
}

macro_rules! bundled {
    ($($path:literal),*) => {
        &[$(BundledFile { path: $path, text: include_str!(concat!("../../../", $path)) }),*]
    };
}

impl Demo {
    fn name(self) -> &'static str {
        match self {
            Demo::Taxi => "taxi",
            Demo::Urban => "urban",
            Demo::Census => "census",
            Demo::I94 => "i94",
            Demo::Shop => "shop",
        }
    }

    /// Its pipeline, followed by its rule files.
    fn settings(self) -> &'static [BundledFile] {
        match self {
            Demo::Taxi => bundled!("config/taxi.yaml", "dq_rules/taxi.yaml"),
            Demo::Urban => bundled!("config/urban.yaml"),
            Demo::Census => bundled!("config/census.yaml", "dq_rules/census.yaml"),
            Demo::Shop => bundled!("config/shop.yaml"),
            Demo::I94 => bundled!(
                "config/i94.yaml",
                "dq_rules/i94_ports.yaml",
                "dq_rules/i94_arrivals.yaml",
                "dq_rules/i94_temperatures.yaml"
            ),
        }
    }

    /// Gives the pipeline file.
    pub fn write(self, folder: &Location, months: u32, rows: u32) -> Result<Location> {
        let data = folder.join("data").join(self.name());
        claim_folder(&data)?;

        // Settings that are already there are left alone, as they may have been edited.
        let settings = self.settings();
        for file in settings {
            storage::put_new(&folder.join(file.path), file.text)?;
        }

        match self {
            Demo::Taxi => taxi::write(&data, months, rows)?,
            Demo::Urban => urban::write(&data)?,
            Demo::Census => census::write(&data)?,
            Demo::I94 => i94::write(&data)?,
            Demo::Shop => shop::write(&data)?,
        }
        Ok(folder.join(settings[0].path))
    }

    /// A title, and the query that shows what the pipeline found.
    pub fn highlight(self) -> (&'static str, &'static str) {
        match self {
            Demo::Taxi => (
                "KPIs",
                "select round(peak_hour_pct, 2) as peak_hour_pct,
                        round(night_trip_pct, 2) as night_trip_pct,
                        round(revenue_per_mile, 2) as revenue_per_mile
                 from gold.kpis",
            ),
            Demo::Urban => (
                "The strongest daily, city-wide findings with q below 0.05",
                "select left_table, left_measure, right_table, right_measure, method, n,
                        round(coefficient, 2) as score
                 from gold.correlations
                 where q_value < 0.05 and grain = 'day' and level = 'all'
                 order by abs(coefficient) desc, 1, 2, 3, 4 limit 10",
            ),
            Demo::Census => (
                "Population on the counties of 2010",
                "select region, round(population_2000, 1) as population_2000,
                        population_2000_lower, population_2000_upper, population_2010
                 from gold.time_series where level = 'county' order by region",
            ),
            Demo::Shop => (
                "Revenue at the price, and by the plan, of each order's own moment",
                "select * from gold.revenue_by_plan order by revenue desc",
            ),
            Demo::I94 => (
                "Arrivals by port, with the mean temperature they met",
                "select i94port, count(*) as arrivals, round(avg(mean_temperature), 1) as celsius
                 from gold.arrivals_with_temperature group by 1 order by 2 desc",
            ),
        }
    }
}

/// Marks a folder as the demo's, unless it holds someone's own files.
fn claim_folder(data: &Location) -> Result<()> {
    let marker = data.join("README.md");
    if storage::stat(&marker)?.is_none() && !storage::list(data, &|_| true)?.is_empty() {
        return Err(Error::usage(format!(
            "{data} holds files that the demo did not write; choose another --dir"
        )));
    }
    storage::put(
        &marker,
        "These files are synthetic. `medallion demo` made them up from a fixed seed.\n",
    )
}
