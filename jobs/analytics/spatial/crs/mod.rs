//! From any coordinate system to WGS 84 degrees.

mod datums;
mod definition;
mod projjson;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::Float64Array;
use geo::Coord;
use proj4rs::Proj;
use proj4rs::transform::transform;

use self::datums::{DatumShift, shifts_of};
use self::definition::{DatumClaim, Definition};
use crate::base::error::{Error, Kind, Result, contain_panic};
use crate::base::text::{printable, shown};

/// A shift that the EPSG rates worse than this many metres is applied with a warning.
const TRUSTED_ACCURACY: f64 = 10.0;
/// In degrees. A shift still fits a little outside its area.
const AREA_MARGIN: f64 = 0.3;
/// In metres or feet. Some projections would put any larger number at a pole.
const FARTHEST: f64 = 1e9;

pub struct Crs {
    /// `None` for degrees from Greenwich, which are then kept to the last bit.
    projection: Option<Proj>,
    angular_unit: f64,
    /// Longitudes and latitudes on the system's own datum.
    own_degrees: Proj,
    shifts: Vec<AreaShift>,
    wgs_84: Proj,
    warning: Option<String>,
}

struct AreaShift {
    /// `None` for one that holds everywhere.
    area: Option<DatumShift>,
    /// `None` for one that moves nothing.
    from: Option<Proj>,
}

/// Latitudes and longitudes.
pub struct Positions {
    pub lat: Float64Array,
    pub lon: Float64Array,
}

impl Crs {
    /// Takes an EPSG code, WKT, PROJJSON or a PROJ string. Each is parsed once in a process.
    pub fn named(text: &str) -> Result<Arc<Crs>> {
        static KNOWN: Mutex<BTreeMap<String, Arc<Crs>>> = Mutex::new(BTreeMap::new());
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(crs) = known.get(text) {
            return Ok(crs.clone());
        }
        let crs = contain_panic(Kind::Input, || {
            let crs = Definition::parse(text).and_then(Crs::new);
            crs.map(Arc::new).map_err(unusable)
        })?;
        known.insert(text.into(), crs.clone());
        Ok(crs)
    }

    fn new(definition: Definition) -> Result<Crs, String> {
        let parse = |text: &str| Proj::from_proj_string(text).map_err(|error| error.to_string());
        let projection = parse(&definition.projection)?;
        if projection.is_geocent() || !(projection.is_latlong() || projection.has_inverse()) {
            return Err("it is no map projection that can be undone".into());
        }
        let (major, minor) = projection.ellipse_parameters();
        let own_degrees = format!("+proj=longlat +a={major} +b={minor}");
        let shifted_by = |shift: &str| {
            let numbers = shift.trim_start_matches("+towgs84=");
            let moves = numbers.split(',').any(|number| number.parse() != Ok(0.0));
            moves
                .then(|| parse(&format!("{own_degrees} +towgs84={numbers}")))
                .transpose()
        };

        let mut shifts = Vec::new();
        let mut warning = None;
        match &definition.datum {
            DatumClaim::Stated(shift) => shifts.push(AreaShift {
                area: None,
                from: shifted_by(shift)?,
            }),
            DatumClaim::Named(name) => {
                warning = datum_warning(name);
                for shift in shifts_of(name) {
                    shifts.push(AreaShift {
                        area: Some(*shift),
                        from: shifted_by(shift.helmert)?,
                    });
                }
            }
        }

        let is_plain = projection.is_latlong() && projection.from_greenwich() == 0.0;
        Ok(Crs {
            angular_unit: if projection.is_latlong() {
                definition.angular_unit
            } else {
                1.0
            },
            projection: (!is_plain).then_some(projection),
            own_degrees: parse(&own_degrees)?,
            shifts,
            wgs_84: parse("+proj=longlat +datum=WGS84")?,
            warning,
        })
    }

    /// Why places may be off.
    pub fn warning(&self) -> Option<&str> {
        self.warning.as_deref()
    }

    /// `x` is the easting or the longitude. `None` for a point that is nowhere on the earth.
    pub fn to_degrees(&self, point: Coord) -> Option<Coord> {
        let mut point = point * self.angular_unit;
        if !(point.x.abs() < FARTHEST && point.y.abs() < FARTHEST) {
            return None;
        }
        if let Some(projection) = &self.projection {
            point = moved(projection, &self.own_degrees, point)?;
        }

        match self.nearest_shift(point) {
            Some(from) => moved(from, &self.wgs_84, point),
            None => Some(point),
        }
    }

    /// Whether a point in degrees lies well outside the areas that the datum's shifts are for.
    pub fn is_beyond_shifts(&self, point: Coord) -> bool {
        let is_far = |area: DatumShift| area.distance_to(point) > AREA_MARGIN;
        self.shifts
            .iter()
            .all(|shift| shift.area.is_some_and(is_far))
            && self.nearest_shift(point).is_some()
    }

    /// `None` where nothing is to be moved.
    fn nearest_shift(&self, point: Coord) -> Option<&Proj> {
        let distance = |shift: &AreaShift| shift.area.map_or(0.0, |area| area.distance_to(point));
        let shifts = self.shifts.iter();
        shifts
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))?
            .from
            .as_ref()
    }

    /// Null where either coordinate is, and NaN for a point that is nowhere.
    pub fn positions(&self, x: &Float64Array, y: &Float64Array) -> Positions {
        let nowhere = Coord::from([f64::NAN; 2]);
        let in_degrees = |(x, y)| Some(self.to_degrees(Coord { x: x?, y: y? }).unwrap_or(nowhere));
        let points: Vec<Option<Coord>> = x.iter().zip(y).map(in_degrees).collect();
        Positions {
            lat: points.iter().map(|point| point.map(|it| it.y)).collect(),
            lon: points.iter().map(|point| point.map(|it| it.x)).collect(),
        }
    }
}

/// To degrees, from degrees or a projection's own units.
fn moved(from: &Proj, to: &Proj, point: Coord) -> Option<Coord> {
    let unit = if from.is_latlong() {
        1f64.to_radians()
    } else {
        1.0
    };
    let mut position = (point.x * unit, point.y * unit, 0.0);
    transform(from, to, &mut position).ok()?;
    let x = position.0.to_degrees();
    let y = position.1.to_degrees();
    (x.is_finite() && y.is_finite()).then_some(Coord { x, y })
}

fn datum_warning(name: &str) -> Option<String> {
    const CURE: &str = "give a `crs` that has its `+towgs84`, or convert the coordinates to WGS 84";
    let datum = match name {
        "" => "its datum".to_string(),
        name => format!("the datum {}", printable(&shown(name))),
    };
    let accuracies = shifts_of(name).iter().map(|shift| shift.accuracy);
    match accuracies.min_by(f64::total_cmp) {
        Some(best) if best <= TRUSTED_ACCURACY => None,
        Some(_) => Some(format!(
            "the shift from {datum} to WGS 84 is only roughly known, so places may be off by some \
             tens of metres; {CURE}"
        )),
        None => Some(format!(
            "it is not known how {datum} lies to WGS 84, so places may be off by some hundred \
             metres; {CURE}"
        )),
    }
}

fn unusable(reason: String) -> Error {
    let reason: String = reason.chars().take(200).collect();
    Error::input(format!(
        "the coordinate system cannot be used: {}",
        printable(&reason)
    ))
}
