//! The pipeline file: its model, and every check that needs no data.

mod bronze;
mod gold;
mod order;
mod reference;
pub mod rules;
mod silver;

use std::collections::BTreeMap;

use chrono_tz::Tz;

pub use self::bronze::{Bronze, OnChangedFile, OnNewColumn};
pub use self::gold::{Aggregate, AutoChoice, Correlate, Crosswalk, Gold, GoldKind, tables_in};
pub use self::order::unknown_table;
pub use self::reference::{pipeline_page, pipeline_schema, rules_page, rules_schema};
pub use self::silver::{Column, Export, Origin, OtherColumns, Silver};
use crate::analytics::spatial::{Overlap, RegionSetOptions};
use crate::base::error::{Error, Result};
use crate::base::location::Location;
use crate::base::table_name::{Layer, TableName};
use crate::base::text::unknown;
use crate::base::yaml::{self, Fields, Key, Node, Place, Placed, Problems, Reader, Shape, key};
use crate::pipeline::rules::{Limit, Rule, RuleSet};

const REGION_KEYS: &[Key] = &[
    key(
        "path",
        Shape::Scalar,
        "A GeoJSON file, shapefile or polygon text, relative to `data`.",
    ),
    key(
        "id",
        Shape::Scalar,
        "The property that holds each region's id.",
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

const KEYS: &[Key] = &[
    key("version", Shape::Scalar, "Always `1`."),
    key(
        "name",
        Shape::Scalar,
        "Owns the tables that it writes, and is shown in the audit and in reports. Default: the file's name.",
    ),
    key(
        "data",
        Shape::Scalar,
        "The folder or `s3://` prefix of the sources, relative to this file. Default: this file's folder.",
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
        "vars",
        Shape::Named(&Shape::Scalar),
        "Defaults for `${name}`. `--var name=value` overrides them.",
    ),
    key(
        "regions",
        Shape::Named(&Shape::Section(REGION_KEYS)),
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
    pub regions: BTreeMap<String, Region>,
    /// In an order in which each table comes after those it reads.
    pub tables: Vec<TableSpec>,
}

pub enum Region {
    File {
        path: Location,
        options: RegionSetOptions,
    },
    H3(u8),
}

pub struct TableSpec {
    pub name: TableName,
    pub place: Place,
    /// The settings and rule files as JSON, with `${env:...}` left as written.
    pub written: String,
    /// All that the settings say of its rows and gates, however it is laid out.
    pub settings: serde_json::Value,
    /// The tables that it reads.
    pub inputs: Vec<TableName>,
    /// Whether it is built from the audit, at any distance.
    pub reads_audit: bool,
    pub rules: RuleSet,
    pub partition_by: Vec<Placed>,
    pub job: Job,
}

pub enum Job {
    Bronze(Bronze),
    Silver(Silver),
    Gold(Gold),
    /// Its settings have a mistake, which has been noted.
    Broken,
}

/// What the command line adds to the file.
pub struct Overrides {
    pub data: Option<Location>,
    pub lake: Option<Location>,
    pub vars: BTreeMap<String, String>,
    pub max_yaml_bytes: u64,
}

/// Fetches a settings file, or its first bytes when it has more than the given number.
pub type Fetch<'a> = &'a dyn Fn(&Location, u64) -> Result<Vec<u8>>;

impl Pipeline {
    /// Gives as much of the pipeline as makes sense, and its mistakes, so that later checks can add theirs.
    pub fn read(
        file: &Location,
        overrides: &Overrides,
        fetch: Fetch,
    ) -> Result<(Pipeline, Problems)> {
        let load = |location: &Location| {
            let as_usage = |error: Error| {
                if error.kind == crate::base::error::Kind::Input {
                    Error::usage(error)
                } else {
                    error
                }
            };
            let bytes = fetch(location, overrides.max_yaml_bytes).map_err(as_usage)?;
            let text = crate::formats::decode_text(&bytes)
                .map_err(|error| as_usage(error).at(location))?;
            yaml::parse(&location.to_string(), &text, overrides.max_yaml_bytes)
        };
        let root = load(file)?;
        let reader = reader_with_vars(&root, overrides);
        let fields = reader.fields(&root, KEYS);
        if let Some(version) = fields
            .placed("version")
            .filter(|version| version.value != "1")
        {
            return Err(Error::usage(format!(
                "{}: this release reads `version: 1`, not {}",
                version.place, version.value
            )));
        }
        let folder = |key: &str, given: &Option<Location>, default: &str| {
            let written =
                || reader.accept(fields.get(key)?, file.parent().resolve(&fields.text(key)?));
            given
                .clone()
                .or_else(written)
                .unwrap_or_else(|| file.parent().join(default))
        };
        let (data, lake) = (
            folder("data", &overrides.data, "."),
            folder("lake", &overrides.lake, "lake"),
        );
        let regions = fields
            .entries("regions")
            .into_iter()
            .map(|(name, _, node)| {
                (
                    name.to_string(),
                    read_region(&reader, node, &data).unwrap_or(Region::H3(0)),
                )
            });
        let regions: BTreeMap<_, _> = regions.collect();
        let scope = Scope {
            file,
            data: &data,
            regions: &regions,
            load: &load,
        };
        let layers = [Layer::Bronze, Layer::Silver, Layer::Gold];
        let entries = layers.into_iter().flat_map(|layer| {
            fields
                .entries(layer.name())
                .into_iter()
                .map(move |entry| (layer, entry))
        });
        let tables: Vec<_> = entries
            .map(|(layer, (name, key, node))| {
                read_table(&reader, &scope, layer.table(name), key, node)
            })
            .collect();
        if tables.is_empty() && reader.problems.count() == 0 {
            reader.problems.add(
                &root.place,
                "there are no tables; declare one under `bronze`",
            );
        }
        let default_name = || {
            file.file_name()
                .split('.')
                .next()
                .unwrap_or_default()
                .to_string()
        };
        let (name, zone) = (
            fields.text("name").unwrap_or_else(default_name),
            read_zone(&fields).unwrap_or(Tz::UTC),
        );
        reader
            .vars
            .strays()
            .into_iter()
            .for_each(|stray| reader.problems.add(&root.place, format!("--var: {stray}")));
        let tables = order::by_dependency(tables, &reader.problems);
        Ok((
            Pipeline {
                file: file.clone(),
                name,
                data,
                lake,
                zone,
                regions,
                tables,
            },
            reader.problems,
        ))
    }

    pub fn table(&self, name: &TableName) -> Option<&TableSpec> {
        self.tables.iter().find(|table| table.name == *name)
    }

    /// The tables of `layers` that are `named` on a command line, or all of them when none is.
    pub fn select(&self, layers: &[Layer], named: &[String]) -> Result<Vec<&TableSpec>> {
        let chosen = named
            .iter()
            .map(|name| self.tables_named(name, layers))
            .collect::<Result<Vec<_>>>()?
            .concat();
        let is_chosen = |table: &&TableSpec| {
            layers.contains(&table.name.layer)
                && (named.is_empty() || chosen.iter().any(|one| one.name == table.name))
        };
        Ok(self.tables.iter().filter(is_chosen).collect())
    }

    /// The tables that `text` means on a command line: `silver.trips`, or `trips` in each of `layers`.
    fn tables_named(&self, text: &str, layers: &[Layer]) -> Result<Vec<&TableSpec>> {
        let candidates = || {
            self.tables
                .iter()
                .filter(|table| layers.contains(&table.name.layer))
        };
        let spelled = |table: &TableSpec| {
            if text.contains('.') {
                table.name.to_string()
            } else {
                table.name.name.clone()
            }
        };
        let found: Vec<&TableSpec> = candidates()
            .filter(|table| spelled(table) == text)
            .collect();
        if found.is_empty() {
            Err(Error::usage(unknown(
                "table",
                text,
                candidates().map(spelled),
            )))
        } else {
            Ok(found)
        }
    }
}

impl TableSpec {
    /// Itself, and the tables that its job may write beside it.
    pub fn family(&self) -> Vec<TableName> {
        let others = [
            self.has_side_table().then(|| self.name.side_table()),
            (self.name.layer != Layer::Bronze).then(|| self.name.blocked()),
        ];
        [self.name.clone()]
            .into_iter()
            .chain(others.into_iter().flatten())
            .collect()
    }

    /// Whether the job writes a second table for the rows it does not keep.
    pub fn has_side_table(&self) -> bool {
        match &self.job {
            Job::Silver(_) | Job::Broken => true,
            Job::Gold(gold) => matches!(gold.kind, GoldKind::Crosswalk(_)),
            Job::Bronze(_) => false,
        }
    }
}

/// What a table's settings may refer to.
struct Scope<'a> {
    file: &'a Location,
    data: &'a Location,
    regions: &'a BTreeMap<String, Region>,
    load: &'a dyn Fn(&Location) -> Result<Node>,
}

impl Scope<'_> {
    fn region(&self, fields: &Fields, key: &str) -> Option<String> {
        let name = fields.required_text(key)?;
        if !self.regions.contains_key(&name.value) {
            fields.reader.problems.add(
                &name.place,
                unknown("region layer", &name.value, self.regions.keys()),
            );
            return None;
        }
        Some(name.value)
    }
}

/// The tables that one table reads, as they are written. `order` checks the names.
#[derive(Default)]
struct Inputs(Vec<Placed>);

impl Inputs {
    fn note(&mut self, text: Placed) -> Option<TableName> {
        let name = TableName::parse(&text.value);
        self.0.push(text);
        name
    }

    /// Notes the tables that an expression's subqueries name. One that does not parse is refused when it is planned.
    fn note_subqueries(&mut self, sql: &Placed) {
        let named = tables_in(&format!("select ({}\n)", sql.value)).unwrap_or_default();
        // Names such as `_rows` are a table check's own.
        for name in named.into_iter().filter(|name| !name.starts_with('_')) {
            self.note(Placed {
                value: name,
                place: sql.place.clone(),
            });
        }
    }
}

fn reader_with_vars(root: &Node, overrides: &Overrides) -> Reader {
    let mut reader = Reader::default();
    let declared = reader
        .fields(root, KEYS)
        .entries("vars")
        .into_iter()
        .filter_map(|(name, _, node)| {
            let value = node
                .raw()
                .or_else(|| reader.refuse(node, "a var holds one value, not a list or mapping"))?;
            Some((name.to_string(), value.to_string()))
        });
    reader.vars.declared = declared.collect();
    reader.vars.given = overrides.vars.clone();
    reader
}

fn read_zone(fields: &Fields) -> Option<Tz> {
    let (node, name) = (fields.get("timezone")?, fields.text("timezone")?);
    name.parse().ok().or_else(|| {
        fields.reader.refuse(
            node,
            unknown(
                "time zone",
                &name,
                chrono_tz::TZ_VARIANTS.iter().map(|zone| zone.name()),
            ),
        )
    })
}

fn read_region(reader: &Reader, node: &Node, data: &Location) -> Option<Region> {
    let fields = reader.fields(node, REGION_KEYS);
    let overlap = fields
        .choice(
            "overlap",
            &[("first", Overlap::First), ("smallest", Overlap::Smallest)],
        )
        .unwrap_or(Overlap::First);
    match fields.one_of(&["path", "h3"])? {
        ("h3", resolution) => {
            fields.forbid(&["id", "overlap"], "to H3 cells");
            let level: u8 = reader.count(resolution)?;
            if level <= 15 {
                Some(Region::H3(level))
            } else {
                reader.refuse(resolution, "an H3 resolution is from 0 to 15")
            }
        }
        (_, path) => {
            let path = reader.accept(path, data.resolve(&reader.text(path)?))?;
            Some(Region::File {
                path,
                options: RegionSetOptions {
                    id: fields.text("id"),
                    overlap,
                },
            })
        }
    }
}

fn read_table(
    reader: &Reader,
    scope: &Scope,
    name: TableName,
    key: &Node,
    node: &Node,
) -> (TableSpec, Inputs) {
    if !TableName::is_valid(&name.name) {
        reader.problems.add(
            &key.place,
            "a table's name has only a-z, 0-9 and _, and starts with a letter",
        );
    } else if name.owner() != name {
        reader.problems.add(
            &key.place,
            format!(
                "names that end in {} are for the jobs' own tables",
                TableName::SUFFIXES.join(", ")
            ),
        );
    }
    let keys = [bronze::KEYS, silver::KEYS, gold::KEYS][(name.layer as usize).min(2)];
    let (fields, mut inputs) = (reader.fields(node, keys), Inputs::default());
    let job = match name.layer {
        Layer::Bronze => Bronze::read(&fields, scope).map(Job::Bronze),
        Layer::Silver => Silver::read(&fields, scope, &mut inputs).map(Job::Silver),
        _ => Gold::read(&fields, scope, &mut inputs).map(Job::Gold),
    };
    let rules = RuleSet::read(&fields, scope.file, scope.load);
    let referenced = rules
        .rules
        .iter()
        .filter_map(|rule| rule.other_table.as_ref());
    inputs.0.extend(referenced.map(|table| Placed {
        value: table.value.to_string(),
        place: table.place.clone(),
    }));
    for sql in rules
        .rules
        .iter()
        .flat_map(|rule| rule.measure.iter().chain(&rule.filter))
    {
        inputs.note_subqueries(sql);
    }
    let settings = canonical_settings(reader, node, &rules);
    let mut written = serde_json::json!({"table": reader.as_written(node)});
    if !rules.files.is_empty() {
        written["rule_files"] = rules
            .files
            .iter()
            .map(|(name, content)| serde_json::json!({"file": name, "content": content}))
            .collect();
    }
    let (place, partition_by) = (key.place.clone(), fields.all_placed("partition_by"));
    let job = job.unwrap_or(Job::Broken);
    (
        TableSpec {
            name,
            place,
            written: written.to_string(),
            settings,
            inputs: Vec::new(),
            reads_audit: false,
            rules,
            partition_by,
            job,
        },
        inputs,
    )
}

/// Rules count by what they say, not by the files that they stand in.
fn canonical_settings(reader: &Reader, table: &Node, rules: &RuleSet) -> serde_json::Value {
    let written = |gates: &[Limit]| {
        gates
            .iter()
            .map(|gate| gate.as_written())
            .collect::<Vec<_>>()
    };
    let rule = |rule: &Rule| serde_json::json!({"rule": rule.settings, "gate": written(rule.max_rejected.as_slice())});
    serde_json::json!({
        "table": reader.canonical_without(table, &["rules", "max_rejected", "max_rejected_total", "export"]),
        "rules": rules.rules.iter().map(rule).collect::<Vec<_>>(),
        "max_rejected": written(&rules.max_rejected),
        "max_rejected_total": written(&rules.max_rejected_total),
    })
}
