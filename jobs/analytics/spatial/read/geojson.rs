//! GeoJSON: a collection, one feature, or a feature a line.

use geo::Coord;
use geojson::feature::Id;
use geojson::{Feature, GeoJson, Geometry, GeometryValue, JsonObject, PolygonType};
use indexmap::IndexSet;
use serde_json::Value;

use super::builder::{PolygonSetBuilder, Rings};
use super::ids::{id_position, number_id};
use crate::analytics::spatial::options::RegionSetOptions;
use crate::base::error::{Error, Result};
use crate::base::text::shown;

/// The name by which `id` asks for the features' own ids, when no property has it.
const OWN_ID: &str = "id";

pub fn read(features: &[Feature], options: &RegionSetOptions) -> Result<PolygonSetBuilder> {
    let crs = match options.crs {
        Some(_) => None,
        None => declared_crs(features)?,
    };
    let mut builder = PolygonSetBuilder::new(options, crs.as_deref())?;
    if features.is_empty() {
        return Ok(builder);
    }

    let property = id_property(features, options.id.as_deref())?;
    for (number, feature) in (1..).zip(features) {
        let place = format!("feature {number}");
        let polygons = match &feature.geometry {
            Some(geometry) => polygons(geometry).map_err(|error| error.at(&place))?,
            None => Vec::new(),
        };
        builder.add(&place, feature_id(feature, property), polygons)?;
    }
    Ok(builder)
}

/// A collection's `crs` is handed down to its features.
pub fn features(text: &str) -> Result<Vec<Feature>> {
    let mut features = Vec::new();
    for document in serde_json::Deserializer::from_str(text).into_iter() {
        let document = document
            .map_err(|error| Error::input(format!("this is not valid GeoJSON: {error}")))?;
        match document {
            GeoJson::FeatureCollection(collection) => {
                let crs = crs_member(&collection.foreign_members);
                for mut feature in collection.features {
                    if let Some(crs) = crs {
                        let own = feature.foreign_members.get_or_insert_default();
                        own.entry("crs").or_insert_with(|| crs.clone());
                    }
                    features.push(feature);
                }
            }
            GeoJson::Feature(feature) => features.push(feature),
            GeoJson::Geometry(_) => {
                return Err(Error::input(
                    "a bare geometry has no id; put it in a Feature",
                ));
            }
        }
    }
    Ok(features)
}

fn crs_member(members: &Option<JsonObject>) -> Option<&Value> {
    members.as_ref()?.get("crs").filter(|crs| !crs.is_null())
}

/// The coordinate system that a geometry, its feature or its collection names.
fn declared_crs(features: &[Feature]) -> Result<Option<String>> {
    let mut names = IndexSet::new();
    for feature in features {
        let geometry = feature.geometry.as_ref();
        let own = geometry.and_then(|geometry| crs_member(&geometry.foreign_members));
        names.extend(own.or(crs_member(&feature.foreign_members)).map(crs_name));
    }
    // One system has many spellings, which all end in its code.
    let code = |name: &str| {
        name.rsplit([':', '/'])
            .next()
            .map(|it| it.replace("CRS84", "4326"))
    };
    let first = names.first();
    match first.and_then(|first| Some((first, names.iter().find(|it| code(it) != code(first))?))) {
        Some((first, other)) => Err(Error::input(format!(
            "its features have more than one `crs`, {} and {}; convert them to one",
            shown(first),
            shown(other)
        ))),
        None => Ok(first.cloned()),
    }
}

fn crs_name(crs: &Value) -> String {
    let name = crs
        .pointer("/properties/name")
        .or(crs.pointer("/properties/code"));
    match name.unwrap_or(crs) {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// The property that holds the ids, or `None` for the features' own ids.
fn id_property<'a>(features: &'a [Feature], wanted: Option<&str>) -> Result<Option<&'a str>> {
    let keys = features
        .iter()
        .flat_map(|feature| feature.properties.iter().flat_map(JsonObject::keys));
    let distinct: IndexSet<&str> = keys.map(String::as_str).collect();
    let mut names = Vec::from_iter(distinct);
    let property_count = names.len();

    if features.iter().any(|feature| feature.id.is_some()) {
        // Exporters number features from 0, and such numbers name nothing.
        let are_positions = (0u64..)
            .zip(features)
            .all(|(at, feature)| feature.id == Some(Id::Number(at.into())));
        if wanted.is_none() && !are_positions {
            return Ok(None);
        }
        // Otherwise their own ids are one more choice, unless the only property will do.
        let takes_only_property = wanted.is_none() && property_count == 1;
        let is_name_taken = names.iter().any(|name| name.eq_ignore_ascii_case(OWN_ID));
        if !takes_only_property && !is_name_taken {
            names.push(OWN_ID);
        }
    }

    let position = id_position("property", &names, wanted)?;
    Ok((position < property_count).then(|| names[position]))
}

fn feature_id(feature: &Feature, property: Option<&str>) -> Option<String> {
    let Some(property) = property else {
        return feature.id.as_ref().map(|id| match id {
            Id::String(text) => text.clone(),
            Id::Number(number) => number_id(&number.to_string()),
        });
    };
    let properties = feature.properties.as_ref()?;
    let in_other_case = || {
        properties
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(property))
            .map(|(_, value)| value)
    };
    match properties.get(property).or_else(in_other_case)? {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number_id(&number.to_string())),
        Value::Bool(flag) => Some(flag.to_string()),
        Value::Null | Value::Array(_) | Value::Object(_) => None,
    }
}

/// Points and lines are left out.
fn polygons(geometry: &Geometry) -> Result<Vec<Rings>> {
    match &geometry.value {
        GeometryValue::Polygon { coordinates } => Ok(vec![rings(coordinates)?]),
        GeometryValue::MultiPolygon { coordinates } => coordinates.iter().map(rings).collect(),
        GeometryValue::GeometryCollection { geometries } => {
            let mut all = Vec::new();
            for member in geometries {
                all.extend(polygons(member)?);
            }
            Ok(all)
        }
        _ => Ok(Vec::new()),
    }
}

fn rings(polygon: &PolygonType) -> Result<Rings> {
    polygon
        .iter()
        .map(|ring| ring.iter().map(point).collect())
        .collect()
}

fn point(position: &geojson::Position) -> Result<Coord> {
    match *position.as_slice() {
        [x, y, ..] => Ok(Coord { x, y }),
        _ => Err(Error::input(
            "a position has fewer than two numbers; write [longitude, latitude]",
        )),
    }
}
