//! Numbers the combinations of `by` values that a task meets.

use arrow::array::ArrayRef;
use arrow::datatypes::FieldRef;
use arrow::row::{OwnedRow, RowConverter, SortField};
use indexmap::IndexSet;

use crate::base::error::Result;
use crate::base::values::without_negative_zero;

pub struct ByGroups {
    converter: RowConverter,
    met: IndexSet<OwnedRow>,
}

impl ByGroups {
    pub fn new(columns: &[FieldRef]) -> Result<ByGroups> {
        let fields = columns
            .iter()
            .map(|field| SortField::new(field.data_type().clone()));
        Ok(ByGroups {
            converter: RowConverter::new(fields.collect())?,
            met: IndexSet::new(),
        })
    }

    /// Each row's group.
    pub fn number(&mut self, columns: &[ArrayRef]) -> Result<Vec<u32>> {
        let columns: Vec<ArrayRef> = columns.iter().map(without_negative_zero).collect();
        let rows = self.converter.convert_columns(&columns)?;
        let number_of = |row: arrow::row::Row| self.met.insert_full(row.owned()).0 as u32;
        Ok(rows.iter().map(number_of).collect())
    }

    /// The values of these groups, as columns.
    pub fn values(&self, groups: impl Iterator<Item = u32>) -> Result<Vec<ArrayRef>> {
        let rows = groups.map(|group| self.met[group as usize].row());
        Ok(self.converter.convert_rows(rows)?)
    }
}
