//! Reads a silver table's input as its program sees it: united, fixed, exploded and unpivoted.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, new_null_array};
use arrow::datatypes::{Schema, SchemaRef};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::multiply::multiply;
use super::work_item::{PlacedSlice, SourceFacts, WorkItem};
use crate::base::error::Result;
use crate::base::identity::{ROW_POSITION, RowIdentity, SourceId};
use crate::base::location::Location;
use crate::base::progress;
use crate::base::table_name::{RESCUED, SOURCE_TABLE, TableName};
use crate::base::values::dictionary::value_type;
use crate::base::values::{repeated, widen_to, zone_name};
use crate::lake::{Decoding, split_by_source};
use crate::silver::fixes::{self, Fix, FixResults, Fixes};
use crate::silver::input::SilverInput;
use crate::silver::reshape::Reshape;

#[derive(Clone, Serialize, Deserialize)]
pub struct RowReader {
    parts: Vec<StoredPart>,
    /// The columns of all the parts.
    united: SchemaRef,
    pub reshape: Reshape,
    nulls: Vec<String>,
    /// Those that any fix changes. `None` for a table that takes no fixes.
    fixed_columns: Option<BTreeSet<String>>,
    #[serde(with = "zone_name")]
    zone: Tz,
    /// Of the rows that come out.
    pub identity: RowIdentity,
}

#[derive(Clone, Serialize, Deserialize)]
struct StoredPart {
    location: Location,
    schema: SchemaRef,
    label: Option<TableName>,
}

/// The rows of one source, before and after `explode` and `unpivot`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct RowCounts {
    pub stored: u64,
    pub read: u64,
    pub fixes: FixResults,
}

impl RowCounts {
    pub fn add(&mut self, more: RowCounts) {
        self.stored += more.stored;
        self.read += more.read;
        self.fixes.extend(more.fixes);
    }
}

pub type CountsBySource = BTreeMap<SourceId, RowCounts>;

pub fn add_counts(totals: &mut CountsBySource, more: CountsBySource) {
    for (source, counts) in more {
        totals.entry(source).or_default().add(counts);
    }
}

/// Takes a source, its facts, and some of its rows.
pub type SourceBatchSink<'a> =
    &'a mut dyn FnMut(&SourceId, &SourceFacts, RecordBatch) -> Result<()>;

impl RowReader {
    pub fn new(
        input: &SilverInput,
        reshape: Reshape,
        nulls: &[String],
        identity: RowIdentity,
        zone: Tz,
    ) -> RowReader {
        let mut parts = Vec::new();
        for part in &input.parts {
            parts.push(StoredPart {
                location: part.table.location.clone(),
                schema: part.table.schema.clone(),
                label: part.label.clone(),
            });
        }
        let columns_of = |fixes: &Fixes| {
            fixes
                .all()
                .flat_map(Fix::changed_columns)
                .cloned()
                .collect()
        };
        RowReader {
            fixed_columns: input.fixes.as_ref().map(columns_of),
            zone,
            parts,
            united: input.schema.clone(),
            reshape,
            nulls: nulls.to_vec(),
            identity,
        }
    }

    pub fn all_columns(&self) -> SchemaRef {
        self.united.clone()
    }

