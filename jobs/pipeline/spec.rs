//! What the pipeline file says of one table, whatever its layer.

use arrow::datatypes::Schema;
use serde_json::{Value, json};

use super::bronze::{self, Bronze};
use super::description;
use super::gold::{self, Gold, GoldKind};
use super::rules::{Limit, Rule, RuleSet, ShareOf};
use super::scope::{Scope, TableMentions};
use super::silver::{self, Silver};
use crate::base::descriptions::Descriptions;
use crate::base::dialect::Dialect;
use crate::base::identity::RowIdentity;
use crate::base::table_name::{Layer, TableName};
use crate::base::yaml::{Fields, Key, Node, Place, Placed, Problems, Reader};

pub struct TableSpec {
    pub name: TableName,
    pub place: Place,
    /// The settings and rule files as JSON, with `${env:...}` left as written.
    pub written: String,
    /// All that the settings say of its rows and gates, however it is laid out.
    pub settings: Value,
    /// The tables that it reads.
    pub inputs: Vec<TableName>,
    /// Whether it is built from the audit, at any distance.
    pub reads_audit: bool,
    /// Whether it is a silver table whose rows come from a query, at any distance.
    pub follows_query: bool,
    /// Whether it, or a table that it is built on at any distance, marks columns as `sensitive`.
    pub follows_sensitive: bool,
    pub descriptions: Descriptions,
    pub rules: RuleSet,
    pub partition_by: Vec<Placed>,
    pub job: Job,
}

pub enum Job {
    Bronze(Bronze),
    Silver(Box<Silver>),
    Gold(Gold),
    /// Its settings have a mistake, which has been noted.
    Broken,
}

impl TableSpec {
    /// Itself, and the tables that its job may write beside it.
    pub fn family(&self) -> Vec<TableName> {
        let mut family = vec![self.name.clone()];
        if self.has_side_table() {
            family.push(self.name.side_table());
        }
        if self.name.layer != Layer::Bronze {
            family.push(self.name.blocked());
        }
        family
    }

    /// What tells apart the rows of this table, its input or its rejects, whose columns these are.
    pub fn row_identity(&self, schema: &Schema) -> RowIdentity {
        RowIdentity::of(schema).after_query(self.follows_query)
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

/// A table as it is read by itself. `order` fills in the spec's `inputs`, and what follows from
/// them.
pub struct DeclaredTable {
    pub spec: TableSpec,
    pub mentions: TableMentions,
}

impl DeclaredTable {
    pub fn read(
        reader: &Reader,
        scope: &Scope,
        name: Placed<TableName>,
        node: &Node,
    ) -> DeclaredTable {
        check_name(&name, &reader.problems);
        let layer = name.value.layer;
        let fields = reader.fields(node, keys_of(layer));

        let mut mentions = TableMentions::default();
        let job = read_job(layer, &fields, scope, &mut mentions);
        let rules = RuleSet::read(&fields, scope.file, scope.load_yaml);
        for rule in &rules.rules {
            note_tables_of(rule, &mut mentions);
        }

        let spec = TableSpec {
            settings: canonical_settings(reader, name.value.layer, node, &rules),
            name: name.value,
            place: name.place,
            written: written_settings(reader, node, &rules),
            inputs: Vec::new(),
            reads_audit: false,
            follows_query: false,
            follows_sensitive: false,
            descriptions: description::read(&fields, layer),
            rules,
            partition_by: fields.all_placed("partition_by"),
            job: job.unwrap_or(Job::Broken),
        };
        DeclaredTable { spec, mentions }
    }
}

fn check_name(name: &Placed<TableName>, problems: &Problems) {
    let Placed { value: name, place } = name;
    if !TableName::is_valid(&name.name) {
        problems.add(
            place,
            "a table's name has only a-z, 0-9 and _, and starts with a letter",
        );
    } else if name.owner() != *name {
        let suffixes = TableName::SUFFIXES.join(", ");
        problems.add(
            place,
            format!("names that end in {suffixes} are for the jobs' own tables"),
        );
    }
}

fn keys_of(layer: Layer) -> &'static [Key] {
    match layer {
        Layer::Bronze => bronze::KEYS,
        Layer::Silver => silver::KEYS,
        _ => gold::KEYS,
    }
}

fn read_job(
    layer: Layer,
    fields: &Fields,
    scope: &Scope,
    mentions: &mut TableMentions,
) -> Option<Job> {
    match layer {
        Layer::Bronze => Bronze::read(fields, scope).map(Job::Bronze),
        Layer::Silver => {
            Silver::read(fields, scope, mentions).map(|silver| Job::Silver(Box::new(silver)))
        }
        _ => Gold::read(fields, scope, mentions).map(Job::Gold),
    }
}

fn note_tables_of(rule: &Rule, mentions: &mut TableMentions) {
    if let Some(table) = &rule.other_table {
        mentions.note(Placed {
            value: table.value.to_string(),
            place: table.place.clone(),
        });
    }
    for sql in rule.measures.iter().chain(&rule.filter) {
        mentions.note_subqueries(sql);
    }
}

fn written_settings(reader: &Reader, table: &Node, rules: &RuleSet) -> String {
    let mut written = json!({"table": reader.as_written(table)});
    if !rules.files.is_empty() {
        written["rule_files"] = rules
            .files
            .iter()
            .map(|(name, content)| json!({"file": name, "content": content}))
            .collect();
    }
    written.to_string()
}

/// Rules count by what they say, not by the files that they stand in. This goes into fingerprints,
/// so a change to its keys or their order rebuilds every table.
fn canonical_settings(reader: &Reader, layer: Layer, table: &Node, rules: &RuleSet) -> Value {
    let left_out = ["rules", "max_rejected", "max_rejected_total", "export"];
    let canonical_rules: Vec<Value> = rules.rules.iter().map(canonical_rule).collect();
    let mut settings = json!({
        "table": reader.canonical_without(table, &left_out),
        "rules": canonical_rules,
        "max_rejected": written_gates(&rules.max_rejected),
        "max_rejected_total": written_gates(&rules.max_rejected_total),
    });
    description::remove_from(&mut settings["table"], layer);
    // Bronze has no SQL, and must not be loaded again for a change of dialect.
    if reader.dialect == Dialect::Spark && layer != Layer::Bronze {
        settings["sql_dialect"] = "spark".into();
    }
    settings
}

fn canonical_rule(rule: &Rule) -> Value {
    let gate = written_gates(rule.max_rejected.as_slice());
    let mut canonical = json!({"rule": rule.settings, "gate": gate});
    // It may come from the rule's file.
    if rule.share_of == Some(ShareOf::Judged) {
        canonical["share_of"] = "judged".into();
    }
    canonical
}

fn written_gates(gates: &[Limit]) -> Vec<String> {
    gates.iter().map(|gate| gate.as_written()).collect()
}
