//! Change feeds that `init` knows by their shape: Debezium's envelopes, and the files of AWS DMS.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::DataType;
use indexmap::IndexMap;

use super::draft::{ColumnDraft, claim, looks_like_key, typed_column};
use super::silver::{Findings, main_table, user_fields};
use super::structure::Structure;
use crate::base::error::Result;
use crate::base::table_name::Layer;
use crate::base::text::{normalise, sql_name, sql_text};
use crate::base::values::nested::{PathStep, ValuePath};
use crate::commands::yaml_text::yaml_text;
use crate::engine::{RegionSets, Session};
use crate::lake::Snapshot;
use crate::run::Run;

/// Where each of Debezium's connectors puts a change's place in the log, in `source`.
const LOG_POSITIONS: &[&[&str]] = &[
    &["lsn"],
    &["file", "pos", "row"],
    &["commit_lsn", "change_lsn", "event_serial_no"],
    &["scn"],
];
/// The column of times that DMS adds has no fixed name.
const TIME_WORDS: &[&str] = &["dms", "cdc", "commit", "transact", "ingest", "timestamp"];
const DMS_SEQUENCE: &str = "ar_h_change_seq";
const LONGEST_KEY: usize = 3;

/// A column that the feed's rows have in the database.
struct RowColumn {
    draft: ColumnDraft,
    /// SQL for its value in bronze.
    sql: String,
    /// Its `from`, if it is a key.
    key_from: Option<String>,
}

struct Feed {
    columns: Vec<RowColumn>,
    /// Those that are about the change.
    own_columns: Vec<ColumnDraft>,
    order_by: Vec<String>,
    delete_when: String,
    /// SQL for the bronze rows that bring a new key.
    inserts: String,
    deletes: String,
    is_enveloped: bool,
}

/// DMS counts the files of a full load in hexadecimal.
pub fn is_dms_load(file_name: &str) -> bool {
    let stem = file_name.split('.').next().unwrap_or_default();
    let counter = stem.strip_prefix("LOAD").unwrap_or_default();
    counter.len() == 8 && counter.chars().all(|digit| digit.is_ascii_hexdigit())
}

/// The YAML of a keyed table, if the bronze table holds a change feed.
pub fn keyed_table(
    run: &Run,
    bronze: &Arc<Snapshot>,
    findings: &Findings,
) -> Result<Option<String>> {
    let session = run.session([bronze], Vec::new(), &RegionSets::new())?;
    let feed = match debezium(findings) {
        None if is_dms(&session, bronze)? => Some(dms(bronze, findings)),
        feed => feed,
    };
    let Some(feed) = feed.filter(|feed| !feed.columns.is_empty()) else {
        return Ok(None);
    };
    let key = likeliest_key(&session, bronze, &feed)?;
    Ok(Some(feed.to_yaml(&bronze.name.name, &key)))
}

/// The fields of each message, which a schema may stand beside, and the path to one of them.
fn envelope<'a>(
    findings: &Findings<'a>,
) -> (
    &'a IndexMap<String, Structure>,
    impl Fn(&[&str]) -> ValuePath,
) {
    let payload = findings
        .structures
        .get("payload")
        .and_then(Structure::fields);
    let outer = payload.map(|_| "payload");
    let path = move |names: &[&str]| {
        let mut names = outer.iter().chain(names);
        let whole = ValuePath::whole(names.next().copied().unwrap_or_default());
        names.fold(whole, |path, name| {
            path.then(PathStep::Key(name.to_string()))
        })
    };
    (payload.unwrap_or(findings.structures), path)
}

