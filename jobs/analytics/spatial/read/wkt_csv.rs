//! A delimited file with a header and a column of WKT.

use csv::{ReaderBuilder, StringRecord};

use super::builder::PolygonSetBuilder;
use super::ids::id_position;
use super::well_known;
use crate::analytics::spatial::options::RegionSetOptions;
use crate::base::error::{Error, Result};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many rows may go by before one has a polygon.
const ROWS_SEARCHED: usize = 1000;
/// How PostGIS's hexadecimal polygons and multipolygons start.
const HEX_STARTS: [&str; 2] = ["01030000", "01060000"];

/// Where a file has its polygons.
#[derive(Clone, Copy)]
pub struct WktColumn {
    delimiter: u8,
    position: usize,
}

impl WktColumn {
    pub fn find(text: &str) -> Option<WktColumn> {
        let with_delimiter = |delimiter| {
            let mut rows = rows(text, delimiter).take(ROWS_SEARCHED).flatten();
            let width = rows.next()?.len();
            let mut whole_rows = rows.filter(|row| row.len() == width);
            let position = whole_rows.find_map(|row| row.iter().position(is_polygon))?;
            Some((
                width,
                WktColumn {
                    delimiter,
                    position,
                },
            ))
        };
        // A wrong delimiter leaves each line in one piece.
        let found = DELIMITERS.into_iter().rev().filter_map(with_delimiter);
        found.max_by_key(|(width, _)| *width).map(|it| it.1)
    }
}

pub fn read(
    text: &str,
    column: WktColumn,
    options: &RegionSetOptions,
) -> Result<PolygonSetBuilder> {
    let rows = rows(text, column.delimiter).collect::<csv::Result<Vec<_>>>();
    let rows = rows.map_err(|error| Error::input(format!("this is not valid CSV: {error}")))?;
    let Some((header, rows)) = rows.split_first().filter(|it| !it.0.iter().any(is_polygon)) else {
        return Err(Error::input(
            "it has no header; add a line that names the columns",
        ));
    };
    let mut names: Vec<&str> = header.iter().collect();
    names.remove(column.position);
    let id = id_position("column", &names, options.id.as_deref())?;
    let id = id + usize::from(id >= column.position);

    let srid_of = |row: &StringRecord| well_known::srid(row.get(column.position)?);
    let srid = rows.iter().find_map(srid_of);
    let mut builder = PolygonSetBuilder::new(options, srid.as_deref())?;
    for row in rows
        .iter()
        .filter(|row| row.iter().any(|cell| !cell.is_empty()))
    {
        let place = format!("line {}", row.position().map_or(0, csv::Position::line));
        if row.len() != header.len() {
            return Err(Error::input(format!(
                "{place}: it has {} fields and the header {}; put the WKT in double quotes",
                row.len(),
                header.len()
            )));
        }
        if srid_of(row).is_some_and(|own| Some(own) != srid) {
            let problem = "its SRID is not that of the lines before; convert them all to one";
            return Err(Error::input(problem).at(&place));
        }
        let polygons = well_known::from_text(&row[column.position]);
        let polygons = polygons.map_err(|error| error.at(&place))?;
        builder.add(&place, Some(row[id].into()), polygons)?;
    }
    Ok(builder)
}

fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = csv::Result<StringRecord>> {
    // Excel may name the separator on a line of its own.
    let after_hint = text.strip_prefix("sep=").and_then(|rest| rest.get(1..));
    ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(after_hint.unwrap_or(text).as_bytes())
        .into_records()
}

fn is_polygon(cell: &str) -> bool {
    let head = cell.chars().take(60).collect::<String>().to_uppercase();
    let word = head.rsplit(';').next().unwrap_or_default();
    let is_text = ["POLYGON", "MULTIPOLYGON", "GEOMETRYCOLLECTION"]
        .iter()
        .any(|start| word.starts_with(start));
    let is_hex = head.len() == 60 && HEX_STARTS.iter().any(|start| head.starts_with(start));
    (is_text && word.contains('(')) || is_hex
}
