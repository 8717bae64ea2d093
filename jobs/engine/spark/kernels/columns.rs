//! The Rust types that kernels read and give.
//!
//! Every integer, date, timestamp and counted interval is an `i64`, both floats are `f64`, and a
//! decimal is its digits, an `i128`. A result is narrowed to its own type at the end, and fails
//! there if it does not fit.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BinaryBuilder, BooleanArray, BooleanBuilder,
    Decimal128Array, Decimal128Builder, Float64Array, Float64Builder, Int64Array, Int64Builder,
    IntervalMonthDayNanoArray, IntervalMonthDayNanoBuilder, ListArray, NullBufferBuilder,
    StringViewArray, StringViewBuilder, make_array,
};
use arrow::buffer::OffsetBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, IntervalMonthDayNano, IntervalUnit, IntervalYearMonthType};

use crate::base::error::{Error, Result};
use crate::base::values::type_name;

pub trait Input<'a>: Sized {
    type Values;
    fn values(array: &'a ArrayRef) -> Result<Self::Values>;
    fn read(values: &Self::Values, row: usize) -> Option<Self>;
}

macro_rules! input {
    ($native:ty, $values:ty, |$array:ident| $make:expr) => {
        impl<'a> Input<'a> for $native {
            type Values = $values;

            fn values($array: &'a ArrayRef) -> Result<$values> {
                Ok($make)
            }

            #[inline]
            fn read(values: &$values, row: usize) -> Option<Self> {
                values.is_valid(row).then(|| values.value(row))
            }
        }
    };
}

input!(i64, Int64Array, |array| as_counts(array)?);
input!(f64, Float64Array, |array| cast(array, &DataType::Float64)?
    .as_primitive()
    .clone());
input!(i128, Decimal128Array, |array| array.as_primitive().clone());
input!(IntervalMonthDayNano, IntervalMonthDayNanoArray, |array| {
    array.as_primitive().clone()
});
input!(bool, &'a BooleanArray, |array| array.as_boolean());
input!(&'a str, &'a StringViewArray, |array| array.as_string_view());
input!(&'a [u8], &'a BinaryArray, |array| array.as_binary());

fn as_counts(array: &ArrayRef) -> Result<Int64Array> {
    if let Some(months) = array.as_primitive_opt::<IntervalYearMonthType>() {
        return Ok(months.unary(i64::from));
    }
    Ok(cast(array, &DataType::Int64)?.as_primitive().clone())
}

/// For an argument whose null is a value.
impl<'a, T: Input<'a>> Input<'a> for Option<T> {
    type Values = T::Values;

    fn values(array: &'a ArrayRef) -> Result<T::Values> {
        T::values(array)
    }

    fn read(values: &T::Values, row: usize) -> Option<Self> {
        Some(T::read(values, row))
    }
}

pub trait Builder {
    fn with_capacity(rows: usize) -> Self;
    fn append_null(&mut self);
    fn finish_as(self, data_type: &DataType, is_try: bool) -> Result<ArrayRef>;
}

macro_rules! builder {
    ($builder:ty, $new:expr, $narrow:expr) => {
        impl Builder for $builder {
            fn with_capacity(rows: usize) -> Self {
                $new(rows)
            }

            #[inline]
            fn append_null(&mut self) {
                <$builder>::append_null(self)
            }

            fn finish_as(mut self, data_type: &DataType, is_try: bool) -> Result<ArrayRef> {
                $narrow(self.finish(), data_type, is_try)
            }
        }
    };
}

builder!(Int64Builder, Self::with_capacity, narrow_integers);
builder!(Decimal128Builder, Self::with_capacity, narrow_decimals);
builder!(Float64Builder, Self::with_capacity, as_type);
builder!(IntervalMonthDayNanoBuilder, Self::with_capacity, as_type);
builder!(BooleanBuilder, Self::with_capacity, as_type);
builder!(StringViewBuilder, Self::with_capacity, as_type);
builder!(BinaryBuilder, |rows| Self::with_capacity(rows, 0), as_type);

fn as_type(values: impl Array, data_type: &DataType, _is_try: bool) -> Result<ArrayRef> {
    Ok(cast(&values, data_type)?)
}

