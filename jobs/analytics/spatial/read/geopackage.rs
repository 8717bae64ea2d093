//! GeoPackage: a SQLite database, read in memory.

use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, MAIN_DB};

use super::builder::{PolygonSetBuilder, Rings};
use super::ids::{chosen_layer, id_position, number_id};
use super::{other_formats, well_known};
use crate::analytics::spatial::crs::Crs;
use crate::analytics::spatial::options::RegionSetOptions;
use crate::base::error::{Error, Result};
use crate::base::text::{printable, sql_name};

pub const MAGIC: &[u8] = b"SQLite format 3\0";
/// Two bytes of the header say whether the file has a write-ahead log, which one in memory cannot.
const JOURNAL_MODE: std::ops::Range<usize> = 18..20;

struct FeatureTable {
    name: String,
    geometry: String,
    may_hold_polygons: bool,
    crs: Option<String>,
}

pub fn read(bytes: &[u8], options: &RegionSetOptions) -> Result<PolygonSetBuilder> {
    let database = open(bytes).map_err(damaged)?;
    if !database
        .table_exists(None, "gpkg_geometry_columns")
        .map_err(damaged)?
    {
        return Err(other_formats::refusal(
            "a SQLite database, such as SpatiaLite or MBTiles",
        ));
    }
    let mut tables = feature_tables(&database).map_err(damaged)?;
    if options.layer.is_none() && tables.iter().any(|table| table.may_hold_polygons) {
        tables.retain(|table| table.may_hold_polygons);
    }
    let names: Vec<&str> = tables.iter().map(|table| table.name.as_str()).collect();
    let table = &tables[chosen_layer(&names, options.layer.as_deref())?];
    let id = id_column(&database, table, options.id.as_deref())?;

    let mut builder = PolygonSetBuilder::new(options, table.crs.as_deref())?;
    let [id, geometry, name] = [&id, &table.geometry, &table.name].map(|name| sql_name(name));
    let sql = format!("select {id}, {geometry} from {name}");
    let mut query = database.prepare(&sql).map_err(damaged)?;
    let mut rows = query.query([]).map_err(damaged)?;
    let mut number = 0;
    while let Some(row) = rows.next().map_err(damaged)? {
        number += 1;
        let place = format!("feature {number}");
        let polygons = match row.get_ref(1).map_err(damaged)? {
            ValueRef::Blob(blob) => polygons(blob).map_err(|error| error.at(&place))?,
            _ => Vec::new(),
        };
        builder.add(&place, id_text(row.get_ref(0).map_err(damaged)?), polygons)?;
    }
    Ok(builder)
}

fn open(bytes: &[u8]) -> rusqlite::Result<Connection> {
    let mut bytes = bytes.to_vec();
    if let Some(mode) = bytes.get_mut(JOURNAL_MODE) {
        mode.fill(1);
    }
    let mut database = Connection::open_in_memory()?;
    // A view is the file's own SQL, which could run for ever.
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false)?;
    database.set_db_config(DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false)?;
    database.deserialize_read_exact(MAIN_DB, &bytes[..], bytes.len(), true)?;
    Ok(database)
}

fn feature_tables(database: &Connection) -> rusqlite::Result<Vec<FeatureTable>> {
    let mut query = database.prepare(
        "select table_name, column_name, upper(geometry_type_name),
                upper(organization), organization_coordsys_id, definition
         from gpkg_geometry_columns left join gpkg_spatial_ref_sys using (srs_id) order by 1",
    )?;
    let tables = query.query_map([], |row| {
        let kind: String = row.get(2)?;
        let is_epsg = row.get::<_, Option<String>>(3)?.as_deref() == Some("EPSG");
        let code = row
            .get::<_, Option<i64>>(4)?
            .filter(|&code| is_epsg && code > 0);
        let wkt = row
            .get::<_, Option<String>>(5)?
            .filter(|wkt| is_defined(wkt));
        let code = code.map(|code| format!("EPSG:{code}"));
        Ok(FeatureTable {
            name: row.get(0)?,
            geometry: row.get(1)?,
            may_hold_polygons: !kind.contains("POINT") && !kind.contains("LINESTRING"),
            crs: code
                .clone()
                .filter(|code| Crs::named(code).is_ok())
                .or(wkt)
                .or(code),
        })
    })?;
    tables.collect()
}

/// Files without a coordinate system have the word `undefined`, or a stand-in of GDAL's.
fn is_defined(wkt: &str) -> bool {
    wkt.contains('[') && !wkt.contains("[\"Undefined")
}

fn id_column(database: &Connection, table: &FeatureTable, wanted: Option<&str>) -> Result<String> {
    let columns = || -> rusqlite::Result<Vec<String>> {
        // The primary key only numbers the features, so it is taken only when asked for.
        let sql = "select name from pragma_table_info(?1) where name != ?2 and (?3 or pk = 0)";
        let mut query = database.prepare(sql)?;
        let arguments = (&table.name, &table.geometry, wanted.is_some());
        query.query_map(arguments, |row| row.get(0))?.collect()
    };
    let columns = columns().map_err(damaged)?;
    let names: Vec<&str> = columns.iter().map(String::as_str).collect();
    Ok(names[id_position("column", &names, wanted)?].into())
}

fn id_text(value: ValueRef) -> Option<String> {
    match value {
        ValueRef::Text(text) => Some(String::from_utf8_lossy(text).into()),
        ValueRef::Integer(number) => Some(number.to_string()),
        ValueRef::Real(number) => Some(number_id(&number.to_string())),
        ValueRef::Null | ValueRef::Blob(_) => None,
    }
}

/// A geometry is a header of 8 bytes, an envelope whose size the flags give, and WKB.
fn polygons(blob: &[u8]) -> Result<Vec<Rings>> {
    const ENVELOPE_BYTES: [usize; 5] = [0, 32, 48, 48, 64];
    let wkb = match blob {
        [b'G', b'P', _, flags, ..] => ENVELOPE_BYTES
            .get(usize::from(flags >> 1 & 7))
            .and_then(|envelope| blob.get(8 + envelope..)),
        _ => None,
    };
    well_known::from_binary(wkb.ok_or_else(|| damaged("a geometry has no header"))?)
}

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "the GeoPackage cannot be read ({}); copy or export it again",
        printable(&error.to_string())
    ))
}
