//! Hashes and digests. Keys that were made in Spark must come out the same here.

use datafusion::functions::crypto;
use datafusion_spark::function::hash as library;
use twox_hash::XxHash64;

use super::prelude::*;
use crate::engine::spark::kernels::batch::Reader;
use crate::engine::spark::kernels::columns::Input;
use crate::engine::spark::kernels::nested::{span, with_normal_floats};

pub const FUNCTIONS: &[Function] = &[
    kernel("md5(binary) -> string", |batch| {
        batch.delegate(crypto::md5())
    }),
    kernel("sha1(binary) -> string", |batch| {
        batch.delegate(library::sha1())
    }),
    alias("sha", "sha1"),
    kernel("sha2(binary, int) -> string", |batch| {
        batch.delegate(library::sha2())
    }),
    kernel("crc32(binary) -> long", |batch| {
        batch.delegate(library::crc32())
    }),
    kernel("hash(any, any...) -> int", |batch| {
        hash_rows(batch, |bytes, seed| murmur3(bytes, seed as u32).into())
    }),
    kernel("xxhash64(any, any...) -> long", |batch| {
        hash_rows(batch, |bytes, seed| {
            XxHash64::oneshot(seed as u64, bytes) as i64
        })
    }),
];

const SEED: i64 = 42;

type HashBytes = fn(&[u8], i64) -> i64;
/// Takes a row and the hash so far, which a null leaves as it is.
type HashValue<'a> = Box<dyn Fn(usize, i64) -> i64 + 'a>;

fn hash_rows(batch: &Batch, hash: HashBytes) -> Result<ArrayRef> {
    let arrays = (0..batch.arrays.len()).map(|index| with_normal_floats(&batch.array(index)?));
    let arrays: Vec<ArrayRef> = arrays.collect::<Result<_>>()?;
    let columns = hashers(arrays.iter().zip(batch.types), hash)?;
    batch.each_row(|row| {
        columns
            .iter()
            .fold(SEED, |so_far, column| column(row, so_far))
    })
}

fn hashers<'a>(
    columns: impl Iterator<Item = (&'a ArrayRef, &'a SparkType)>,
    hash: HashBytes,
) -> Result<Vec<HashValue<'a>>> {
    columns
        .map(|(values, data_type)| hasher(values, data_type, hash))
        .collect()
}

fn of_bytes<'a, T: Input<'a> + 'a, B: AsRef<[u8]>>(
    values: &'a ArrayRef,
    hash: HashBytes,
    bytes: impl Fn(T) -> B + 'a,
) -> Result<HashValue<'a>> {
    let reader = Reader::<T>::new(values)?;
    Ok(Box::new(move |row, seed| {
        reader
            .get(row)
            .map_or(seed, |value| hash(bytes(value).as_ref(), seed))
    }))
}

fn hasher<'a>(
    values: &'a ArrayRef,
    data_type: &'a SparkType,
    hash: HashBytes,
) -> Result<HashValue<'a>> {
    use SparkType::*;
    match data_type {
        Void => Ok(Box::new(|_, seed| seed)),
        Boolean | Byte | Short | Int | Date | YearMonth(_) => {
            of_bytes(values, hash, |own: i64| (own as i32).to_le_bytes())
        }
        Long | Timestamp | TimestampNtz | DayTime(_) => of_bytes(values, hash, i64::to_le_bytes),
        Float => of_bytes(values, hash, |own: f64| (own as f32).to_le_bytes()),
        Double => of_bytes(values, hash, f64::to_le_bytes),
        Decimal(..=18, _) => of_bytes(values, hash, |digits: i128| (digits as i64).to_le_bytes()),
        Decimal(..) => of_bytes(values, hash, shortest_bytes),
        Text => of_bytes(values, hash, str::as_bytes),
        Binary => of_bytes(values, hash, |bytes: &[u8]| bytes),
        Array(item) => {
            let lists = values.as_list();
            let items = hasher(lists.values(), item, hash)?;
            Ok(Box::new(move |row, seed| {
                span(lists, row)
                    .unwrap_or_default()
                    .fold(seed, |so_far, place| items(place, so_far))
            }))
        }
        Struct(fields) => {
            let types = fields.iter().map(|(_, own)| own);
            let columns = hashers(values.as_struct().columns().iter().zip(types), hash)?;
            Ok(Box::new(move |row, seed| match values.is_valid(row) {
                true => columns
                    .iter()
                    .fold(seed, |so_far, column| column(row, so_far)),
                false => seed,
            }))
        }
        Map(..) | Calendar => Err(Error::usage(format!("a {data_type} cannot be hashed"))),
    }
}

/// In two's complement, the highest first, as Java's `BigInteger` gives them.
fn shortest_bytes(digits: i128) -> Vec<u8> {
    let sign_bits = if digits < 0 {
        digits.leading_ones()
    } else {
        digits.leading_zeros()
    };
    digits.to_be_bytes()[(sign_bits as usize - 1) / 8..].to_vec()
}

/// Spark's own kind: it mixes each byte of the tail as a word of its own, with its sign.
fn murmur3(bytes: &[u8], seed: u32) -> i32 {
    let (words, tail) = bytes.as_chunks();
    let words = words.iter().map(|word| u32::from_le_bytes(*word));
    let mut hash = seed;
    for word in words.chain(tail.iter().map(|byte| *byte as i8 as u32)) {
        hash ^= word
            .wrapping_mul(0xcc9e_2d51)
            .rotate_left(15)
            .wrapping_mul(0x1b87_3593);
        hash = hash
            .rotate_left(13)
            .wrapping_mul(5)
            .wrapping_add(0xe654_6b64);
    }

    hash ^= bytes.len() as u32;
    hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
    hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
    (hash ^ hash >> 16) as i32
}
