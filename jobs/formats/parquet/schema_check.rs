//! Checks the schema in a Parquet footer before the library builds it. The library recurses and
//! allocates as the footer says, and neither a full stack nor a failed allocation can be caught.

use crate::base::error::{Error, Result};

/// A list takes two levels.
const MOST_LEVELS: usize = 200;

pub fn check_schema(footer: &[u8]) -> Result<()> {
    let damaged = || Error::input("the file is damaged: its schema cannot be read; fetch it again");
    let counts = child_counts(ThriftReader(footer)).ok_or_else(damaged)?;

    // The children still to come in each open group.
    let mut open = Vec::new();
    for (index, &children) in counts.iter().enumerate() {
        let later_elements = counts.len() - index - 1;
        if children > later_elements as u64 {
            return Err(damaged());
        }

        if let Some(left) = open.last_mut() {
            *left -= 1;
        }
        open.push(children);
        if open.len() > MOST_LEVELS {
            return Err(Error::needs_option(
                "its columns are nested deeper than any `limits.max_nesting` allows; flatten them",
            ));
        }

        while open.last() == Some(&0) {
            open.pop();
        }
    }
    Ok(())
}

/// The number of children of each schema element, depth first.
fn child_counts(mut footer: ThriftReader) -> Option<Vec<u64>> {
    skip_to_schema(&mut footer)?;
    let elements = footer.list()?;

    let mut counts = Vec::new();
    for _ in 0..elements.length {
        counts.push(children_of_element(&mut footer)?);
    }
    Some(counts)
}

/// Steps over the fields of `FileMetaData` that come before its schema.
fn skip_to_schema(footer: &mut ThriftReader) -> Option<()> {
    const SCHEMA: u64 = 2;

    let mut previous = 0;
    while let ThriftNext::Field { id, kind } = footer.next_field(previous)? {
        if id == SCHEMA {
            return Some(());
        }
        footer.skip(kind, 0)?;
        previous = id;
    }
    None
}

/// Steps over one `SchemaElement`.
fn children_of_element(footer: &mut ThriftReader) -> Option<u64> {
    const NUM_CHILDREN: u64 = 5;

    let mut children = 0;
    let mut previous = 0;
    while let ThriftNext::Field { id, kind } = footer.next_field(previous)? {
        if id == NUM_CHILDREN {
            children = footer.non_negative()?;
        } else {
            footer.skip(kind, 0)?;
        }
        previous = id;
    }
    Some(children)
}

// The kinds of value in Thrift's compact protocol.
const STOP: u8 = 0;
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const STRUCT: u8 = 12;

enum ThriftNext {
    Field { id: u64, kind: u8 },
    EndOfStruct,
}

struct ThriftList {
    item_kind: u8,
    length: u64,
}

/// Just enough of Thrift's compact protocol to step over values. Each method gives nothing on bad
/// bytes.
struct ThriftReader<'a>(&'a [u8]);

impl ThriftReader<'_> {
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn varint(&mut self) -> Option<u64> {
        let last = self.0.iter().take(10).position(|byte| *byte < 0x80)?;
        let mut value = 0;
        for byte in self.0.split_off(..=last)?.iter().rev() {
            value = value << 7 | u64::from(byte & 0x7f);
        }
        Some(value)
    }

    /// A zigzag integer, less the lowest bit, which is its sign.
    fn non_negative(&mut self) -> Option<u64> {
        Some(self.varint()? >> 1)
    }

    /// An id is mostly written as the step from the `previous` one in its struct.
    fn next_field(&mut self, previous: u64) -> Option<ThriftNext> {
        let head = self.byte()?;
        let kind = head & 0xf;
        if kind == STOP {
            return Some(ThriftNext::EndOfStruct);
        }

        let id = match head >> 4 {
            0 => self.non_negative()?,
            step => previous.checked_add(step.into())?,
        };
        Some(ThriftNext::Field { id, kind })
    }

    fn list(&mut self) -> Option<ThriftList> {
        let head = self.byte()?;
        let length = match head >> 4 {
            0xf => self.varint()?,
            short => short.into(),
        };
        Some(ThriftList {
            item_kind: head & 0xf,
            length,
        })
    }

    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        const MOST_DEPTH: usize = 16;

        if depth > MOST_DEPTH {
            return None;
        }
        match kind {
            // A boolean field is all in its head.
            TRUE | FALSE => Some(()),
            BYTE => self.skip_bytes(1),
            I16 | I32 | I64 => self.varint().map(|_integer| ()),
            DOUBLE => self.skip_bytes(size_of::<f64>()),
            BINARY => {
                let length = self.varint()?;
                self.skip_bytes(length as usize)
            }
            LIST | SET => self.skip_list(depth),
            STRUCT => self.skip_struct(depth),
            _ => None,
        }
    }

    fn skip_bytes(&mut self, length: usize) -> Option<()> {
        self.0 = self.0.get(length..)?;
        Some(())
    }

    fn skip_list(&mut self, depth: usize) -> Option<()> {
        let list = self.list()?;
        // A boolean in a list takes a byte.
        let item_kind = list.item_kind.max(BYTE);
        for _ in 0..list.length {
            self.skip(item_kind, depth + 1)?;
        }
        Some(())
    }

    fn skip_struct(&mut self, depth: usize) -> Option<()> {
        while let ThriftNext::Field { kind, .. } = self.next_field(0)? {
            self.skip(kind, depth + 1)?;
        }
        Some(())
    }
}