pub fn overflow(type_name: impl std::fmt::Display) -> Error {
    Error::usage(format!(
        "overflow: the result does not fit {type_name}; use a wider type, or a try_ function for \
         null"
    ))
}

fn narrow_integers(values: Int64Array, data_type: &DataType, is_try: bool) -> Result<ArrayRef> {
    let narrowed = match data_type {
        DataType::Date32 | DataType::Interval(IntervalUnit::YearMonth) => {
            cast(&cast(&values, &DataType::Int32)?, data_type)?
        }
        // Arrow would read the numbers as times on that zone's clocks.
        DataType::Timestamp(..) => {
            let relabelled = values.to_data().into_builder().data_type(data_type.clone());
            make_array(relabelled.build()?)
        }
        _ => cast(&values, data_type)?,
    };
    all_kept(&values, narrowed, is_try)
}

fn narrow_decimals(
    values: Decimal128Array,
    data_type: &DataType,
    is_try: bool,
) -> Result<ArrayRef> {
    let DataType::Decimal128(precision, _) = data_type else {
        return Err(Error::bug("a kernel gave decimals for another type"));
    };
    let narrowed = values.null_if_overflow_precision(*precision);
    all_kept(
        &values,
        Arc::new(narrowed.with_data_type(data_type.clone())),
        is_try,
    )
}

/// What did not fit has become null.
fn all_kept(values: &dyn Array, narrowed: ArrayRef, is_try: bool) -> Result<ArrayRef> {
    if narrowed.null_count() > values.null_count() && !is_try {
        return Err(overflow(type_name(narrowed.data_type())));
    }
    Ok(narrowed)
}

pub struct ListsBuilder<B> {
    items: B,
    lengths: Vec<usize>,
    nulls: NullBufferBuilder,
}

impl<B: Builder> Builder for ListsBuilder<B> {
    fn with_capacity(rows: usize) -> Self {
        ListsBuilder {
            items: B::with_capacity(rows),
            lengths: Vec::with_capacity(rows),
            nulls: NullBufferBuilder::new(rows),
        }
    }

    fn append_null(&mut self) {
        self.lengths.push(0);
        self.nulls.append_null();
    }

    fn finish_as(mut self, data_type: &DataType, is_try: bool) -> Result<ArrayRef> {
        let DataType::List(field) = data_type else {
            return Err(Error::bug("a kernel gave lists for another type"));
        };
        let items = self.items.finish_as(field.data_type(), is_try)?;
        let offsets = OffsetBuffer::from_lengths(self.lengths);
        let lists = ListArray::try_new(field.clone(), offsets, items, self.nulls.finish())?;
        Ok(Arc::new(lists))
    }
}

pub trait Output {
    type Builder: Builder;
    fn append_to(self, builder: &mut Self::Builder) -> Result<()>;
}

macro_rules! output {
    ($builder:ty: $($native:ty),+) => {$(
        impl Output for $native {
            type Builder = $builder;

            #[inline]
            fn append_to(self, builder: &mut $builder) -> Result<()> {
                builder.append_value(self);
                Ok(())
            }
        }
    )+};
}

output!(Int64Builder: i64);
output!(Float64Builder: f64);
output!(Decimal128Builder: i128);
output!(IntervalMonthDayNanoBuilder: IntervalMonthDayNano);
output!(BooleanBuilder: bool);
output!(StringViewBuilder: &str, String, Cow<'_, str>);
output!(BinaryBuilder: &[u8], Box<[u8]>);

impl<T: Output> Output for Option<T> {
    type Builder = T::Builder;

    #[inline]
    fn append_to(self, builder: &mut T::Builder) -> Result<()> {
        match self {
            Some(value) => value.append_to(builder),
            None => {
                builder.append_null();
                Ok(())
            }
        }
    }
}

impl<T: Output> Output for Result<T> {
    type Builder = T::Builder;

    #[inline]
    fn append_to(self, builder: &mut T::Builder) -> Result<()> {
        self?.append_to(builder)
    }
}

impl<T: Output> Output for Vec<T> {
    type Builder = ListsBuilder<T::Builder>;

    fn append_to(self, builder: &mut Self::Builder) -> Result<()> {
        builder.lengths.push(self.len());
        builder.nulls.append_non_null();
        for item in self {
            item.append_to(&mut builder.items)?;
        }
        Ok(())
    }
}