    /// The stored columns that it takes to give those `named`, and each row's identity.
    pub fn columns_for<'a>(&'a self, mut named: BTreeSet<&'a str>) -> SchemaRef {
        named.extend(self.identity.columns());
        named.insert(RESCUED);
        named.extend(self.fixed_columns.iter().flatten().map(String::as_str));
        self.stored_columns(named)
    }

    /// Those `named`, and those that decide what rows there are.
    pub fn stored_columns<'a>(&'a self, mut named: BTreeSet<&'a str>) -> SchemaRef {
        named.extend(self.reshape.reads());
        let mut fields = self.united.fields().to_vec();
        fields.retain(|field| named.contains(field.name().as_str()));
        Arc::new(Schema::new(fields))
    }

    /// Reads an item's wanted rows, in batches that each belong to one source.
    pub fn read(
        &self,
        item: &WorkItem,
        columns: &SchemaRef,
        sink: SourceBatchSink,
    ) -> Result<CountsBySource> {
        self.read_as(Decoding::Values, item, columns, sink)
    }

    pub fn read_as(
        &self,
        decoding: Decoding,
        item: &WorkItem,
        columns: &SchemaRef,
        sink: SourceBatchSink,
    ) -> Result<CountsBySource> {
        let mut counts = CountsBySource::new();
        self.read_stored(decoding, item, columns, &mut |source, facts, batch| {
            let total = counts.entry(source.clone()).or_default();
            total.add(self.multiply(source, facts, batch, sink)?);
            Ok(())
        })?;
        Ok(counts)
    }

    /// Only unites the rows.
    pub fn read_stored(
        &self,
        decoding: Decoding,
        item: &WorkItem,
        columns: &SchemaRef,
        sink: SourceBatchSink,
    ) -> Result<()> {
        let part = &self.parts[item.part];
        let mut take_source = |own_id: SourceId, batch: RecordBatch| {
            let id = part
                .label
                .as_ref()
                .map_or(own_id.clone(), |label| own_id.within(label));
            match item.sources.get(&id) {
                Some(facts) => sink(&id, facts, part.united(batch, &id, columns)?),
                None => Ok(()),
            }
        };

        let own_columns = part.own_columns(columns);
        for placed in &item.slices {
            self.read_slice(decoding, part, placed, &own_columns, &mut take_source)?;
        }
        Ok(())
    }

    /// Fixes, explodes and unpivots some stored rows of one source.
    pub fn multiply(
        &self,
        source: &SourceId,
        facts: &SourceFacts,
        batch: RecordBatch,
        sink: SourceBatchSink,
    ) -> Result<RowCounts> {
        let stored = batch.num_rows() as u64;
        let (batch, fixes) = match self.fixed_columns {
            Some(_) => fixes::apply(&batch, &facts.fixes, self.zone)?,
            None => (batch, FixResults::new()),
        };
        let read = multiply(&self.reshape, &self.nulls, facts, batch, &mut |rows| {
            sink(source, facts, rows)
        })?;
        Ok(RowCounts {
            stored,
            read,
            fixes,
        })
    }

    fn read_slice(
        &self,
        decoding: Decoding,
        part: &StoredPart,
        placed: &PlacedSlice,
        columns: &SchemaRef,
        sink: &mut dyn FnMut(SourceId, RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let mut position = placed.first_position as i64;
        placed
            .slice
            .read_as(decoding, &part.location, columns, &mut |mut batch| {
                progress::advance(batch.num_rows());
                if self.identity.is_from_query {
                    let first = position;
                    position += batch.num_rows() as i64;
                    let positions = Int64Array::from_iter_values(first..position);
                    batch = with_column(&batch, ROW_POSITION, Arc::new(positions))?;
                }

                if let Some(source) = &placed.slice.file.source {
                    return sink(source.clone(), batch);
                }
                for (source, rows) in split_by_source(&batch)? {
                    sink(source, rows)?;
                }
                Ok(())
            })
    }
}

impl StoredPart {
    fn own_columns(&self, wanted: &Schema) -> SchemaRef {
        let mut fields = self.schema.fields().to_vec();
        fields.retain(|field| wanted.index_of(field.name()).is_ok());
        Arc::new(Schema::new(fields))
    }

    /// Its rows with the union's columns and types.
    fn united(&self, batch: RecordBatch, id: &SourceId, wanted: &Schema) -> Result<RecordBatch> {
        let Some(table) = id.table().filter(|_| self.label.is_some()) else {
            return Ok(batch);
        };
        let rows = batch.num_rows();

        let mut columns = Vec::new();
        for field in wanted.fields() {
            let name = field.name().as_str();
            let values = match batch.column_by_name(name) {
                _ if name == SOURCE_TABLE => repeated(table, rows)?,
                Some(own) if value_type(own) == field.data_type() => own.clone(),
                Some(own) => widen_to(own, field.data_type())?,
                None => new_null_array(field.data_type(), rows),
            };
            columns.push((name, values));
        }
        if let Some(positions) = batch.column_by_name(ROW_POSITION) {
            columns.push((ROW_POSITION, positions.clone()));
        }
        Ok(RecordBatch::try_from_iter(columns)?)
    }
}

fn with_column(batch: &RecordBatch, name: &str, values: ArrayRef) -> Result<RecordBatch> {
    let names = batch
        .schema_ref()
        .fields()
        .iter()
        .map(|field| field.name().as_str());
    let columns = names.zip(batch.columns().iter().cloned());
    Ok(RecordBatch::try_from_iter(columns.chain([(name, values)]))?)
}
