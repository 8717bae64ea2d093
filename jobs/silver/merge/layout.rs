//! The columns of a keyed table and of its tombstones, and the parts that they play.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Schema, SchemaRef};
use serde::{Deserialize, Serialize};

use crate::base::error::Result;
use crate::base::identity::{RowIdentity, SourceId};
use crate::base::table_name::{SOURCE_FILE, SOURCE_ITEM, is_system_column};
use crate::base::values::{SortColumn, SortKeys, TextOrder};
use crate::engine::digest_column;
use crate::lake::{
    DataFile, Destination, KeySpan, Slice, TableWriter, column_named, split_by_source,
};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct KeyedLayout {
    /// The table's.
    pub schema: SchemaRef,
    pub key: Vec<String>,
    /// The first gives a change's moment.
    pub order_by: Vec<String>,
    pub identity: RowIdentity,
    pub history: Option<Versioning>,
    /// The columns in which a null may mean "unchanged".
    pub carried: Vec<CarriedColumn>,
    pub has_snapshots: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Versioning {
    pub tracked: Vec<String>,
    pub id_column: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CarriedColumn {
    pub name: String,
    /// As `to_text` spells it.
    pub default: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum ChangeKind {
    /// A whole row. The table's own rows are these.
    Upsert,
    /// A row with nulls that mean "unchanged".
    Patch,
    Delete,
    /// A rejected row of a snapshot: it changes nothing, but its key is not missing.
    Presence,
}

impl ChangeKind {
    pub const ALL: [ChangeKind; 4] = [
        ChangeKind::Upsert,
        ChangeKind::Patch,
        ChangeKind::Delete,
        ChangeKind::Presence,
    ];

    /// Otherwise it has only the columns of a tombstone.
    pub fn has_values(self) -> bool {
        matches!(self, ChangeKind::Upsert | ChangeKind::Patch)
    }
}

/// A file of changes of one kind.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct KeyedFile {
    pub file: DataFile,
    pub kind: ChangeKind,
    /// Whether its changes have yet to be merged.
    pub is_new: bool,
}

impl KeyedFile {
    /// Every file that is merged has one.
    pub fn span(&self) -> Option<&KeySpan> {
        self.file.keys.as_ref()
    }
}

/// Where a keyed table's files are.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct KeyedStore {
    pub layout: KeyedLayout,
    pub rows: Destination,
    pub tombstones: Destination,
}

impl KeyedStore {
    pub fn destination(&self, kind: ChangeKind) -> &Destination {
        if kind.has_values() {
            &self.rows
        } else {
            &self.tombstones
        }
    }

    pub fn read(
        &self,
        held: &KeyedFile,
        columns: &SchemaRef,
        sink: &mut dyn FnMut(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let folder = &self.destination(held.kind).location;
        Slice::whole(held.file.clone()).read(folder, columns, sink)
    }
}

/// Writes changes of one kind, and notes what their keys lie between.
pub struct SpanWriter<'a> {
    writer: TableWriter<'a>,
    kind: ChangeKind,
    span: Option<KeySpan>,
}

impl<'a> SpanWriter<'a> {
    pub fn new(store: &'a KeyedStore, kind: ChangeKind) -> Result<SpanWriter<'a>> {
        Ok(SpanWriter {
            writer: TableWriter::new(store.destination(kind), None)?,
            kind,
            span: None,
        })
    }

    /// `span` holds the keys of `rows`.
    pub fn write(&mut self, rows: RecordBatch, span: &KeySpan) -> Result<()> {
        self.span.get_or_insert_with(|| span.clone()).include(span);
        self.writer.write(rows)
    }

    pub fn finish(self, is_new: bool) -> Result<Vec<KeyedFile>> {
        let keyed = |file| KeyedFile {
            file: DataFile {
                keys: self.span.clone(),
                ..file
            },
            kind: self.kind,
            is_new,
        };
        Ok(self.writer.finish()?.into_iter().map(keyed).collect())
    }
}

impl KeyedLayout {
    /// So that the rows of two files fit in memory, whatever their width.
    pub fn usual_rows_per_file(&self) -> u64 {
        const FILE_BYTES_IN_MEMORY: usize = 64 << 20;
        const TEXT_BYTES: usize = 32;

        let widths = self
            .schema
            .fields()
            .iter()
            .map(|field| field.data_type().primitive_width());
        let row_bytes: usize = widths.map(|width| width.unwrap_or(TEXT_BYTES)).sum();
        (FILE_BYTES_IN_MEMORY / row_bytes.max(1)).clamp(20_000, 400_000) as u64
    }

    /// What places a change, and nothing else.
    pub fn tombstone_schema(&self) -> SchemaRef {
        let identity = self.identity.columns();
        self.columns_where(|name| {
            self.key.contains(name)
                || self.order_by.contains(name)
                || identity.contains(&name.as_str())
        })
    }

    pub fn key_schema(&self) -> SchemaRef {
        self.columns_where(|name| self.key.contains(name))
    }

    fn columns_where(&self, is_wanted: impl Fn(&String) -> bool) -> SchemaRef {
        let mut fields = self.schema.fields().to_vec();
        fields.retain(|field| is_wanted(field.name()));
        Arc::new(Schema::new(fields))
    }

    pub fn key_columns(&self, rows: &RecordBatch) -> Result<Vec<SortColumn>> {
        let sorted = |name: &String| SortColumn::new(column_named(rows, name)?, TextOrder::Exact);
        self.key.iter().map(sorted).collect()
    }

    pub fn keys(&self, rows: &RecordBatch) -> Result<SortKeys> {
        Ok(SortKeys::of(&self.key_columns(rows)?, rows.num_rows()))
    }

    pub fn moment_type(&self) -> Option<&DataType> {
        let field = self.schema.field_with_name(self.order_by.first()?).ok()?;
        Some(field.data_type())
    }

    /// Null where there is no `order_by`, so that all changes share one moment.
    pub fn moment_values(&self, rows: &RecordBatch) -> Result<ArrayRef> {
        match self.order_by.first() {
            Some(name) => column_named(rows, name).cloned(),
            None => Ok(Arc::new(Int64Array::new_null(rows.num_rows()))),
        }
    }

    /// For values of the first `order_by` column.
    pub fn moments(&self, values: &ArrayRef) -> Result<SortKeys> {
        let order = self
            .order_by
            .first()
            .map_or(TextOrder::Exact, |name| text_order(name));
        Ok(SortKeys::of(
            &[SortColumn::new(values, order)?],
            values.len(),
        ))
    }

    /// What orders the changes of one moment.
    pub fn tie_columns(&self, rows: &RecordBatch) -> Result<Vec<SortColumn>> {
        let later = self.order_by.iter().skip(1).map(String::as_str);
        let mut columns = Vec::new();
        for name in later.chain(self.identity.columns()) {
            columns.push(SortColumn::new(
                column_named(rows, name)?,
                text_order(name),
            )?);
        }
        if self.identity.is_from_query {
            columns.push(SortColumn::new(&digests(rows)?, TextOrder::Exact)?);
        }
        Ok(columns)
    }

    /// Lakes store these in facts, so the hash must not change.
    pub fn version_ids(&self, rows: &RecordBatch, valid_from: &ArrayRef) -> Result<ArrayRef> {
        let keys = self.keys(rows)?;
        let starts = self.moments(valid_from)?;
        let mut ids = Vec::with_capacity(keys.rows());
        for (key, start) in keys.iter().zip(starts.iter()) {
            let mut first_bytes = [0; 8];
            blake3::Hasher::new()
                .update(key)
                .update(start)
                .finalize_xof()
                .fill(&mut first_bytes);
            ids.push(i64::from_le_bytes(first_bytes));
        }
        Ok(Arc::new(Int64Array::from(ids)))
    }
}

fn text_order(column: &str) -> TextOrder {
    match column {
        // An item's places are spelled as `[1,10]`, which sorts as a file's name does.
        SOURCE_FILE | SOURCE_ITEM => TextOrder::FileName,
        _ => TextOrder::ByValue,
    }
}

fn digests(rows: &RecordBatch) -> Result<ArrayRef> {
    let columns = rows.schema_ref().fields().iter().zip(rows.columns());
    let own = columns.filter(|(field, _)| !is_system_column(field.name()));
    let own: Vec<ArrayRef> = own.map(|(_, column)| column.clone()).collect();
    digest_column(&own, rows.num_rows())
}

pub type RowsBySource = BTreeMap<SourceId, u64>;

pub fn count_by_source(rows: &RecordBatch, identity: RowIdentity) -> Result<RowsBySource> {
    let mut positions = Vec::new();
    for name in identity.source_columns() {
        positions.push(rows.schema_ref().index_of(name)?);
    }
    let parts = split_by_source(&rows.project(&positions)?)?.into_iter();
    Ok(parts
        .map(|(source, part)| (source, part.num_rows() as u64))
        .collect())
}

pub fn add_rows(totals: &mut RowsBySource, more: RowsBySource) {
    for (source, rows) in more {
        *totals.entry(source).or_default() += rows;
    }
}
