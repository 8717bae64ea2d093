//! Bytes and numbers as text: hexadecimal, base 64 and character sets.

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::prelude::*;
use crate::base::text::from_hex;

pub const FUNCTIONS: &[Function] = &[
    kernel("hex(long) -> string", |batch| {
        batch.map1(|number: i64| format!("{number:X}"))
    }),
    kernel("hex(binary) -> string", |batch| {
        batch.map1(hex::encode_upper::<&[u8]>)
    }),
    sql("hex(text string)", "hex(binary(text))"),
    kernel("unhex(string) -> binary", |batch| {
        batch.map1(|digits| from_hex(digits).map(Vec::into_boxed_slice))
    }),
    kernel("bin(long) -> string", |batch| {
        batch.map1(|number: i64| format!("{number:b}"))
    }),
    kernel("conv(string, int, int) -> string", |batch| {
        batch.map3(convert_base)
    }),
    kernel("base64(binary) -> string", |batch| batch.map1(to_base64)),
    kernel("unbase64(string) -> binary", |batch| {
        batch.map1(|text| from_base64(text, |c| c == '=' || is_base64(c)))
    }),
    sql("to_binary(text string)", "to_binary(text, 'hex')"),
    kernel("to_binary(string, string) -> binary", to_binary),
    trying("try_to_binary(string, string...)", "to_binary"),
    kernel("encode(string, string) -> binary", |batch| {
        let mut charsets = Remembered::of_argument(batch, 1, Charset::named)?;
        batch.map2(|text, name| charsets.get(name)?.encode(text))
    }),
    kernel("decode(binary, string) -> string", |batch| {
        let mut charsets = Remembered::of_argument(batch, 1, Charset::named)?;
        batch.map2(|bytes, name| charsets.get(name)?.decode(bytes))
    }),
];

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_allow_trailing_bits(true)
        .with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// Reads as many digits as it can. A negative `to` keeps the sign; else numbers wrap at 64 bits.
fn convert_base(text: &str, from: i64, to: i64) -> Result<Option<String>> {
    let text = text.trim_matches(' ');
    if text.is_empty() || !(2..=36).contains(&from) || !(2..=36).contains(&to.abs()) {
        return Ok(None);
    }
    let unsigned = text.strip_prefix('-');
    let mut number: u64 = 0;
    for digit in unsigned
        .unwrap_or(text)
        .chars()
        .map_while(|c| c.to_digit(from as u32))
    {
        let next = number
            .checked_mul(from as u64)
            .and_then(|own| own.checked_add(digit.into()));
        number = next.ok_or_else(|| overflow("64 bits"))?;
    }

    let has_top_bit = (number as i64) < 0;
    let is_negative = to < 0 && (unsigned.is_some() || has_top_bit);
    number = match (unsigned.is_some(), to > 0, has_top_bit) {
        (true, true, true) => u64::MAX,
        (true, true, false) | (_, false, true) => number.wrapping_neg(),
        _ => number,
    };
    let base = to.unsigned_abs();
    let rests = std::iter::successors(Some(number), |rest| {
        Some(rest / base).filter(|next| *next > 0)
    });
    let mut digits: Vec<char> = rests
        .filter_map(|rest| char::from_digit((rest % base) as u32, base as u32))
        .collect();
    digits.extend(is_negative.then_some('-'));
    Ok(Some(digits.iter().rev().collect::<String>().to_uppercase()))
}

/// In lines of 76 characters, as in mail.
fn to_base64(bytes: &[u8]) -> String {
    let lines: Vec<String> = bytes.chunks(57).map(|line| BASE64.encode(line)).collect();
    lines.join("\r\n")
}

pub fn unbroken_base64(bytes: &[u8]) -> String {
    BASE64.encode(bytes)
}

fn is_base64(character: char) -> bool {
    character.is_ascii_alphanumeric() || "+/".contains(character)
}

pub fn from_base64(text: &str, is_kept: fn(char) -> bool) -> Result<Box<[u8]>> {
    let kept: String = text
        .chars()
        .filter(|character| is_kept(*character))
        .collect();
    let bytes = BASE64
        .decode(kept)
        .map_err(|_| Error::usage(format!("{} is not base 64", shown(text))))?;
    Ok(bytes.into())
}

fn to_binary(batch: &Batch) -> Result<ArrayRef> {
    let read = |text: &str, format: &str| match format.to_lowercase().as_str() {
        "hex" => from_hex(text)
            .map(Into::into)
            .ok_or_else(|| Error::usage(format!("{} is not hexadecimal", shown(text)))),
        "base64" => from_base64(text, |character| !character.is_whitespace()),
        "utf-8" | "utf8" => Ok(text.as_bytes().into()),
        _ => Err(Error::usage("to_binary reads `hex`, `base64` or `utf-8`")),
    };
    batch.check_constant(1, |format| read("", format))?;
    batch.map2(read)
}

#[derive(Clone, Copy)]
enum Charset {
    Utf8,
    /// One byte a character, up to this one.
    Narrow(char),
    Utf16 {
        is_big_endian: bool,
        has_mark: bool,
    },
}

impl Charset {
    fn named(name: &str) -> Result<Charset> {
        Ok(match name.to_uppercase().as_str() {
            "UTF-8" => Charset::Utf8,
            "US-ASCII" => Charset::Narrow('\u{7f}'),
            "ISO-8859-1" => Charset::Narrow('\u{ff}'),
            own @ ("UTF-16" | "UTF-16BE" | "UTF-16LE") => Charset::Utf16 {
                is_big_endian: own != "UTF-16LE",
                has_mark: own == "UTF-16",
            },
            _ => {
                return Err(Error::usage(format!(
                    "the character set {} is not supported; use UTF-8, UTF-16, US-ASCII or \
                     ISO-8859-1",
                    shown(name)
                )));
            }
        })
    }

    fn encode(self, text: &str) -> Result<Box<[u8]>> {
        match self {
            Charset::Utf8 => Ok(text.as_bytes().into()),
            Charset::Narrow(last) if text.chars().all(|own| own <= last) => {
                Ok(text.chars().map(|own| own as u8).collect())
            }
            Charset::Narrow(_) => Err(Error::usage(format!(
                "{} does not fit that character set",
                shown(text)
            ))),
            Charset::Utf16 {
                is_big_endian,
                has_mark,
            } => {
                let mark = (has_mark && !text.is_empty()).then_some(0xFEFF);
                let bytes = if is_big_endian {
                    u16::to_be_bytes
                } else {
                    u16::to_le_bytes
                };
                Ok(mark
                    .into_iter()
                    .chain(text.encode_utf16())
                    .flat_map(bytes)
                    .collect())
            }
        }
    }

    fn decode(self, bytes: &[u8]) -> Result<String> {
        let text = match self {
            Charset::Utf8 => String::from_utf8(bytes.into()).ok(),
            Charset::Narrow(last) => bytes
                .iter()
                .map(|byte| Some(char::from(*byte)).filter(|own| *own <= last))
                .collect(),
            Charset::Utf16 {
                is_big_endian,
                has_mark,
            } => {
                let unmarked = if is_big_endian { UTF_16BE } else { UTF_16LE };
                let (encoding, skipped) = Encoding::for_bom(bytes)
                    .filter(|_| has_mark)
                    .unwrap_or((unmarked, 0));
                let text =
                    encoding.decode_without_bom_handling_and_without_replacement(&bytes[skipped..]);
                text.map(Into::into)
            }
        };
        text.ok_or_else(|| Error::usage("these bytes are no text in that character set"))
    }
}