fn debezium(findings: &Findings) -> Option<Feed> {
    let (message, path) = envelope(findings);
    let fields_of = |name| message.get(name).and_then(Structure::fields);
    let row = fields_of("after").filter(|_| message.contains_key("op"))?;
    let source = fields_of("source");
    if source.is_none() && !message.contains_key("before") {
        return None;
    }

    let mut taken = BTreeSet::new();
    let mut columns = Vec::new();
    for (name, structure) in row {
        let is_in_before = fields_of("before").is_some_and(|old| old.contains_key(name));
        let sides = ["after", "before"].map(|side| path(&[side, name]));
        let name = claim(&column_name(name), &mut taken);
        columns.push(enveloped_column(name, structure, sides, is_in_before));
    }

    let mut own_columns = Vec::new();
    let mut add = |name: &str, options: &str, from: &[&str]| {
        let name = claim(name, &mut taken);
        let options = vec![
            options.into(),
            format!("from: {}", yaml_text(&path(from).to_string())),
        ];
        own_columns.push(ColumnDraft {
            name: name.clone(),
            options,
            comment: None,
        });
        name
    };
    let has = |name: &&str| source.is_some_and(|source| source.contains_key(*name));
    let op = add("op", "type: string", &["op"]);
    let time = match has(&"ts_ms") {
        true => Some(&["source", "ts_ms"][..]),
        false => message.contains_key("ts_ms").then_some(&["ts_ms"][..]),
    };
    let time = time.map(|from| add("changed_at", "type: timestamp, formats: [epoch_ms]", from));

    let position = LOG_POSITIONS
        .iter()
        .find(|names| has(&names[0]))
        .copied()
        .unwrap_or_default();
    let mut order_by = Vec::new();
    for (name, structure) in position
        .iter()
        .filter_map(|name| source?.get_key_value(*name))
    {
        let options = typed_column(structure).options.join(", ");
        order_by.push(add(&format!("log_{name}"), &options, &["source", name]));
    }
    order_by.extend(time.filter(|_| order_by.is_empty()));
    Some(Feed {
        columns,
        own_columns,
        order_by,
        delete_when: format!("{op} = 'd'"),
        inserts: format!("{} in ('c', 'r')", path_sql(&path(&["op"]))),
        deletes: format!("{} = 'd'", path_sql(&path(&["op"]))),
        is_enveloped: true,
    })
}

fn enveloped_column(
    name: String,
    structure: &Structure,
    [after, before]: [ValuePath; 2],
    is_in_before: bool,
) -> RowColumn {
    let written = |path: &ValuePath| yaml_text(&path.to_string());
    let mut draft = ColumnDraft {
        name,
        ..typed_column(structure)
    };
    draft.options.push(format!("from: {}", written(&after)));

    let mut sql = path_sql(&after);
    if is_in_before {
        sql = format!("coalesce({sql}, {})", path_sql(&before));
    }
    RowColumn {
        draft,
        sql,
        key_from: Some(format!("from: [{}, {}]", written(&after), written(&before))),
    }
}

fn column_name(field: &str) -> String {
    Some(normalise(field))
        .filter(|name| !name.is_empty())
        .unwrap_or("value".into())
}

fn path_sql(path: &ValuePath) -> String {
    let steps: String = path.steps.iter().map(ToString::to_string).collect();
    match steps.is_empty() {
        true => sql_name(&path.column),
        false => format!(
            "get_json_object({}, {})",
            sql_name(&path.column),
            sql_text(&format!("${steps}"))
        ),
    }
}

fn has_op(bronze: &Snapshot) -> bool {
    bronze
        .schema
        .field_with_name("op")
        .is_ok_and(|field| field.data_type().is_string())
}

fn is_dms(session: &Session, bronze: &Snapshot) -> Result<bool> {
    if !has_op(bronze) {
        let mut files = bronze.state.sources.keys();
        return Ok(
            files.all(|id| is_dms_load(id.file_name().rsplit('/').next().unwrap_or_default()))
        );
    }
    let table = bronze.name.sql();
    let count = |test| {
        session.count(&format!(
            "select count(*) from {table} where op {test} ('I', 'U', 'D')"
        ))
    };
    Ok(count("in")? > 0 && count("not in")? == 0)
}

