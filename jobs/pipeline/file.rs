//! The pipeline file as a whole: its top-level keys, and the choice of tables from it.

use std::collections::BTreeMap;

use chrono_tz::{TZ_VARIANTS, Tz};

use super::region::{self, Region};
use super::scope::Scope;
use super::spec::{DeclaredTable, TableSpec};
use super::{bronze, gold, order, silver};
use crate::base::dialect::Dialect;
use crate::base::error::{Error, Kind, Result};
use crate::base::location::Location;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::unknown;
use crate::base::yaml::{self, Fields, Key, Node, Problems, Reader, Shape, key};
use crate::formats::decode_text;

pub const KEYS: &[Key] = &[
    key("version", Shape::Scalar, "Always `1`."),
    key(
        "name",
        Shape::Scalar,
        "Owns the tables that it writes, and is shown in the audit and in reports. Default: the \
         file's name.",
    ),
    key(
        "data",
        Shape::Scalar,
        "The folder or `s3://` prefix of the sources, relative to this file. Default: this file's \
         folder.",
    ),
    key(
        "lake",
        Shape::Scalar,
        "The folder or `s3://` prefix of the tables, relative to this file. Default: `lake`.",
    ),
    key(
        "timezone",
        Shape::Scalar,
        "The IANA zone of wall-clock times, and of hours, dates and weeks in SQL. Default: `UTC`.",
    ),
    key(
        "sql_dialect",
        Shape::Choice(&["datafusion", "spark"]),
        "`spark` makes all SQL in this file, in its rule files and in `medallion sql` mean what \
         it means in Spark 4 with ANSI on; see spark.md. Default: `datafusion`.",
    ),
    key(
        "vars",
        Shape::Named(&Shape::Scalar),
        "Defaults for `${name}`. `--var name=value` overrides them.",
    ),
    key(
        "regions",
        Shape::Named(&Shape::Section(region::KEYS)),
        "Region layers, by name.",
    ),
    key(
        "bronze",
        Shape::Named(&Shape::Section(bronze::KEYS)),
        "Tables loaded from files.",
    ),
    key(
        "silver",
        Shape::Named(&Shape::Section(silver::KEYS)),
        "Typed and checked tables.",
    ),
    key(
        "gold",
        Shape::Named(&Shape::Section(gold::KEYS)),
        "Aggregates, queries, crosswalks and correlations.",
    ),
];

pub struct Pipeline {
    pub file: Location,
    pub name: String,
    pub data: Location,
    pub lake: Location,
    pub zone: Tz,
    pub dialect: Dialect,
    pub regions: BTreeMap<String, Region>,
    /// In an order in which each table comes after those it reads.
    pub tables: Vec<TableSpec>,
}

/// What the command line adds to the file.
pub struct Overrides {
    pub data: Option<Location>,
    pub lake: Option<Location>,
    pub vars: BTreeMap<String, String>,
    pub max_yaml_bytes: u64,
}

/// Fetches a settings file, or its first bytes when it has more than the given number.
pub type FetchSettings<'a> = &'a dyn Fn(&Location, u64) -> Result<Vec<u8>>;

impl Pipeline {
    /// Gives as much of the pipeline as makes sense, and its mistakes, so that later checks can add
    /// theirs.
    pub fn read(
        file: &Location,
        overrides: &Overrides,
        fetch: FetchSettings,
    ) -> Result<(Pipeline, Problems)> {
        let load_yaml = |location: &Location| load(location, fetch, overrides.max_yaml_bytes);
        let root = load_yaml(file)?;
        let reader = reader_with_vars(&root, overrides);
        let fields = reader.fields(&root, KEYS);
        check_version(&fields)?;

        let data = overrides
            .data
            .clone()
            .unwrap_or_else(|| read_folder(&fields, "data", file, "."));
        let lake = overrides
            .lake
            .clone()
            .unwrap_or_else(|| read_folder(&fields, "lake", file, "lake"));
        let regions = read_regions(&fields, &data);

        let scope = Scope {
            file,
            data: &data,
            regions: &regions,
            load_yaml: &load_yaml,
        };
        let declared = read_tables(&fields, &scope);
        let tables = order::by_dependency(declared, &reader.problems);

        let name = fields.text("name").unwrap_or_else(|| default_name(file));
        let zone = read_zone(&fields).unwrap_or(Tz::UTC);

        // Only now is it known which vars nothing has used.
        for stray in reader.vars.strays() {
            reader.problems.add(&root.place, format!("--var: {stray}"));
        }

        let pipeline = Pipeline {
            file: file.clone(),
            name,
            data,
            lake,
            zone,
            dialect: reader.dialect,
            regions,
            tables,
        };
        Ok((pipeline, reader.problems))
    }

    pub fn table(&self, name: &TableName) -> Option<&TableSpec> {
        self.tables.iter().find(|spec| spec.name == *name)
    }

    /// The tables that are built on any of these, at any distance, in running order.
    pub fn downstream_of(&self, names: &[TableName]) -> Vec<&TableSpec> {
        let mut found: Vec<&TableSpec> = Vec::new();
        for spec in &self.tables {
            let is_reached = |input: &TableName| {
                names.contains(input) || found.iter().any(|spec| spec.name == input.owner())
            };
            if spec.inputs.iter().any(is_reached) {
                found.push(spec);
            }
        }
        found
    }

