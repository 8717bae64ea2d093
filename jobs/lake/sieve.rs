//! Finds chosen rows in a table's files, and writes those files again without them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use arrow::compute::{filter_record_batch, not};
use arrow::datatypes::{Field, Int64Type, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use super::catalog::Lake;
use super::change::{Change, Dropped};
use super::data_file::{DataFile, total_rows};
use super::destination::Destination;
use super::erasures::{ErasedValues, Erasures};
use super::read::{Files, Slice, split_by_source};
use super::state::Sources;
use super::write::TableWriter;
use crate::base::error::{Error, Result};
use crate::base::identity::{RowIdentity, SourceId};
use crate::base::table_name::{RAW, RESCUED, SOURCE_FILE, SOURCE_ROW, TableName};
use crate::base::text::{Mentions, without_escapes};
use crate::base::values::dictionary::to_plain;
use crate::base::values::nested::ValuePath;
use crate::base::values::{rescued_texts, to_text};
use crate::engine::{Engine, Input, Output, Stage};

/// A row is caught if any part of this chooses it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sieve {
    /// Of a bronze table's columns.
    pub values: Vec<ErasedValues>,
    pub rows: BTreeMap<SourceId, BTreeSet<u64>>,
    pub sources: BTreeSet<SourceId>,
    /// Words in any column.
    pub mentions: Vec<String>,
    /// The columns in which `mentions` are not sought.
    pub unsearched: BTreeSet<String>,
    /// Rows with any value there. They are only counted.
    pub filled: Option<ValuePath>,
}

/// The rows that a sieve has caught.
#[derive(Default, Serialize, Deserialize)]
pub struct Catch {
    pub counts: BTreeMap<SourceId, u64>,
    /// Their numbers, but for those of sources that are caught whole.
    pub rows: BTreeMap<SourceId, BTreeSet<u64>>,
    /// Those in which `mentions` were found.
    pub columns: BTreeSet<String>,
    /// The files that hold them.
    pub files: Vec<DataFile>,
}

impl Catch {
    pub fn total(&self) -> u64 {
        self.counts.values().sum()
    }
}

