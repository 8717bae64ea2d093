//! What is to be erased: the command line's values, and the rows that fixes give them to.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, StringViewArray};
use arrow::datatypes::DataType;

use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::location::Location;
use crate::base::table_name::{Layer, RAW, RESCUED, TableName, is_system_column};
use crate::base::text::{Mentions, TELLING_BYTES, normalise};
use crate::base::values::nested::ValuePath;
use crate::base::values::{conform, text_at, type_name};
use crate::formats::decode_text;
use crate::lake::{Sieve, Snapshot};
use crate::pipeline::rules::{find_column, find_path};
use crate::pipeline::{Job, TableSpec};
use crate::run::Run;
use crate::silver::{sheet_lines, sheets};
use crate::storage;

#[derive(clap::Args)]
pub struct EraseWanted {
    /// A column of the bronze table that --table names, or a path into one
    #[arg(long)]
    column: String,
    /// Erases the rows that have this value; repeatable
    #[arg(
        long = "value",
        value_name = "VALUE",
        allow_hyphen_values = true,
        required_unless_present = "values_file"
    )]
    values: Vec<String>,
    /// A file of values, one a line, which keeps them out of the shell's history; - is stdin
    #[arg(long, value_name = "FILE")]
    values_file: Option<String>,
    /// Says what would be erased
    #[arg(long, env = "MEDALLION_DRY_RUN", value_parser = clap::builder::BoolishValueParser::new())]
    pub dry_run: bool,
}

pub struct Request {
    pub table: TableName,
    pub path: ValuePath,
    /// Trimmed, and in each spelling that the column may give them.
    pub values: Vec<String>,
}

impl Request {
    pub fn read(run: &Run, named: &[String], wanted: &EraseWanted) -> Result<Request> {
        let specs = run.pipeline.select(&[Layer::Bronze], named)?;
        let [spec] = specs[..] else {
            return Err(Error::usage(
                "name one bronze table, as in --table bronze.orders",
            ));
        };
        let table = run.open_existing(&spec.name)?;
        let refuse = |problem| Error::usage(problem).at("--column");
        // A path goes into every item of a list anyway.
        let written = wanted.column.replace("[*]", "");
        let path = match find_path(&table.schema, &written) {
            Some(path) => path,
            None => ValuePath::whole(find_column(&table.schema, &written).map_err(refuse)?.name()),
        };
        let is_rescued_key = path.column == RESCUED && !path.steps.is_empty();
        if is_system_column(&path.column) && !is_rescued_key {
            return Err(refuse(
                "to remove a whole file, use `bronze --forget`; for a rescued value, write `_rescued.NAME`".into(),
            ));
        }
        let column = find_column(&table.schema, &path.column).map_err(refuse)?;
        let data_type = path.item_type_in(column.data_type()).map_err(refuse)?;

        let mut values = BTreeSet::new();
        for (value, number) in given_values(wanted)?.into_iter().zip(1..) {
            let Some(spelled) = spelled_as(&value, &data_type) else {
                return Err(Error::usage(format!(
                    "`{path}` is of type {}, and value number {number} is none",
                    type_name(&data_type)
                )));
            };
            values.extend([value, spelled]);
        }
        Ok(Request {
            table: spec.name.clone(),
            path,
            values: values.into_iter().collect(),
        })
    }

    pub fn spec<'a>(&self, run: &'a Run) -> Result<&'a TableSpec> {
        run.pipeline
            .table(&self.table)
            .ok_or_else(|| Error::bug("the table is not declared"))
    }

    /// Those that are long enough to be sought in any text.
    pub fn telling_values(&self) -> Vec<String> {
        let values = self
            .values
            .iter()
            .filter(|value| value.len() >= TELLING_BYTES);
        values.cloned().collect()
    }

    /// Whether a search of text finds each of them, and nothing else. A number may not be text.
    pub fn is_telling(&self) -> bool {
        let tells = |value: &String| value.len() >= TELLING_BYTES && value.parse::<f64>().is_err();
        self.values.iter().all(tells)
    }

    /// A path into JSON cannot be checked against a schema, so a slip in it would erase nothing.
    pub fn check_path_leads_somewhere(&self, run: &Run, table: &Snapshot) -> Result<()> {
        let rows = table.contents();
        let sieve = Sieve {
            filled: Some(self.path.clone()),
            ..Sieve::default()
        };
        if self.path.steps.is_empty()
            || rows.rows() == 0
            || run.lake.find_rows(&run.engine, &rows, &sieve)?.total() > 0
        {
            return Ok(());
        }
        let problem = format!(
            "no row of {} has anything at `{}`; check the path, whose capitals count",
            self.table, self.path
        );
        Err(Error::usage(problem).at("--column"))
    }

    /// A short value counts only where a message quotes it.
    pub fn spellings_in_messages(&self) -> Vec<String> {
        let mut spellings = self.telling_values();
        spellings.extend(
            self.telling_values()
                .iter()
                .map(|value| as_ascii_json(value)),
        );
        for value in self
            .values
            .iter()
            .filter(|value| value.len() < TELLING_BYTES)
        {
            spellings.extend([format!("'{value}'"), format!("= {value}")]);
        }
        spellings
    }
}

