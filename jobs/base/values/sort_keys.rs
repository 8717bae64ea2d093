//! Some columns of each row as one run of bytes, which compare as the rows do.
//!
//! Lakes store these bytes, so they must not change. Arrow's row format makes no such promise.
//! No value's bytes start another's, so values can follow each other.

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, Decimal128Array, Float64Array, Int64Array,
    StringViewArray,
};
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;

use super::casts::conform;
use super::spelling::to_text;
use crate::base::error::Result;

const NULL: u8 = 0;
const PRESENT: u8 = 1;
/// The kinds of text under `TextOrder::ByValue`, in their order.
const NEGATIVE_NUMBER: u8 = 1;
const NUMBER: u8 = 2;
const NOT_A_NUMBER: u8 = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum TextOrder {
    /// Byte by byte.
    Exact,
    /// Text that is a number, decimal or hexadecimal, goes by its value.
    ByValue,
    /// Each number in it goes by its value, and an edition (`#2`) comes last.
    FileName,
}

pub struct SortColumn {
    values: SortValues,
    nulls: Option<NullBuffer>,
}

enum SortValues {
    /// Whole numbers of any width, flags, dates and times.
    Longs(Int64Array),
    Decimals(Decimal128Array),
    Doubles(Float64Array),
    Bytes(BinaryArray),
    Texts(StringViewArray, TextOrder),
}

impl SortColumn {
    pub fn new(values: &ArrayRef, order: TextOrder) -> Result<SortColumn> {
        let data_type = values.data_type();
        let is_count = data_type.is_integer() || data_type.is_temporal();
        let sorted_as = match data_type {
            DataType::Decimal128(..) => SortValues::Decimals(values.as_primitive().clone()),
            DataType::Binary => SortValues::Bytes(values.as_binary().clone()),
            _ if is_count || *data_type == DataType::Boolean => {
                SortValues::Longs(conform(values, &DataType::Int64)?.as_primitive().clone())
            }
            _ if data_type.is_floating() => {
                SortValues::Doubles(conform(values, &DataType::Float64)?.as_primitive().clone())
            }
            _ => SortValues::Texts(to_text(values)?, order),
        };
        Ok(SortColumn {
            values: sorted_as,
            nulls: values
                .logical_nulls()
                .filter(|nulls| nulls.null_count() > 0),
        })
    }

    #[inline]
    fn write(&self, row: usize, out: &mut Vec<u8>) {
        if self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            return out.push(NULL);
        }
        out.push(PRESENT);
        match &self.values {
            SortValues::Longs(longs) => out.extend((longs.value(row) ^ i64::MIN).to_be_bytes()),
            SortValues::Decimals(scaled) => {
                out.extend((scaled.value(row) ^ i128::MIN).to_be_bytes())
            }
            SortValues::Doubles(doubles) => write_double(doubles.value(row), out),
            SortValues::Bytes(bytes) => write_bytes(bytes.value(row), out),
            SortValues::Texts(texts, TextOrder::Exact) => {
                write_bytes(texts.value(row).as_bytes(), out)
            }
            SortValues::Texts(texts, TextOrder::ByValue) => write_by_value(texts.value(row), out),
            SortValues::Texts(texts, TextOrder::FileName) => write_file_name(texts.value(row), out),
        }
    }
}

/// There is one zero, and one NaN, which comes last.
fn write_double(double: f64, out: &mut Vec<u8>) {
    let plain = if double.is_nan() {
        f64::NAN.abs()
    } else {
        double + 0.0
    };
    let bits = plain.to_bits();
    let ordered = if plain.is_sign_negative() {
        !bits
    } else {
        bits | 1 << 63
    };
    out.extend(ordered.to_be_bytes());
}

/// A zero byte is followed by 0xff, and two zeros end it.
#[inline]
fn write_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    for (index, run) in bytes.split(|byte| *byte == 0).enumerate() {
        if index > 0 {
            out.extend([0, 0xff]);
        }
        out.extend_from_slice(run);
    }
    out.extend([0, 0]);
}

/// Whole numbers go by their count of digits and then by those. That loses none of the 35 in a
/// sequence number of AWS DMS, and suits hexadecimal too, some of whose numbers have no letter.
fn write_by_value(text: &str, out: &mut Vec<u8>) {
    let is_hexadecimal = text.bytes().all(|byte| byte.is_ascii_hexdigit())
        && (text.len() >= 4 || text.bytes().any(|byte| byte.is_ascii_digit()));
    if is_hexadecimal {
        return write_number(text, "", out);
    }
    match text.parse::<f64>().ok().filter(|number| number.is_finite()) {
        None => {
            out.push(NOT_A_NUMBER);
            write_bytes(text.as_bytes(), out);
        }
        Some(number) if number < 0.0 => {
            out.push(NEGATIVE_NUMBER);
            write_double(number, out);
        }
        Some(number) => {
            let plain = match text.contains(['e', 'E']) {
                true => &number.abs().to_string(),
                false => text.trim_start_matches(['+', '-']),
            };
            let (whole, fraction) = plain.split_once('.').unwrap_or((plain, ""));
            write_number(whole, fraction, out);
        }
    }
}

