//! How each datum lies to WGS 84, without grid files.

use std::collections::HashMap;
use std::sync::LazyLock;

use geo::Coord;

/// One of a datum's shifts. A large datum has several, each fitted to a part of it.
#[derive(Clone, Copy)]
pub struct DatumShift {
    /// West, south, east and north. West is the greater across the antimeridian.
    bounds: [f64; 4],
    /// In metres.
    pub accuracy: f64,
    /// The seven parameters, as PROJ's `towgs84` takes them.
    pub helmert: &'static str,
}

impl DatumShift {
    fn parse(line: &'static str) -> Option<DatumShift> {
        let (numbers, helmert) = line.trim().rsplit_once(' ')?;
        let numbers: Vec<f64> = numbers.split(' ').flat_map(str::parse).collect();
        let [west, south, east, north, accuracy] = numbers[..] else {
            return None;
        };
        Some(DatumShift {
            bounds: [west, south, east, north],
            accuracy,
            helmert,
        })
    }

    /// How many degrees a point lies outside the area that this is meant for.
    pub fn distance_to(&self, point: Coord) -> f64 {
        let [west, south, east, north] = self.bounds;
        let width = if east < west {
            east - west + 360.0
        } else {
            east - west
        };
        let from_west = (point.x - west).rem_euclid(360.0);
        let across = (from_west - width).min(360.0 - from_west).max(0.0);
        across + (south - point.y).max(point.y - north).max(0.0)
    }
}

/// The preferred first. Empty for a datum that is not known by this name.
pub fn shifts_of(datum: &str) -> &'static [DatumShift] {
    static BY_NAME: LazyLock<HashMap<&str, Vec<DatumShift>>> = LazyLock::new(|| {
        let mut by_name = HashMap::<_, Vec<_>>::new();
        let mut names = "";
        for line in include_str!("datums.txt").lines() {
            if !line.starts_with(' ') {
                names = line;
            } else if let Some(shift) = DatumShift::parse(line) {
                for name in names.split(' ') {
                    by_name.entry(name).or_default().push(shift);
                }
            }
        }
        by_name
    });
    BY_NAME
        .get(normalised(datum).as_str())
        .map_or(&[], Vec::as_slice)
}

/// Esri, GDAL and EPSG each punctuate a name in their own way.
fn normalised(name: &str) -> String {
    let lowered = name.to_lowercase();
    let bare = lowered.strip_prefix("d_").unwrap_or(&lowered);
    let letters: String = bare.chars().filter(char::is_ascii_alphanumeric).collect();
    letters.trim_end_matches("ensemble").into()
}
