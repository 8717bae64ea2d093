//! Functions of arrays. `[]` and `get` count from 0, and the others from 1.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::new_empty_array;
use arrow::datatypes::DataType;
use arrow::row::Rows;

use super::prelude::*;
use crate::engine::spark::kernels::nested::{
    MOST_ITEMS, Pool, check_item_count, compact, gather, order_keys, pick, span, structs_of,
    with_items,
};

pub const FUNCTIONS: &[Function] = &[
    planned("array(any...)", |planner, values| planner.call("_array", planner.unify(values, "the items of an array")?)),
    kernel("_array(T...) -> array<T>", array),
    kernel("size(array<any>) -> int", |batch| {
        let lists = batch.arrays[0].as_list();
        batch.each_row(|row| Some(span(lists, row)?.len() as i64))
    }),
    alias("cardinality", "size"),
    alias("array_size", "size"),
    kernel("_index(array<T>, long) -> T", |batch| item(batch, |index, _| Ok(index))),
    trying("get(array<any>, int)", "_index"),
    kernel("element_at(array<T>, int!) -> T", |batch| item(batch, from_either_end)),
    sql("try_element_at(items array<T>, number int!)", "if(number = 0, element_at(items, number), get(items, if(number < 0, size(items) + number, number - 1)))"),
    kernel("array_position(array<T>, T) -> long", position),
    sql(
        "array_contains(items array<T>, item T)",
        "case when array_position(items, item) > 0 then true when isnotnull(item) and \
         size(array_compact(items)) = size(items) then false end",
    ),
    sql(
        "arrays_overlap(a array<T>, b array<T>)",
        "case when size(array_compact(array_intersect(a, b))) > 0 then true
              when size(a) * size(b) = 0 or size(array_compact(concat(a, b))) = size(a) + size(b) then false end",
    ),
    kernel("_concat_arrays(array<T>...) -> array<T>", |batch| {
        let pool = Pool::new(batch, batch.arrays.len(), 0)?;
        pool.arrays(batch.rows, |row| pool.all_places(row))
    }),
    sql("array_append(items array<T>, item T)", "concat(items, array(item))"),
    sql("array_prepend(items array<T>, item T)", "concat(array(item), items)"),
    kernel("array_insert(array<T>, int, T) -> array<T>", insert),
    kernel("array_repeat(T, int) -> array<T>", repeat),
    kernel("flatten(array<array<T>>) -> array<T>", flatten),
    kernel("slice(array<T>, int, int) -> array<T>", slice),
    kernel("reverse(array<T>) -> array<T>", |batch| {
        let pool = Pool::new(batch, 1, 0)?;
        pool.arrays(batch.rows, |row| Some(pool.span(0, row)?.rev()))
    }),
    kernel("array_compact(array<T>) -> array<T>", |batch| {
        let pool = Pool::new(batch, 1, 0)?;
        pool.arrays(batch.rows, |row| Some(pool.span(0, row)?.filter(|place| !pool.is_null(*place))))
    }),
    kernel("array_remove(array<T>, T) -> array<T>", remove),
    kernel("array_distinct(array<T>) -> array<T>", |batch| {
        let pool = Pool::new(batch, 1, 0)?;
        let keys = pool.keys()?;
        pool.arrays(batch.rows, |row| Some(distinct(&keys, pool.span(0, row)?)))
    }),
    sql("array_union(a array<T>, b array<T>)", "array_distinct(concat(a, b))"),
    kernel("array_intersect(array<T>, array<T>) -> array<T>", |batch| matched(batch, true)),
    kernel("array_except(array<T>, array<T>) -> array<T>", |batch| matched(batch, false)),
    kernel("array_min(array<T>) -> T", |batch| extreme(batch, Ordering::Less)),
    kernel("array_max(array<T>) -> T", |batch| extreme(batch, Ordering::Greater)),
    sql("sort_array(items array<T>)", "sort_array(items, true)"),
    sql("sort_array(items array<T>, ascends boolean)", "if(ascends, _sort_by(items, items, true), reverse(_sort_by(items, items, true)))"),
    sql("array_sort(items array<T>)", "_sort_by(items, items, false)"),
    kernel("_sort_by(array<T>, array<V>, boolean) -> array<T>", sort_by),
    sql("array_join(items array<string>, separator string)", "_join(items, separator, null)"),
    sql("array_join(items array<string>, separator string, filler string)", "if(isnull(filler), null, _join(items, separator, filler))"),
    kernel("_join(array<string>, string, string) -> string", join),
    kernel("_zip(array<any>...)", zip),
    kernel("_places(array<any>) -> array<int>", |batch| {
        let lists = batch.arrays[0].as_list();
        batch.each_row(|row| Some((0..span(lists, row)?.len() as i64).collect::<Vec<_>>()))
    }),
];

