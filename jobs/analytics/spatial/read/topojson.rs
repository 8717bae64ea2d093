//! TopoJSON, as the GeoJSON features that it stands for. Neighbours share the arcs of their borders.

use geojson::feature::Id;
use geojson::{Feature, Geometry, GeometryValue, JsonObject, PolygonType, Position};
use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::Value;

use super::ids::chosen_layer;
use crate::analytics::spatial::grid::MAX_POINTS;
use crate::base::error::{Error, Result};

#[derive(Deserialize)]
struct Topology {
    objects: IndexMap<String, Object>,
    arcs: Vec<Vec<Vec<f64>>>,
    /// With it, an arc's positions are steps on a grid.
    transform: Option<Transform>,
    crs: Option<Value>,
}

#[derive(Deserialize)]
struct Transform {
    scale: [f64; 2],
    translate: [f64; 2],
}

#[derive(Deserialize)]
struct Object {
    #[serde(rename = "type")]
    kind: Option<String>,
    #[serde(default)]
    arcs: Value,
    #[serde(default)]
    geometries: Vec<Object>,
    id: Option<Id>,
    properties: Option<JsonObject>,
}

/// Each feature has the topology's `crs`.
pub fn features(text: &str, layer: Option<&str>) -> Result<Vec<Feature>> {
    let topology: Topology = serde_json::from_str(text).map_err(invalid)?;
    let mut objects: Vec<(&String, &Object)> = topology.objects.iter().collect();
    if layer.is_none() {
        objects.retain(|(_, object)| object.has_polygons());
    }
    let names: Vec<&str> = objects.iter().map(|(name, _)| name.as_str()).collect();
    let chosen = objects[chosen_layer(&names, layer)?].1;
    let members = match chosen.kind.as_deref() {
        Some("GeometryCollection") => &chosen.geometries,
        _ => std::slice::from_ref(chosen),
    };

    let mut arcs = Arcs {
        lines: decoded(&topology)?,
        points_used: 0,
    };
    let crs = topology
        .crs
        .clone()
        .map(|crs| JsonObject::from_iter([("crs".into(), crs)]));
    let mut features = Vec::new();
    for (number, member) in (1..).zip(members) {
        let coordinates = arcs
            .polygons(member)
            .map_err(|it| it.at(format!("feature {number}")))?;
        features.push(Feature {
            geometry: Some(Geometry::new(GeometryValue::MultiPolygon { coordinates })),
            id: member.id.clone(),
            properties: member.properties.clone(),
            foreign_members: crs.clone(),
            bbox: None,
        });
    }
    Ok(features)
}

impl Object {
    fn has_polygons(&self) -> bool {
        self.kind
            .as_ref()
            .is_some_and(|kind| kind.ends_with("Polygon"))
            || self.geometries.iter().any(Object::has_polygons)
    }
}

fn decoded(topology: &Topology) -> Result<Vec<Vec<[f64; 2]>>> {
    let mut lines = Vec::new();
    for arc in &topology.arcs {
        let mut on_grid = [0.0; 2];
        let mut line = Vec::new();
        for position in arc {
            let [x, y, ..] = position[..] else {
                return Err(invalid("a position has fewer than two numbers"));
            };
            on_grid = [on_grid[0] + x, on_grid[1] + y];
            line.push(match &topology.transform {
                Some(it) => [0, 1].map(|axis| on_grid[axis] * it.scale[axis] + it.translate[axis]),
                None => [x, y],
            });
        }
        lines.push(line);
    }
    Ok(lines)
}

struct Arcs {
    lines: Vec<Vec<[f64; 2]>>,
    /// An arc may be used any number of times, so a small file could ask for any number of points.
    points_used: usize,
}

impl Arcs {
    fn polygons(&mut self, object: &Object) -> Result<Vec<PolygonType>> {
        let numbers: Vec<Vec<Vec<i64>>> = match object.kind.as_deref() {
            Some("Polygon") => vec![Deserialize::deserialize(&object.arcs).map_err(invalid)?],
            Some("MultiPolygon") => Deserialize::deserialize(&object.arcs).map_err(invalid)?,
            _ => Vec::new(),
        };
        let mut polygons = Vec::new();
        for rings in numbers {
            polygons.push(
                rings
                    .iter()
                    .map(|ring| self.ring(ring))
                    .collect::<Result<_>>()?,
            );
        }
        for member in &object.geometries {
            polygons.extend(self.polygons(member)?);
        }
        Ok(polygons)
    }

    /// A negative number is the complement of an arc's, and runs it backwards.
    fn ring(&mut self, numbers: &[i64]) -> Result<Vec<Position>> {
        let mut points = Vec::new();
        for &number in numbers {
            let index = if number < 0 { !number } else { number };
            let Some(line) = self.lines.get(index as usize) else {
                return Err(invalid(format!("there is no arc {index}")));
            };
            self.points_used += line.len();
            if self.points_used > MAX_POINTS {
                return Err(Error::input(
                    "the layer has too many points; simplify or split it",
                ));
            }
            let start = points.len();
            points.extend(line.iter().map(|&point| Position::from(point)));
            if number < 0 {
                points[start..].reverse();
            }
        }
        Ok(points)
    }
}

fn invalid(reason: impl std::fmt::Display) -> Error {
    Error::input(format!("this is not valid TopoJSON: {reason}"))
}
