//! The `export` of a gold table.

use std::num::NonZeroU16;

use serde::Serialize;

use crate::base::yaml::{Fields, Key, Node, Placed, Reader, Shape, key};
use crate::pipeline::scope::Scope;

const FIELD_KEYS: &[Key] = &[
    key("width", Shape::Scalar, "In characters."),
    key(
        "decimals",
        Shape::Scalar,
        "Implied decimal places: with 2, 12.5 is written `1250`. Default: 0.",
    ),
];

const FIXED_WIDTH_KEYS: &[Key] = &[
    key(
        "layout",
        Shape::Named(&Shape::Either(&[Shape::Scalar, Shape::Section(FIELD_KEYS)])),
        "The columns to write, in order, each with its width.",
    ),
    key(
        "pad",
        Shape::Choice(&["spaces", "zeros"]),
        "What fills a number's field on the left. Default: `spaces`.",
    ),
];

const GEOJSON_KEYS: &[Key] = &[
    key(
        "layer",
        Shape::Scalar,
        "The region layer that has the shapes.",
    ),
    key(
        "key",
        Shape::Scalar,
        "The column of its ids. Default: `region`.",
    ),
    key(
        "level",
        Shape::Scalar,
        "Of a table with several levels, the one to write. Default: the one named as the layer is.",
    ),
];

pub const KEYS: &[Key] = &[
    key(
        "csv",
        Shape::Flag,
        "`NAME.csv`, as `export: true` writes it.",
    ),
    key(
        "fixed_width",
        Shape::Section(FIXED_WIDTH_KEYS),
        "`NAME.txt`, and its layout in `NAME.layout.csv`.",
    ),
    key(
        "geojson",
        Shape::Either(&[Shape::Scalar, Shape::Section(GEOJSON_KEYS)]),
        "`NAME.geojson`, with a feature for each row. A plain value is the `layer`.",
    ),
];

#[derive(Default, Serialize)]
pub struct GoldExport {
    pub csv: bool,
    pub fixed_width: Option<FixedWidth>,
    pub geojson: Option<GeoJson>,
}

#[derive(Serialize)]
pub struct FixedWidth {
    pub layout: Vec<FixedColumn>,
    pub pads_with_zeros: bool,
}

#[derive(Serialize)]
pub struct FixedColumn {
    #[serde(serialize_with = "without_place")]
    pub name: Placed,
    pub width: usize,
    pub decimals: u8,
}

#[derive(Serialize)]
pub struct GeoJson {
    pub layer: String,
    #[serde(serialize_with = "without_place")]
    pub key: Placed,
    pub level: Option<String>,
}

fn without_place<S: serde::Serializer>(text: &Placed, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&text.value)
}

impl GoldExport {
    pub(super) fn read(table: &Fields, scope: &Scope) -> Option<GoldExport> {
        let reader = table.reader;
        let node = table.get("export")?;
        if !node.is_map() {
            return reader.flag(node)?.then(|| GoldExport {
                csv: true,
                ..GoldExport::default()
            });
        }

        let fields = reader.fields(node, KEYS);
        let fixed_width = fields.get("fixed_width");
        let geojson = fields.get("geojson");
        Some(GoldExport {
            csv: fields.flag("csv").unwrap_or(false),
            fixed_width: fixed_width.and_then(|node| read_fixed_width(reader, node)),
            geojson: geojson.and_then(|node| read_geojson(reader, node, scope)),
        })
    }
}

fn read_fixed_width(reader: &Reader, node: &Node) -> Option<FixedWidth> {
    let fields = reader.fields(node, FIXED_WIDTH_KEYS);
    let pad = fields.choice("pad", &[("spaces", false), ("zeros", true)]);
    let layout_node = fields.required("layout")?;
    let entries = reader.entries(layout_node);
    if entries.is_empty() && layout_node.is_map() {
        return reader.refuse(layout_node, "list at least one column");
    }

    let mut layout = Vec::new();
    for (name, key, value) in entries {
        let mut width = Some(value);
        let mut decimals = None;
        if value.is_map() {
            let field = reader.fields(value, FIELD_KEYS);
            width = field.required("width");
            decimals = field.count("decimals");
        }
        if let Some(width) = width.and_then(|node| reader.count::<NonZeroU16>(node)) {
            layout.push(FixedColumn {
                name: key.placing(name.into()),
                width: width.get().into(),
                decimals: decimals.unwrap_or(0),
            });
        }
    }
    Some(FixedWidth {
        layout,
        pads_with_zeros: pad.unwrap_or(false),
    })
}

fn read_geojson(reader: &Reader, node: &Node, scope: &Scope) -> Option<GeoJson> {
    let region = node.placing("region".into());
    if !node.is_map() {
        return Some(GeoJson {
            layer: scope.region_at(reader, node)?,
            key: region,
            level: None,
        });
    }
    let fields = reader.fields(node, GEOJSON_KEYS);
    Some(GeoJson {
        key: fields.placed("key").unwrap_or(region),
        level: fields.text("level"),
        layer: scope.region(&fields, "layer")?,
    })
}
