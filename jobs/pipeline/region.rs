//! The settings of a region layer.

use crate::analytics::spatial::{Crs, Overlap, RegionSetOptions};
use crate::base::location::Location;
use crate::base::yaml::{Fields, Key, Node, Reader, Shape, key};

const FINEST_H3_RESOLUTION: u8 = 15;

pub const KEYS: &[Key] = &[
    key(
        "path",
        Shape::Scalar,
        "A file in one of the [formats](regions.md#formats), relative to `data`.",
    ),
    key(
        "id",
        Shape::Scalar,
        "The property that holds each region's id.",
    ),
    key(
        "crs",
        Shape::Scalar,
        "The coordinate system, such as `EPSG:2263`, or its WKT or PROJ string. Default: what the \
         file says, or else WGS 84.",
    ),
    key(
        "layer",
        Shape::Scalar,
        "Which table of a GeoPackage, or which object of a TopoJSON file.",
    ),
    key(
        "overlap",
        Shape::Choice(&["first", "smallest"]),
        "Which region wins where they overlap. Default: the `first` in the file.",
    ),
    key(
        "h3",
        Shape::Scalar,
        "H3 cells of this resolution (0 to 15), instead of a file.",
    ),
];

pub enum Region {
    File {
        path: Location,
        options: RegionSetOptions,
    },
    H3(u8),
}

impl Region {
    pub(super) fn read(reader: &Reader, node: &Node, data: &Location) -> Option<Region> {
        let fields = reader.fields(node, KEYS);
        let overlaps = [("first", Overlap::First), ("smallest", Overlap::Smallest)];
        let overlap = fields
            .choice("overlap", &overlaps)
            .unwrap_or(Overlap::First);
        let (kind, value) = fields.one_of(&["path", "h3"])?;

        if kind == "h3" {
            fields.forbid(&["id", "overlap", "crs", "layer"], "to H3 cells");
            let resolution = reader.count(value)?;
            if resolution > FINEST_H3_RESOLUTION {
                return reader.refuse(value, "an H3 resolution is from 0 to 15");
            }
            return Some(Region::H3(resolution));
        }

        let path = reader.accept(value, data.resolve(&reader.text(value)?))?;
        let options = RegionSetOptions {
            id: fields.text("id"),
            overlap,
            crs: read_crs(&fields),
            layer: fields.text("layer"),
        };
        Some(Region::File { path, options })
    }
}

/// The `crs` key, if it names a coordinate system that can be used.
pub(super) fn read_crs(fields: &Fields) -> Option<String> {
    let text = fields.text("crs")?;
    fields
        .reader
        .accept(fields.get("crs")?, Crs::named(&text))?;
    Some(text)
}