/// As Python writes it, and so as a message about a row that is cut off may quote it.
fn as_ascii_json(value: &str) -> String {
    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(byte @ (b'"' | b'\\')) => format!("\\{}", char::from(byte)),
        Ok(byte) if byte.is_ascii() => char::from(byte).into(),
        _ => format!("\\u{unit:04x}"),
    };
    value.encode_utf16().map(escape).collect()
}

fn given_values(wanted: &EraseWanted) -> Result<Vec<String>> {
    if wanted.values.iter().any(|value| value.trim().is_empty()) {
        return Err(Error::usage("a --value is empty"));
    }
    let listed = wanted
        .values_file
        .as_deref()
        .map(read_list)
        .transpose()?
        .unwrap_or_default();
    let values = wanted
        .values
        .iter()
        .map(String::as_str)
        .chain(listed.lines())
        .map(str::trim);
    let values: Vec<String> = values
        .filter(|value| !value.is_empty())
        .map(String::from)
        .collect();
    if values.is_empty() {
        return Err(Error::usage(
            "--values-file holds no value; write one a line",
        ));
    }
    Ok(values)
}

fn read_list(path: &str) -> Result<String> {
    if path == "-" {
        return std::io::read_to_string(std::io::stdin())
            .map_err(|error| Error::input(error).at("stdin"));
    }
    let file = Location::working_directory()?.resolve(path)?;
    let bytes = storage::read(&file)?.ok_or_else(|| storage::missing(&file))?;
    decode_text(&bytes).map_err(|error| error.at(&file))
}

/// `None` if no value of that type is written so.
fn spelled_as(value: &str, data_type: &DataType) -> Option<String> {
    if data_type.is_binary() {
        return Some(value.into());
    }
    let text: ArrayRef = Arc::new(StringViewArray::from(vec![value]));
    text_at(&conform(&text, data_type).ok()?, 0).ok()?
}

/// Where fix sheets hold the values.
#[derive(Default)]
pub struct FixedValues {
    pub sheets: BTreeSet<String>,
    /// The rows whose value in the erased column is one of them once it is fixed.
    pub rows: Vec<(SourceId, u64)>,
}

impl FixedValues {
    pub fn find(run: &Run, request: &Request) -> Result<FixedValues> {
        let telling = Mentions::of(&request.telling_values())?;
        let any = Mentions::of(&request.values)?;
        let is_erased = |value: &str| {
            request
                .values
                .binary_search(&value.trim().to_string())
                .is_ok()
        };

        let mut found = FixedValues::default();
        for spec in run
            .pipeline
            .downstream_of(std::slice::from_ref(&request.table))
        {
            let Job::Silver(silver) = &spec.job else {
                continue;
            };
            for (name, bytes) in sheets(run, silver)? {
                let mut holds = decode_text(&bytes).is_ok_and(|text| telling.are_in(&text));
                for line in sheet_lines(&name, &bytes)? {
                    let value = line.value.unwrap_or_default();
                    let is_in_column =
                        normalise(&line.column) == normalise(&request.path.to_string());
                    let is_theirs = (is_in_column && is_erased(&value))
                        || (line.column == RAW && any.are_in(&value));
                    let is_of_table = line
                        .table
                        .is_none_or(|tables| tables.ends_with(&request.table.to_string()));
                    if is_theirs && is_of_table {
                        found.rows.push((line.file.into(), line.row));
                    }
                    holds |= is_theirs || (is_in_column && is_erased(&line.was));
                }
                if holds {
                    found.sheets.insert(name);
                }
            }
        }
        Ok(found)
    }
}