impl Sieve {
    /// For a bronze table with these sources. The files that a load has replaced may also hold rows
    /// of other sources, in an edition that is not known, and no one needs those.
    pub fn of_erased(erasures: &Erasures, sources: &Sources) -> Sieve {
        let mut rows: BTreeMap<SourceId, BTreeSet<u64>> = BTreeMap::new();
        for (id, editions) in &erasures.rows {
            for (content, numbers) in editions {
                if sources
                    .get(id)
                    .is_none_or(|source| source.content == *content)
                {
                    rows.entry(id.clone()).or_default().extend(numbers);
                }
            }
        }
        Sieve {
            values: erasures.values.clone(),
            rows,
            ..Sieve::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
            && self.rows.is_empty()
            && self.sources.is_empty()
            && self.mentions.is_empty()
            && self.filled.is_none()
    }

    /// Which of one source's rows it catches, `mentions` apart.
    pub fn catches(&self, source: &SourceId, batch: &RecordBatch) -> Result<Vec<bool>> {
        let mut caught = vec![self.sources.contains(source); batch.num_rows()];
        if let Some(wanted) = self.rows.get(source) {
            for (row, number) in row_numbers(batch).enumerate() {
                caught[row] |= number.is_some_and(|number| wanted.contains(&number));
            }
        }
        for values in &self.values {
            let is_in_raw = |raw: &str| values.are_in(raw, 1);
            let has = |text: &str| values.has(text);
            catch_at_path(&mut caught, batch, &values.path, &has, &is_in_raw)?;
        }
        if let Some(path) = &self.filled {
            catch_at_path(&mut caught, batch, path, &|_| true, &|_| false)?;
        }
        Ok(caught)
    }

    fn searches(&self, field: &Field) -> bool {
        let holds_text = field.data_type().is_string() || field.data_type().is_nested();
        holds_text && !self.mentions.is_empty() && !self.unsearched.contains(field.name())
    }

    fn columns_to_read(&self, schema: &Schema) -> SchemaRef {
        let identity = RowIdentity::of(schema).columns();
        let mut fields = schema.fields().to_vec();
        fields.retain(|field| {
            let name = field.name().as_str();
            self.searches(field)
                || self.filled.iter().any(|path| path.column == name)
                || name == RESCUED
                || identity.contains(&name)
                || self.values.iter().any(|values| values.path.column == name)
        });
        Arc::new(Schema::new(fields))
    }
}

/// Looks in the path's column, in what was rescued of it, and in unparsed rows.
fn catch_at_path(
    caught: &mut [bool],
    batch: &RecordBatch,
    path: &ValuePath,
    is_chosen: &dyn Fn(&str) -> bool,
    is_in_raw: &dyn Fn(&str) -> bool,
) -> Result<()> {
    let has = |text: &str| {
        let is_whole = path.steps.is_empty();
        (is_whole && is_chosen(text))
            || ((!is_whole || text.starts_with('[')) && path.leads_to_any(text, is_chosen))
    };
    let is_rescued = |rescued: &str| {
        let texts = rescued_texts(rescued);
        let raw = texts.get(RAW);
        raw.is_some_and(|raw| in_any_spelling(raw, is_in_raw))
            || texts.get(&path.column).is_some_and(|text| has(text))
    };
    catch_texts(caught, batch.column_by_name(&path.column), &has)?;
    catch_texts(caught, batch.column_by_name(RESCUED), &is_rescued)
}

/// Escapes go two deep: a row that is cut off has its own, and is stored as JSON.
fn in_any_spelling(text: &str, is_in: &dyn Fn(&str) -> bool) -> bool {
    let spellings = std::iter::successors(without_escapes(text), |text| without_escapes(text));
    is_in(text) || spellings.take(2).any(|text| is_in(&text))
}

fn row_numbers(batch: &RecordBatch) -> impl Iterator<Item = Option<u64>> {
    let numbers = batch
        .column_by_name(SOURCE_ROW)
        .and_then(|column| column.as_primitive_opt::<Int64Type>());
    numbers
        .into_iter()
        .flatten()
        .map(|number| Some(number? as u64))
}

fn catch_texts(
    caught: &mut [bool],
    column: Option<&ArrayRef>,
    is_chosen: &dyn Fn(&str) -> bool,
) -> Result<()> {
    if let Some(column) = column.filter(|column| column.null_count() < column.len()) {
        for (is_caught, text) in caught.iter_mut().zip(&to_text(&to_plain(column)?)?) {
            *is_caught = *is_caught || text.is_some_and(is_chosen);
        }
    }
    Ok(())
}

impl Lake {
    pub fn find_rows(&self, engine: &Engine, rows: &Files, sieve: &Sieve) -> Result<Catch> {
        let mut all = Catch::default();
        for part in sift(engine, rows, sieve, None)? {
            for (source, count) in part.counts {
                *all.counts.entry(source).or_default() += count;
            }
            for (source, numbers) in part.rows {
                all.rows.entry(source).or_default().extend(numbers);
            }
            all.columns.extend(part.columns);
            all.files.extend(part.files);
        }
        Ok(all)
    }

