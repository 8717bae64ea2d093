//! Shapefiles: rings from the `.shp`, ids from the `.dbf`, the coordinate system from the `.prj`.

use std::io::Cursor;

use geo::coordinate_position::{CoordPos, CoordinatePosition};
use geo::{Area, BoundingRect, Contains, Coord, Polygon, Rect};
use shapefile::record::traits::HasXY;
use shapefile::{PolygonRing, Shape, ShapeReader};

use super::builder::{PolygonSetBuilder, Rings};
use super::dbf::{self, DbfRecord};
use super::decode::decode;
use crate::analytics::spatial::options::RegionSetOptions;
use crate::base::error::{Error, Result};
use crate::base::text::counted;

/// Fetches the file beside a `.shp` that has this extension.
pub type Sibling<'a> = &'a dyn Fn(&str) -> Result<Option<Vec<u8>>>;

pub fn read(
    bytes: &[u8],
    sibling: Sibling,
    options: &RegionSetOptions,
) -> Result<PolygonSetBuilder> {
    let mut reader = ShapeReader::new(Cursor::new(bytes)).map_err(damaged)?;
    let table = sibling("dbf")?.ok_or_else(|| {
        Error::input("its .dbf, which holds the ids, is missing; put it beside the .shp")
    })?;
    let code_page = sibling_text(sibling, "cpg")?;
    let records = dbf::records(&table, code_page.as_deref(), options.id.as_deref())?;
    let wkt = sibling_text(sibling, "prj")?.filter(|wkt| !wkt.is_empty());
    let mut builder =
        PolygonSetBuilder::new(options, wkt.as_deref()).map_err(|error| error.at("its .prj"))?;

    let record_count = counted(records.len() as u64, "record");
    let mismatch = |shapes: &str| {
        Error::input(format!(
            "it has {shapes} shapes than the {record_count} of its .dbf; use files of one export"
        ))
    };
    let mut shapes = reader.iter_shapes();
    for (number, record) in (1..).zip(records) {
        let place = format!("shape {number}");
        let shape = shapes
            .next()
            .ok_or_else(|| mismatch("fewer"))?
            .map_err(|error| damaged(error).at(&place))?;
        let DbfRecord::Live { id } = record else {
            continue;
        };
        builder.add(&place, id, polygons(shape))?;
    }
    if let Some(Ok(_)) = shapes.next() {
        return Err(mismatch("more"));
    }
    Ok(builder)
}

fn sibling_text(sibling: Sibling, extension: &str) -> Result<Option<String>> {
    Ok(sibling(extension)?.map(|bytes| decode(&bytes).trim().to_string()))
}

fn polygons(shape: Shape) -> Vec<Rings> {
    match shape {
        Shape::Polygon(shape) => nest(shape.rings()),
        Shape::PolygonM(shape) => nest(shape.rings()),
        Shape::PolygonZ(shape) => nest(shape.rings()),
        _ => Vec::new(),
    }
}

fn damaged(error: shapefile::Error) -> Error {
    Error::input(format!(
        "the shapefile is damaged or cut short ({error}); copy or export it again"
    ))
}

/// Rings come in any order, so each hole goes to the smallest outer ring around it.
/// A hole with none is an outer ring that was wound the wrong way.
fn nest<P: HasXY>(rings: &[PolygonRing<P>]) -> Vec<Rings> {
    let mut rings: Vec<ShapeRing> = rings.iter().map(ShapeRing::new).collect();
    rings.sort_by(|a, b| b.filled.area.total_cmp(&a.filled.area));

    let mut polygons: Vec<Rings> = Vec::new();
    // One for each polygon, the largest first.
    let mut outers: Vec<RingInterior> = Vec::new();
    for ring in rings {
        if ring.is_hole
            && let Some(owner) = outers
                .iter()
                .rposition(|outer| outer.surrounds(&ring.filled))
        {
            polygons[owner].push(ring.points);
        } else {
            polygons.push(vec![ring.points]);
            outers.push(ring.filled);
        }
    }
    polygons
}

struct ShapeRing {
    /// As the file has them, closed or not.
    points: Vec<Coord>,
    is_hole: bool,
    filled: RingInterior,
}

impl ShapeRing {
    fn new<P: HasXY>(ring: &PolygonRing<P>) -> ShapeRing {
        let coord = |point: &P| Coord::from((point.x(), point.y()));
        let points: Vec<Coord> = ring.points().iter().map(coord).collect();
        let polygon = Polygon::new(points.clone().into(), Vec::new());
        ShapeRing {
            points,
            is_hole: matches!(ring, PolygonRing::Inner(_)),
            filled: RingInterior {
                area: polygon.unsigned_area(),
                bounds: polygon.bounding_rect(),
                polygon,
            },
        }
    }
}

/// All that a ring encloses.
struct RingInterior {
    polygon: Polygon,
    area: f64,
    bounds: Option<Rect>,
}

impl RingInterior {
    fn surrounds(&self, inner: &RingInterior) -> bool {
        let bounds = self.bounds.zip(inner.bounds);
        if !bounds.is_some_and(|(outer, inner)| outer.contains(&inner)) {
            return false;
        }
        // The first corner that is not on this ring decides.
        let corners = inner.polygon.exterior().coords();
        let mut sides = corners.map(|corner| self.polygon.coordinate_position(corner));
        sides.find(|side| *side != CoordPos::OnBoundary) != Some(CoordPos::Outside)
    }
}
