//! Shapefiles: rings from the `.shp`, ids from the `.dbf`, the coordinate system from the `.prj`.

use std::io::Cursor;

use geo::coordinate_position::{CoordPos, CoordinatePosition};
use geo::{Area, BoundingRect, Contains, Coord, Polygon};
use shapefile::record::traits::HasXY;
use shapefile::{PolygonRing, Shape, ShapeReader};

use super::builder::{Builder, Rings};
use super::dbf::{self, Record};
use super::projection::Projection;
use super::{Sibling, decode};
use crate::base::error::{Error, Result};
use crate::base::text::counted;

pub fn read(bytes: &[u8], sibling: Sibling, id: Option<&str>, builder: &mut Builder) -> Result<()> {
    let mut reader = ShapeReader::new(Cursor::new(bytes)).map_err(damaged)?;
    let text = |extension| {
        Ok::<_, Error>(sibling(extension)?.map(|bytes| decode(&bytes).trim().to_string()))
    };
    let table = sibling("dbf")?.ok_or_else(|| {
        Error::input("its .dbf, which holds the ids, is missing; put it beside the .shp")
    })?;
    let records = dbf::records(&table, text("cpg")?.as_deref(), id)?;
    let projection = text("prj")?
        .filter(|wkt| !wkt.is_empty())
        .map(|wkt| Projection::parse(&wkt))
        .transpose()?;
    if let Some(warning) = projection.as_ref().and_then(Projection::warning) {
        builder.note(warning);
    }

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
        let Record::Live { id } = record else {
            continue;
        };
        let mut polygons = match shape {
            Shape::Polygon(shape) => nest(shape.rings()),
            Shape::PolygonM(shape) => nest(shape.rings()),
            Shape::PolygonZ(shape) => nest(shape.rings()),
            _ => Vec::new(),
        };
        if let Some(projection) = &projection {
            for point in polygons.iter_mut().flatten().flatten() {
                *point = projection
                    .to_degrees(*point)
                    .map_err(|error| error.at(&place))?;
            }
        }
        builder.add(&place, id, polygons)?;
    }
    if matches!(shapes.next(), Some(Ok(_))) {
        Err(mismatch("more"))
    } else {
        Ok(())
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
    let mut sized: Vec<(f64, bool, Rings, Polygon)> = Vec::new();
    for ring in rings {
        let points: Vec<Coord> = ring
            .points()
            .iter()
            .map(|point| Coord {
                x: point.x(),
                y: point.y(),
            })
            .collect();
        let filled = Polygon::new(points.clone().into(), Vec::new());
        sized.push((
            filled.unsigned_area(),
            matches!(ring, PolygonRing::Inner(_)),
            vec![points],
            filled,
        ));
    }
    sized.sort_by(|a, b| b.0.total_cmp(&a.0));

    let (mut polygons, mut outers) = (Vec::<Rings>::new(), Vec::new());
    for (_, is_hole, rings, filled) in sized {
        let bounds = filled.bounding_rect();
        let surrounds = |(outer, outer_bounds): &(Polygon, Option<geo::Rect>)| {
            let mut sides = filled
                .exterior()
                .coords()
                .map(|corner| outer.coordinate_position(corner));
            outer_bounds
                .zip(bounds)
                .is_some_and(|(outer, inner)| outer.contains(&inner))
                && sides.find(|side| *side != CoordPos::OnBoundary) != Some(CoordPos::Outside)
        };
        match is_hole
            .then(|| outers.iter().rposition(surrounds))
            .flatten()
        {
            Some(owner) => polygons[owner].extend(rings),
            None => {
                polygons.push(rings);
                outers.push((filled, bounds));
            }
        }
    }
    polygons
}