fn dms(bronze: &Snapshot, findings: &Findings) -> Feed {
    let first = user_fields(findings.table).find(|field| field.name() != "op");
    let time = first.filter(|field| matches!(field.data_type(), DataType::Timestamp(..)));
    let time = time.map(|field| field.name().clone());
    let time = time.filter(|name| TIME_WORDS.iter().any(|word| name.contains(word)));

    let own = |name: &str, options: &str, comment: Option<&str>| ColumnDraft {
        name: name.into(),
        options: vec![options.into()],
        comment: comment.map(String::from),
    };
    let mut table = main_table(&bronze.name.name, findings);
    let mut own_columns = vec![own(
        "op",
        "type: string, optional: true",
        Some("a full load has none"),
    )];
    let mut order_by: Vec<String> = time.iter().cloned().collect();
    if time.is_none() {
        let name = claim("is_change", &mut table.taken);
        let sql = r#"sql: "not regexp_like(_source_file, 'LOAD[0-9A-F]{8}[.]')""#;
        own_columns.push(own(&name, sql, Some("the full load comes first")));
        order_by.push(name);
    }
    if table.taken.contains(DMS_SEQUENCE) {
        own_columns.push(own(DMS_SEQUENCE, "type: string, optional: true", None));
        order_by.push(DMS_SEQUENCE.into());
    }

    let mut columns = Vec::new();
    for draft in table.columns {
        let is_column = bronze.schema.index_of(&draft.name).is_ok();
        if own_columns.iter().any(|own| own.name == draft.name) {
            continue;
        } else if time.as_ref() == Some(&draft.name) || !is_column {
            own_columns.push(draft);
        } else {
            let sql = sql_name(&draft.name);
            columns.push(RowColumn {
                draft,
                sql,
                key_from: None,
            });
        }
    }
    Feed {
        columns,
        own_columns,
        order_by,
        delete_when: "op = 'D'".into(),
        inserts: if has_op(bronze) {
            "op is null or op = 'I'"
        } else {
            "true"
        }
        .into(),
        deletes: if has_op(bronze) { "op = 'D'" } else { "false" }.into(),
        is_enveloped: false,
    }
}

/// No feed names its key. This takes the first of the likely ones under which the fewest inserts
/// meet a key that is still there.
fn likeliest_key(session: &Session, bronze: &Snapshot, feed: &Feed) -> Result<Vec<String>> {
    let all: Vec<&RowColumn> = feed.columns.iter().collect();
    let mut named = all.clone();
    named.retain(|column| looks_like_key(&column.draft.name));
    named.sort_by_key(|column| column.draft.name != "id");

    let mut candidates = Vec::new();
    for columns in [&named, &all] {
        candidates.extend((1..=LONGEST_KEY.min(columns.len())).map(|length| &columns[..length]));
    }

    let mut clashes = Vec::new();
    for candidate in &candidates {
        let values: Vec<&str> = candidate.iter().map(|column| column.sql.as_str()).collect();
        clashes.push(session.count(&format!(
            "select count(*) from (select 1 from {} group by {}
             having count(*) filter (where {}) > 1 + count(*) filter (where {}))",
            bronze.name.sql(),
            values.join(", "),
            feed.inserts,
            feed.deletes
        ))?);
    }
    let best = candidates
        .into_iter()
        .zip(clashes)
        .min_by_key(|(_, clashes)| *clashes);
    let key = best.into_iter().flat_map(|(key, _)| key);
    Ok(key.map(|column| column.draft.name.clone()).collect())
}

impl Feed {
    fn to_yaml(&self, name: &str, key: &[String]) -> String {
        let mut yaml = format!("  {name}:\n    from: {}\n", Layer::Bronze.table(name));
        if self.is_enveloped {
            yaml += "    other_columns: drop\n";
        }
        yaml += "    columns:\n";
        for column in &self.columns {
            let mut draft = column.draft.clone();
            // A delete has its key only in `before`.
            if let Some(from) = column
                .key_from
                .as_ref()
                .filter(|_| key.contains(&draft.name))
            {
                draft.options.pop();
                draft.options.push(from.clone());
            }
            yaml += &format!("      {}\n", draft.to_yaml());
        }
        for draft in &self.own_columns {
            yaml += &format!("      {}\n", draft.to_yaml());
        }

        let list = |names: &[String]| {
            names
                .iter()
                .map(|name| yaml_text(name))
                .collect::<Vec<_>>()
                .join(", ")
        };
        yaml += "    merge:\n";
        yaml += &format!(
            "      key: [{}] # a guess: it must be the table's primary key\n",
            list(key)
        );
        if !self.order_by.is_empty() {
            yaml += &format!("      order_by: [{}]\n", list(&self.order_by));
        }
        yaml + &format!("      delete_when: {}\n", self.delete_when)
    }
}