fn array(batch: &Batch) -> Result<ArrayRef> {
    if batch.arrays.is_empty() {
        let no_items = new_empty_array(&DataType::Null);
        return Ok(Arc::new(gather(&no_items, batch.rows, |_| Ok(Some([])))?));
    }
    let pool = Pool::new(batch, 0, batch.arrays.len())?;
    pool.arrays(batch.rows, |row| pool.all_places(row))
}

fn from_either_end(number: i64, length: usize) -> Result<i64> {
    match number {
        0 => Err(Error::usage(
            "this function counts items from 1, or from -1 at the end",
        )),
        ..0 => Ok(length as i64 + number),
        _ => Ok(number - 1),
    }
}

/// `index` turns what was written into a place from 0, given the array's length.
fn item(batch: &Batch, index: fn(i64, usize) -> Result<i64>) -> Result<ArrayRef> {
    let lists = batch.arrays[0].as_list();
    let numbers = batch.reader::<i64>(1)?;
    pick(batch, lists.values(), |row| {
        let Some((mut places, number)) = span(lists, row).zip(numbers.get(row)) else {
            return Ok(None);
        };
        let length = places.len();
        match usize::try_from(index(number, length)?)
            .ok()
            .and_then(|index| places.nth(index))
        {
            None if !batch.is_try => Err(Error::usage(format!(
                "an array of {length} has no item {number}; get and try_element_at give null for it"
            ))),
            place => Ok(place),
        }
    })
}

/// The place of the second argument's value in a row, unless that is null.
fn sought(pool: &Pool, row: usize) -> Option<usize> {
    Some(pool.span(1, row)?.start).filter(|place| !pool.is_null(*place))
}

fn position(batch: &Batch) -> Result<ArrayRef> {
    let pool = Pool::new(batch, 1, 1)?;
    let keys = pool.keys()?;
    batch.each_row(|row| {
        let wanted = keys.row(sought(&pool, row)?);
        let index = pool
            .span(0, row)?
            .position(|place| keys.row(place) == wanted);
        Some(index.map_or(0, |index| index as i64 + 1))
    })
}

fn remove(batch: &Batch) -> Result<ArrayRef> {
    let pool = Pool::new(batch, 1, 1)?;
    let keys = &pool.keys()?;
    pool.arrays(batch.rows, |row| {
        let unwanted = keys.row(sought(&pool, row)?);
        Some(
            pool.span(0, row)?
                .filter(move |place| keys.row(*place) != unwanted),
        )
    })
}

/// A place beyond either end is reached with nulls.
fn insert(batch: &Batch) -> Result<ArrayRef> {
    let arrays = [batch.arrays[0].clone(), batch.arrays[2].clone()];
    let pool = Pool::new(
        &Batch {
            arrays: &arrays,
            ..*batch
        },
        1,
        1,
    )?;
    let numbers = batch.reader::<i64>(1)?;
    let lists = gather(&pool.items, batch.rows, |row| {
        let Some((places, number)) = pool.span(0, row).zip(numbers.get(row)) else {
            return Ok(None);
        };
        let index = from_either_end(number, places.len() + 1)?;
        check_item_count(index.unsigned_abs() as usize)?;

        let mut result = vec![None; (-index).max(0) as usize];
        result.extend(places.map(Some));
        result.resize(result.len().max(index.max(0) as usize), None);
        result.insert(
            index.max(0) as usize,
            pool.span(1, row).map(|new| new.start),
        );
        Ok(Some(result))
    })?;
    Ok(Arc::new(lists))
}

fn repeat(batch: &Batch) -> Result<ArrayRef> {
    let pool = Pool::new(batch, 0, 1)?;
    let counts = batch.reader::<i64>(1)?;
    pool.arrays(batch.rows, |row| {
        let count = (counts.get(row)?.max(0) as usize).min(MOST_ITEMS + 1);
        Some(std::iter::repeat_n(pool.span(0, row)?.start, count))
    })
}

fn flatten(batch: &Batch) -> Result<ArrayRef> {
    let outer = batch.arrays[0].as_list();
    let inner = outer.values().as_list();
    let lists = gather(inner.values(), batch.rows, |row| {
        let spans = span(outer, row).and_then(|places| {
            places
                .map(|place| span(inner, place))
                .collect::<Option<Vec<_>>>()
        });
        Ok(spans.map(|spans| spans.into_iter().flatten().map(Some)))
    })?;
    Ok(Arc::new(lists))
}