    /// The tables of `layers` that are `named` on a command line, or all of them when none is.
    pub fn select(&self, layers: &[Layer], named: &[String]) -> Result<Vec<&TableSpec>> {
        let mut specs: Vec<&TableSpec> = self
            .tables
            .iter()
            .filter(|spec| layers.contains(&spec.name.layer))
            .collect();

        for text in named {
            if !specs.iter().any(|spec| is_called(spec, text)) {
                let known = specs.iter().map(|spec| spelled_like(&spec.name, text));
                return Err(Error::usage(unknown("table", text, known)));
            }
        }

        if !named.is_empty() {
            specs.retain(|spec| named.iter().any(|text| is_called(spec, text)));
        }
        Ok(specs)
    }
}

/// A command line may say `silver.trips`, or `trips` for the table of that name in each layer.
fn is_called(spec: &TableSpec, text: &str) -> bool {
    spelled_like(&spec.name, text) == text
}

/// The name with its layer if `text` has one, and bare otherwise.
fn spelled_like(name: &TableName, text: &str) -> String {
    if text.contains('.') {
        name.to_string()
    } else {
        name.name.clone()
    }
}

fn load(location: &Location, fetch: FetchSettings, max_bytes: u64) -> Result<Node> {
    let bytes = fetch(location, max_bytes).map_err(as_usage)?;
    let text = decode_text(&bytes).map_err(|error| as_usage(error).at(location))?;
    yaml::parse(&location.to_string(), &text, max_bytes)
}

/// A settings file that is missing or unreadable is a mistake in the settings, not in the data.
fn as_usage(error: Error) -> Error {
    if error.kind == Kind::Input {
        Error::usage(error)
    } else {
        error
    }
}

fn reader_with_vars(root: &Node, overrides: &Overrides) -> Reader {
    let mut reader = Reader::default();
    reader.vars.declared = declared_vars(&reader.fields(root, KEYS));
    reader.vars.given = overrides.vars.clone();
    let dialect = reader
        .fields(root, KEYS)
        .choice("sql_dialect", &Dialect::NAMED);
    reader.dialect = dialect.unwrap_or_default();
    reader
}

fn declared_vars(fields: &Fields) -> BTreeMap<String, String> {
    let mut vars = BTreeMap::new();
    for (name, _, node) in fields.entries("vars") {
        match node.raw() {
            Some(value) => {
                vars.insert(name.to_string(), value.to_string());
            }
            None => fields
                .reader
                .problems
                .add(&node.place, "a var holds one value, not a list or mapping"),
        }
    }
    vars
}

fn check_version(fields: &Fields) -> Result<()> {
    match fields.placed("version") {
        Some(version) if version.value != "1" => Err(Error::usage(format!(
            "{}: this release reads `version: 1`, not {}",
            version.place, version.value
        ))),
        _ => Ok(()),
    }
}

/// The folder is relative to the pipeline file, as written or by `default`.
fn read_folder(fields: &Fields, key: &str, file: &Location, default: &str) -> Location {
    let beside = file.parent();
    if let Some(node) = fields.get(key)
        && let Some(path) = fields.text(key)
        && let Some(folder) = fields.reader.accept(node, beside.resolve(&path))
    {
        return folder;
    }
    beside.join(default)
}

fn read_regions(fields: &Fields, data: &Location) -> BTreeMap<String, Region> {
    let mut regions = BTreeMap::new();
    for (name, _, node) in fields.entries("regions") {
        // A layer with a mistake gets a stand-in, so that its name is not reported as unknown too.
        let region = Region::read(fields.reader, node, data).unwrap_or(Region::H3(0));
        regions.insert(name.to_string(), region);
    }
    regions
}

fn read_tables(fields: &Fields, scope: &Scope) -> Vec<DeclaredTable> {
    let reader = fields.reader;
    let mut tables = Vec::new();
    for layer in [Layer::Bronze, Layer::Silver, Layer::Gold] {
        for (name, key, node) in fields.entries(layer.name()) {
            let name = key.placing(layer.table(name));
            tables.push(DeclaredTable::read(reader, scope, name, node));
        }
    }

    // After another mistake, this would most likely be an echo of it.
    if tables.is_empty() && reader.problems.count() == 0 {
        reader.problems.add(
            &fields.node.place,
            "there are no tables; declare one under `bronze`",
        );
    }
    tables
}

/// The file's name, as far as its first dot.
fn default_name(file: &Location) -> String {
    let file_name = file.file_name();
    file_name.split('.').next().unwrap_or_default().to_string()
}

fn read_zone(fields: &Fields) -> Option<Tz> {
    let node = fields.get("timezone")?;
    let name = fields.reader.text(node)?;
    let known = TZ_VARIANTS.iter().map(|zone| zone.name());
    let zone = name.parse().map_err(|_| unknown("time zone", &name, known));
    fields.reader.accept(node, zone)
}
