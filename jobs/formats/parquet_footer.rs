//! Checks the schema in a Parquet footer before the library builds it. The library recurses and allocates as the
//! footer says, and neither a full stack nor a failed allocation can be caught.

use crate::base::error::{Error, Result};

/// A list takes two levels.
const MOST_LEVELS: usize = 200;

pub fn check_schema(footer: &[u8]) -> Result<()> {
    let damaged = || Error::input("the file is damaged: its schema cannot be read; fetch it again");
    let counts = child_counts(&mut Thrift(footer)).ok_or_else(damaged)?;
    // The children still to come in each open group.
    let mut open = Vec::new();
    for (index, children) in counts.iter().enumerate() {
        if *children >= (counts.len() - index) as u64 {
            return Err(damaged());
        }
        if let Some(left) = open.last_mut() {
            *left -= 1;
        }
        open.push(*children);
        if open.len() > MOST_LEVELS {
            return Err(Error::input(
                "its columns are nested deeper than any `limits.max_nesting` allows; flatten them",
            ));
        }
        while open.pop_if(|left| *left == 0).is_some() {}
    }
    Ok(())
}

/// The number of children of each schema element, depth first.
fn child_counts(footer: &mut Thrift) -> Option<Vec<u64>> {
    const SCHEMA: u64 = 2;
    const NUM_CHILDREN: u64 = 5;
    let mut counts = Vec::new();
    let mut field = 0;
    loop {
        let kind = footer.field(&mut field)??;
        if field == SCHEMA {
            break;
        }
        footer.skip(kind, 0)?;
    }
    for _ in 0..footer.list()?.1 {
        let (mut field, mut children) = (0, 0);
        while let Some(kind) = footer.field(&mut field)? {
            match field {
                NUM_CHILDREN => children = footer.varint()? >> 1,
                _ => footer.skip(kind, 0)?,
            }
        }
        counts.push(children);
    }
    Some(counts)
}

/// Just enough of Thrift's compact protocol to step over values. Each method gives nothing on bad bytes.
struct Thrift<'a>(&'a [u8]);

impl Thrift<'_> {
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn varint(&mut self) -> Option<u64> {
        let length = self.0.iter().take(10).position(|byte| *byte < 0x80)? + 1;
        Some(
            self.0
                .split_off(..length)?
                .iter()
                .rev()
                .fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)),
        )
    }

    /// Moves `id` on to the next field of a struct and gives its kind, unless the struct ends.
    fn field(&mut self, id: &mut u64) -> Option<Option<u8>> {
        let head = self.byte()?;
        if head & 0xf == 0 {
            return Some(None);
        }
        *id = if head >> 4 == 0 {
            self.varint()? >> 1
        } else {
            id.checked_add((head >> 4).into())?
        };
        Some(Some(head & 0xf))
    }

    /// The kind and number of a list's items.
    fn list(&mut self) -> Option<(u8, u64)> {
        let head = self.byte()?;
        Some((
            head & 0xf,
            if head >> 4 == 0xf {
                self.varint()?
            } else {
                (head >> 4).into()
            },
        ))
    }

    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        const BYTE: u8 = 3;
        let length = match kind {
            _ if depth > 16 => return None,
            // A boolean field is all in its head.
            1 | 2 => 0,
            BYTE => 1,
            4..=6 => self.varint().map(|_integer| 0)?,
            7 => size_of::<f64>(),
            8 => self.varint()? as usize,
            9 | 10 => {
                let (kind, items) = self.list()?;
                return (0..items).try_for_each(|_| self.skip(kind.max(BYTE), depth + 1));
            }
            12 => {
                while let Some(kind) = self.field(&mut 0)? {
                    self.skip(kind, depth + 1)?;
                }
                0
            }
            _ => return None,
        };
        self.0.split_off(..length).map(drop)
    }
}