fn slice(batch: &Batch) -> Result<ArrayRef> {
    let lists = batch.arrays[0].as_list();
    let starts = batch.reader::<i64>(1)?;
    let counts = batch.reader::<i64>(2)?;
    let sliced = gather(lists.values(), batch.rows, |row| {
        let Some(((places, start), count)) =
            span(lists, row).zip(starts.get(row)).zip(counts.get(row))
        else {
            return Ok(None);
        };
        let skipped = usize::try_from(from_either_end(start, places.len())?).unwrap_or(usize::MAX);
        let count = usize::try_from(count)
            .map_err(|_| Error::usage("a slice cannot be of negative length"))?;
        Ok(Some(places.skip(skipped).take(count).map(Some)))
    })?;
    Ok(Arc::new(sliced))
}

fn distinct(keys: &Rows, places: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut seen = HashSet::new();
    places
        .filter(|place| seen.insert(keys.row(*place)))
        .collect()
}

/// The first array's items that the second has, or lacks, each once.
fn matched(batch: &Batch, is_wanted: bool) -> Result<ArrayRef> {
    let pool = Pool::new(batch, 2, 0)?;
    let keys = pool.keys()?;
    pool.arrays(batch.rows, |row| {
        let others: HashSet<_> = pool.span(1, row)?.map(|place| keys.row(place)).collect();
        let kept = pool
            .span(0, row)?
            .filter(|place| others.contains(&keys.row(*place)) == is_wanted);
        Some(distinct(&keys, kept))
    })
}

fn extreme(batch: &Batch, side: Ordering) -> Result<ArrayRef> {
    let pool = Pool::new(batch, 1, 0)?;
    let keys = pool.keys()?;
    pick(batch, &pool.items, |row| {
        let places = pool
            .span(0, row)
            .unwrap_or_default()
            .filter(|place| !pool.is_null(*place));
        Ok(places.reduce(|best, next| {
            if keys.row(next).cmp(&keys.row(best)) == side {
                next
            } else {
                best
            }
        }))
    })
}

/// Takes the items, their keys, and whether null keys come first.
fn sort_by(batch: &Batch) -> Result<ArrayRef> {
    let items = compact(batch.array(0)?.as_list())?;
    let key_lists = compact(batch.array(1)?.as_list())?;
    let keys = order_keys(key_lists.values())?;
    let nulls = key_lists.values().logical_nulls();
    let nulls_first = batch.reader::<bool>(2)?.get(0) == Some(true);

    let goes_last =
        |place: usize| !nulls_first && nulls.as_ref().is_some_and(|nulls| nulls.is_null(place));
    let sorted = gather(items.values(), batch.rows, |row| {
        Ok(span(&items, row).map(|places| {
            let mut places: Vec<usize> = places.collect();
            places.sort_by_key(|place| (goes_last(*place), keys.row(*place)));
            places.into_iter().map(Some)
        }))
    })?;
    Ok(Arc::new(sorted))
}

/// A null item is left out, unless there is text to stand for it.
fn join(batch: &Batch) -> Result<ArrayRef> {
    let lists = batch.arrays[0].as_list();
    let items = lists.values().as_string_view();
    let separators = batch.reader::<&str>(1)?;
    let fillers = batch.reader::<&str>(2)?;
    batch.each_row(|row| {
        let text = |place| {
            items
                .is_valid(place)
                .then(|| items.value(place))
                .or(fillers.get(row))
        };
        let texts: Vec<&str> = span(lists, row)?.filter_map(text).collect();
        Some(texts.join(separators.get(row)?))
    })
}

/// Structs of the items at each place, with null for an array that has ended.
fn zip(batch: &Batch) -> Result<ArrayRef> {
    let all: Vec<_> = batch.arrays.iter().map(|array| array.as_list()).collect();
    let longest = |row| {
        all.iter()
            .try_fold(0, |most, lists| Some(span(lists, row)?.len().max(most)))
    };
    let mut padded = Vec::new();
    for lists in &all {
        padded.push(gather(lists.values(), batch.rows, |row| {
            let places = span(lists, row).unwrap_or_default().map(Some);
            Ok(longest(row).map(|length| places.chain(std::iter::repeat(None)).take(length)))
        })?);
    }

    let fields = padded.iter().map(|lists| lists.values().clone()).collect();
    let struct_type = batch.result.item().to_arrow(batch.zone);
    with_items(
        &padded[0],
        structs_of(&struct_type, fields, None, padded[0].values().len())?,
    )
}
