//! GeoParquet, and any Parquet file with a column of geometries.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use bytes::Bytes;
use geo::Coord;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::LogicalType;
use parquet::file::metadata::FileMetaData;
use serde_json::Value;

use super::builder::{PolygonSetBuilder, Rings};
use super::ids::{id_position, number_id};
use super::well_known;
use crate::analytics::spatial::options::RegionSetOptions;
use crate::base::error::{Error, Result};
use crate::base::values::to_text;

pub const MAGIC: &[u8] = b"PAR1";
const USUAL_NAMES: [&str; 6] = ["geometry", "geom", "the_geom", "wkb", "wkt", "shape"];

struct GeometryColumn {
    name: String,
    crs: Option<String>,
}

pub fn read(bytes: &[u8], options: &RegionSetOptions) -> Result<PolygonSetBuilder> {
    let file = ParquetRecordBatchReaderBuilder::try_new(Bytes::copy_from_slice(bytes));
    let file = file.map_err(damaged)?;
    let schema = file.schema().clone();
    let Some(geometry) = geometry_column(file.metadata().file_metadata()) else {
        return Err(Error::input(
            "this Parquet file has no geometry; write it as GeoParquet, or name a column of WKB \
             `geometry`",
        ));
    };

    let may_be_id = |name: &str, data_type: &DataType| {
        name != geometry.name && !name.starts_with("__index_level") && !data_type.is_nested()
    };
    let fields = schema.fields().iter();
    let names: Vec<&str> = fields
        .filter(|field| may_be_id(field.name(), field.data_type()))
        .map(|field| field.name().as_str())
        .collect();
    let id = names[id_position("column", &names, options.id.as_deref())?];
    let wanted = [
        schema.index_of(id)?,
        schema.index_of(&geometry.name).map_err(damaged)?,
    ];
    let columns = ProjectionMask::roots(file.parquet_schema(), wanted);

    let mut builder = PolygonSetBuilder::new(options, geometry.crs.as_deref())?;
    let mut number = 0;
    for batch in file.with_projection(columns).build().map_err(damaged)? {
        let batch = batch.map_err(damaged)?;
        let ids = to_text(&batch[id])?;
        let is_number = batch[id].data_type().is_numeric();
        for (row, id) in ids.iter().enumerate() {
            number += 1;
            let place = format!("row {number}");
            let id = id.map(|id| if is_number { number_id(id) } else { id.into() });
            let polygons = polygons(&batch[geometry.name.as_str()].slice(row, 1));
            builder.add(&place, id, polygons.map_err(|error| error.at(&place))?)?;
        }
    }
    Ok(builder)
}

fn geometry_column(metadata: &FileMetaData) -> Option<GeometryColumn> {
    let value_of = |key: &str| {
        let mut entries = metadata.key_value_metadata()?.iter();
        entries.find(|entry| entry.key == key)?.value.clone()
    };
    let geo: Option<Value> = value_of("geo").and_then(|json| serde_json::from_str(&json).ok());
    if let Some(geo) = &geo
        && let Some(name) = geo["primary_column"].as_str()
    {
        let crs = match &geo["columns"][name]["crs"] {
            Value::Null => None,
            Value::String(wkt) => Some(wkt.clone()),
            projjson => Some(projjson.to_string()),
        };
        return Some(GeometryColumn {
            name: name.into(),
            crs,
        });
    }

    let columns = metadata.schema_descr().columns();
    for column in columns {
        let crs = match column.logical_type_ref() {
            Some(LogicalType::Geometry(geometry)) => geometry.crs.clone(),
            Some(LogicalType::Geography(geography)) => geography.crs.clone(),
            _ => continue,
        };
        let resolved = |crs: String| match crs.split_once(':') {
            Some(("projjson", key)) => value_of(key).unwrap_or(crs),
            Some(("srid", code)) => code.into(),
            _ => crs,
        };
        return Some(GeometryColumn {
            name: column.name().into(),
            crs: crs.map(resolved),
        });
    }

    let mut names = columns.iter().map(|column| column.path().string());
    let name = names.find(|name| USUAL_NAMES.contains(&name.to_lowercase().as_str()))?;
    Some(GeometryColumn { name, crs: None })
}

/// Of an array of one geometry.
fn polygons(geometry: &ArrayRef) -> Result<Vec<Rings>> {
    match geometry.data_type() {
        _ if geometry.is_null(0) => Ok(Vec::new()),
        DataType::List(_) | DataType::LargeList(_) => native_polygons(geometry),
        text if text.is_string() => well_known::from_text(to_text(geometry)?.value(0)),
        _ => {
            let binary = cast(geometry, &DataType::LargeBinary).map_err(not_polygons)?;
            well_known::from_binary(binary.as_binary::<i64>().value(0))
        }
    }
}

/// GeoArrow's lists: of polygons, perhaps within lists of their own, of rings of points.
fn native_polygons(lists: &ArrayRef) -> Result<Vec<Rings>> {
    let mut polygons = Vec::new();
    for list in items(lists)? {
        let rings = items(&list)?;
        if rings.iter().all(|ring| ring.as_struct_opt().is_some()) {
            polygons.push(rings.iter().map(points).collect::<Result<_>>()?);
        } else {
            polygons.extend(native_polygons(&list)?);
        }
    }
    Ok(polygons)
}

fn items(lists: &ArrayRef) -> Result<Vec<ArrayRef>> {
    match (lists.as_list_opt::<i32>(), lists.as_list_opt::<i64>()) {
        (Some(lists), _) => Ok(lists.iter().flatten().collect()),
        (_, Some(lists)) => Ok(lists.iter().flatten().collect()),
        _ => Err(not_polygons(lists.data_type())),
    }
}

fn points(ring: &ArrayRef) -> Result<Vec<Coord>> {
    let axis = |name| {
        let values = ring
            .as_struct_opt()
            .and_then(|all| all.column_by_name(name));
        let values = values.and_then(|values| values.as_primitive_opt::<Float64Type>());
        values
            .map(|it| it.values())
            .ok_or_else(|| not_polygons(ring.data_type()))
    };
    let pairs = axis("x")?.iter().zip(axis("y")?);
    Ok(pairs.map(|(&x, &y)| Coord { x, y }).collect())
}

fn not_polygons(detail: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "its geometry is no polygon ({detail}); write it as WKB"
    ))
}

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "the Parquet file cannot be read ({error}); copy or export it again"
    ))
}