    /// Writes the files of `catch`, which the sieve has made of `rows`, without what it caught.
    pub fn remove_rows(
        &self,
        engine: &Engine,
        table: &TableName,
        rows: &Files,
        sieve: &Sieve,
        catch: &Catch,
    ) -> Result<Change> {
        let destination = self.destination(table, &rows.schema, &rows.partition_by)?;
        let holding = Files {
            files: catch.files.clone(),
            ..rows.clone()
        };
        let parts = sift(engine, &holding, sieve, Some(destination))?;
        let added: Vec<DataFile> = parts.into_iter().flat_map(|part| part.files).collect();
        if total_rows(&added) + catch.total() != holding.rows() {
            return Err(Error::bug(format!(
                "removing rows from {table} changed the number of the others"
            )));
        }
        Ok(Change {
            schema: rows.schema.clone(),
            partition_by: rows.partition_by.clone(),
            dropped: Dropped::Files(catch.files.iter().map(|file| file.path.clone()).collect()),
            added,
        })
    }
}

fn sift(
    engine: &Engine,
    rows: &Files,
    sieve: &Sieve,
    destination: Option<Destination>,
) -> Result<Vec<Catch>> {
    let stage = SiftRows {
        table: Files {
            files: Vec::new(),
            ..rows.clone()
        },
        sieve: sieve.clone(),
        destination,
    };
    engine.run(
        stage,
        rows.files.iter().map(|file| (file.size, file)).collect(),
    )
}

/// Reports a [`Catch`] for each file. With a destination, its `files` are those that were written.
#[derive(Serialize, Deserialize)]
struct SiftRows {
    table: Files,
    sieve: Sieve,
    destination: Option<Destination>,
}

impl Stage for SiftRows {
    const NAME: &'static str = "sift";

    fn run(&self, input: Input, output: &Output) -> Result<()> {
        let mentions = Mentions::of(&self.sieve.mentions)?;
        for file in input.items::<DataFile>()? {
            output.report(self.sift_file(file, &mentions)?)?;
        }
        Ok(())
    }
}

impl SiftRows {
    fn sift_file(&self, file: DataFile, mentions: &Mentions) -> Result<Catch> {
        let start = |destination| TableWriter::new(destination, file.source.clone());
        let mut writer = self.destination.as_ref().map(start).transpose()?;
        let columns = match writer {
            Some(_) => self.table.schema.clone(),
            None => self.sieve.columns_to_read(&self.table.schema),
        };

        let mut catch = Catch::default();
        Slice::whole(file.clone()).read(&self.table.location, &columns, &mut |batch| {
            let has_sources = batch
                .column_by_name(SOURCE_FILE)
                .is_some_and(|names| names.data_type().is_string());
            let parts = if has_sources {
                split_by_source(&batch)?
            } else {
                vec![(SourceId::default(), batch)]
            };
            for (source, rows) in parts {
                let caught = self.caught(&source, &rows, mentions, &mut catch.columns)?;
                self.note(&mut catch, &source, &rows, &caught);
                if let Some(writer) = &mut writer {
                    writer.write(filter_record_batch(&rows, &not(&caught)?)?)?;
                }
            }
            Ok(())
        })?;

        catch.files = match writer {
            Some(writer) => writer.finish()?,
            None => Vec::from_iter((catch.total() > 0).then_some(file)),
        };
        Ok(catch)
    }

    fn caught(
        &self,
        source: &SourceId,
        rows: &RecordBatch,
        mentions: &Mentions,
        mentioning: &mut BTreeSet<String>,
    ) -> Result<BooleanArray> {
        let mut caught = self.sieve.catches(source, rows)?;
        for (field, column) in rows.schema_ref().fields().iter().zip(rows.columns()) {
            if self.sieve.searches(field) {
                let before = caught.clone();
                let has = |text: &str| in_any_spelling(text, &|text| mentions.are_in(text));
                catch_texts(&mut caught, Some(column), &has)?;
                if caught != before {
                    mentioning.insert(field.name().clone());
                }
            }
        }
        Ok(caught.into())
    }

    fn note(
        &self,
        catch: &mut Catch,
        source: &SourceId,
        rows: &RecordBatch,
        caught: &BooleanArray,
    ) {
        if !caught.has_true() {
            return;
        }
        *catch.counts.entry(source.clone()).or_default() += caught.true_count() as u64;
        if !self.sieve.sources.contains(source) && self.sieve.filled.is_none() {
            let numbers = row_numbers(rows).zip(caught.values());
            let numbers = numbers.filter_map(|(number, is_caught)| number.filter(|_| is_caught));
            catch
                .rows
                .entry(source.clone())
                .or_default()
                .extend(numbers);
        }
    }
}
