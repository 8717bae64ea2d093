//! Exports a `correlate` table as square matrices: one for each method, resolution and lag, and
//! another of its adjusted coefficients. A pair that was not computed is an empty cell.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, RecordBatch, StringViewArray};

use crate::base::error::{Error, Result};
use crate::base::text::file_name_part;
use crate::gold::export::TableExport;
use crate::pipeline::Correlate;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct MatrixFile {
    name: String,
    /// It is when there is no lag.
    is_symmetric: bool,
}

/// By the labels of the left and the right measure.
type Coefficients = HashMap<(String, String), Option<f64>>;

pub fn write(export: &mut TableExport, correlate: &Correlate) -> Result<()> {
    let mut matrices = read_matrices(export, correlate, "")?;
    let mut adjusted = read_matrices(export, correlate, "adjusted_")?;
    adjusted.retain(|_, coefficients| coefficients.values().any(Option::is_some));
    matrices.append(&mut adjusted);

    // The rows and columns of a matrix follow the order of the tables and of their columns.
    let mut labels = Vec::new();
    for table in &correlate.tables {
        for field in export.run.open_existing(&table.value)?.schema.fields() {
            labels.push(format!("{}.{}", table.value, field.name()));
        }
    }

    for (file, coefficients) in &matrices {
        let batch = square(coefficients, &labels, file.is_symmetric)?;
        export.write_batch(&file.name, &batch)?;
    }
    Ok(())
}

/// `prefix` goes before the names of the column and of the files.
fn read_matrices(
    export: &TableExport,
    correlate: &Correlate,
    prefix: &str,
) -> Result<BTreeMap<MatrixFile, Coefficients>> {
    let is_overall = if correlate.by_region {
        "region is null"
    } else {
        "true"
    };
    let sql = format!(
        "select method, grain, level, lag, left_table || '.' || left_measure, \
         right_table || '.' || right_measure, {prefix}coefficient from {} where {is_overall}",
        export.table.name.sql()
    );
    let mut matrices = BTreeMap::<_, Coefficients>::new();
    for row in export.session.texts(&sql)? {
        let Ok([method, grain, level, lag, left, right, coefficient]) = <[_; 7]>::try_from(row)
        else {
            return Err(Error::bug("a query gave other columns than it asked for"));
        };
        let lag = lag.filter(|lag| lag != "0").map(|lag| format!("lag{lag}"));
        let is_symmetric = lag.is_none();

        let mut name = format!("{prefix}matrix");
        for part in [method, grain, level, lag].iter().flatten() {
            name += &format!("_{}", file_name_part(part));
        }
        name += ".csv";

        let matrix = matrices
            .entry(MatrixFile { name, is_symmetric })
            .or_default();
        let pair = (left.unwrap_or_default(), right.unwrap_or_default());
        matrix.insert(pair, coefficient.and_then(|text| text.parse().ok()));
    }
    Ok(matrices)
}

/// Has a row and a column for each of `labels` that is in some pair.
fn square(
    coefficients: &Coefficients,
    labels: &[String],
    is_symmetric: bool,
) -> Result<RecordBatch> {
    // A measure that has no coefficient with any other may be constant, and gets none with itself.
    let mut varies: HashMap<&String, bool> = HashMap::new();
    for ((left, right), coefficient) in coefficients {
        *varies.entry(left).or_default() |= coefficient.is_some();
        *varies.entry(right).or_default() |= coefficient.is_some();
    }
    let labels: Vec<&String> = labels
        .iter()
        .filter(|label| varies.contains_key(label))
        .collect();

    let computed =
        |left: &String, right: &String| *coefficients.get(&(left.clone(), right.clone()))?;
    let names: ArrayRef = Arc::new(StringViewArray::from_iter_values(&labels));
    let mut columns = vec![("measure", names)];
    for &column in &labels {
        let mut cells = Vec::with_capacity(labels.len());
        for &row in &labels {
            cells.push(match computed(row, column) {
                None if is_symmetric && row == column => varies[row].then_some(1.0),
                None if is_symmetric => computed(column, row),
                coefficient => coefficient,
            });
        }
        columns.push((column, Arc::new(Float64Array::from(cells))));
    }
    Ok(RecordBatch::try_from_iter(columns)?)
}
