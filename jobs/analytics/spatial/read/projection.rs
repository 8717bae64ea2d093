//! From the coordinate system in a `.prj` to WGS 84 degrees.

use geo::Coord;
use proj4rs::Proj;

use crate::base::error::{Error, Result};

/// The parser recurses once for each bracket, and a real definition has a few dozen.
const MOST_BRACKETS: usize = 200;
const NO_SHIFT: &str = "+towgs84=0,0,0,0,0,0,0";

pub struct Projection {
    definition: String,
    from: Proj,
    to: Proj,
}

impl Projection {
    pub fn parse(wkt: &str) -> Result<Projection> {
        if wkt.matches(['[', '(']).count() > MOST_BRACKETS {
            return Err(unusable("it is too long"));
        }
        let definition = proj4wkt::wkt_to_projstring(wkt.trim()).map_err(unusable)?;
        let from = Proj::from_proj_string(&definition).map_err(unusable)?;
        let to = Proj::from_proj_string("+proj=longlat +datum=WGS84").map_err(Error::bug)?;
        Ok(Projection {
            definition,
            from,
            to,
        })
    }

    pub fn warning(&self) -> Option<String> {
        let is_placed = ["+towgs84=", "+datum=", "+nadgrids=", "=webmerc"]
            .iter()
            .any(|key| self.definition.contains(key));
        if is_placed {
            return None;
        }
        let warning = "its .prj does not say how its datum lies to WGS 84, so borders may be off \
                       by some hundred metres; convert the layer (ogr2ogr -t_srs EPSG:4326)";
        Some(warning.to_string())
    }

    pub fn to_degrees(&self, point: Coord) -> Result<Coord> {
        let mut moved = (point.x, point.y, 0.0);
        if self.from.is_latlong() {
            // A trip through radians would move each corner by a rounding error, off the points
            // that lie on it.
            if self.definition.ends_with(NO_SHIFT) {
                return Ok(point);
            }
            moved = (point.x.to_radians(), point.y.to_radians(), 0.0);
        }

        if let Err(error) = proj4rs::transform::transform(&self.from, &self.to, &mut moved) {
            let Coord { x, y } = point;
            return Err(Error::input(format!(
                "({x:?}, {y:?}) does not fit the .prj ({error}); check that it is this layer's"
            )));
        }
        Ok(Coord {
            x: moved.0.to_degrees(),
            y: moved.1.to_degrees(),
        })
    }
}

fn unusable(reason: impl std::fmt::Display) -> Error {
    let reason: String = reason.to_string().chars().take(200).collect();
    Error::input(format!(
        "its .prj cannot be used ({reason}); convert the layer (ogr2ogr -t_srs EPSG:4326)"
    ))
}