fn write_number(whole: &str, fraction: &str, out: &mut Vec<u8>) {
    out.push(NUMBER);
    write_digits(whole, out);
    write_bytes(fraction.trim_end_matches('0').as_bytes(), out);
}

fn write_digits(digits: &str, out: &mut Vec<u8>) {
    let significant = digits.trim_start_matches('0');
    out.extend((significant.len() as u32).to_be_bytes());
    out.extend(significant.bytes().map(|digit| digit.to_ascii_lowercase()));
}

fn write_file_name(source: &str, out: &mut Vec<u8>) {
    let with_edition = source.rsplit_once('#');
    let with_edition = with_edition.and_then(|(name, edition)| Some((name, edition.parse().ok()?)));
    let (name, edition): (&str, u32) = with_edition.unwrap_or((source, 1));

    let mut rest = name;
    while !rest.is_empty() {
        let (word, after) = rest.split_at(
            rest.find(|c: char| c.is_ascii_digit())
                .unwrap_or(rest.len()),
        );
        let (digits, after) = after.split_at(
            after
                .find(|c: char| !c.is_ascii_digit())
                .unwrap_or(after.len()),
        );
        out.extend_from_slice(word.as_bytes());
        if !digits.is_empty() {
            out.push(b'0');
            write_digits(digits, out);
        }
        rest = after;
    }
    out.push(0);
    // `01.csv` and `1.csv` are still two files.
    write_bytes(name.as_bytes(), out);
    out.extend(edition.to_be_bytes());
}

#[derive(Default)]
pub struct SortKeys {
    bytes: Vec<u8>,
    /// Where each row's bytes end.
    ends: Vec<usize>,
}

impl SortKeys {
    pub fn of(columns: &[SortColumn], rows: usize) -> SortKeys {
        let mut keys = SortKeys::default();
        keys.extend(columns, rows);
        keys
    }

    pub fn extend(&mut self, columns: &[SortColumn], rows: usize) {
        self.ends.reserve(rows);
        for row in 0..rows {
            for column in columns {
                column.write(row, &mut self.bytes);
            }
            self.ends.push(self.bytes.len());
        }
    }

    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[u8] {
        let start = if row == 0 { 0 } else { self.ends[row - 1] };
        &self.bytes[start..self.ends[row]]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> + Clone {
        (0..self.rows()).map(|row| self.row(row))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::Int32Array;

    use super::*;

    fn keys(values: impl Array + 'static, order: TextOrder) -> Vec<Vec<u8>> {
        let values: ArrayRef = Arc::new(values);
        let keys = SortKeys::of(&[SortColumn::new(&values, order).unwrap()], values.len());
        keys.iter().map(<[u8]>::to_vec).collect()
    }

    #[track_caller]
    fn assert_ascending(values: impl Array + 'static, order: TextOrder) {
        for pair in keys(values, order).windows(2) {
            assert!(
                pair[0] < pair[1] && !pair[1].starts_with(&pair[0]),
                "{pair:?}"
            );
        }
    }

    #[test]
    fn bytes_compare_as_values_do() {
        let texts = |texts: &[&str]| StringViewArray::from(texts.to_vec());
        let longs = [
            None,
            Some(i64::MIN),
            Some(-1),
            Some(0),
            Some(256),
            Some(i64::MAX),
        ];
        let doubles = [
            f64::NEG_INFINITY,
            -2.0,
            -1.5,
            0.0,
            1e-300,
            f64::INFINITY,
            -f64::NAN,
        ];
        let numbers = [
            "-3",
            "9",
            "9.5",
            "010",
            "20240101000000000000000000000000009",
            "20240101000000000000000000000000010",
            "2024-01-01",
            "a",
        ];
        let files = [
            "a.csv", "a.csv#9", "a.csv#10", "a09.csv", "a9.csv", "a10.csv", "a10b.csv", "b",
        ];

        assert_ascending(Int64Array::from(longs.to_vec()), TextOrder::Exact);
        assert_ascending(Float64Array::from(doubles.to_vec()), TextOrder::Exact);
        assert_ascending(
            texts(&["", "\0", "10", "9", "a", "a\0", "ab"]),
            TextOrder::Exact,
        );
        assert_ascending(texts(&numbers), TextOrder::ByValue);
        assert_ascending(
            texts(&["0009", "000A", "001f", "0020", "abcd", "f000"]),
            TextOrder::ByValue,
        );
        assert_ascending(
            texts(&["-1.5", "-0", ".25", "0.5", "99", "1.0e2", "101"]),
            TextOrder::ByValue,
        );
        assert_ascending(texts(&files), TextOrder::FileName);
    }

    #[test]
    fn the_bytes_that_lakes_store_are_pinned() {
        let seven = [vec![1, 0x80, 0, 0, 0, 0, 0, 0, 7]];

        assert_eq!(keys(Int32Array::from(vec![7]), TextOrder::Exact), seven);
        assert_eq!(keys(Int64Array::from(vec![7]), TextOrder::Exact), seven);
        assert_eq!(
            keys(StringViewArray::from(vec!["a"]), TextOrder::Exact),
            [b"\x01a\0\0"]
        );
    }
}
