//! An object around one array of records, as in `{"page": 1, "data": [...]}`.

use super::{document, record};
use crate::base::error::Result;
use crate::base::text::shown;
use crate::formats::findings::SurveyNotes;
use crate::formats::text::window::Window;

/// The most JSON that is repeated in every row.
const LONGEST_REPEATED: usize = 1024;

pub struct JsonWrapper {
    /// Of the member that holds the records.
    pub position: usize,
    key: String,
    others: Vec<WrapperMember>,
}

struct WrapperMember {
    key: String,
    /// Nothing if it is too long to repeat in every row.
    json: Option<String>,
    is_array_of_records: bool,
    is_empty_array: bool,
}

/// The other members of a wrapper, as columns that are the same in every row.
#[derive(Default)]
pub struct ConstantColumns {
    pub names: Vec<String>,
    pub values: Vec<String>,
    pub notes: SurveyNotes,
}

impl JsonWrapper {
    /// Looks for a wrapper in a text whose next byte opens an object.
    pub fn find(window: &mut Window) -> Result<Option<JsonWrapper>> {
        let mut members = Vec::new();
        document::members(window, |window, key| {
            members.push(consume_member(window, key)?);
            window.limits.check_columns(members.len())
        })?;

        let is_whole_text = document::peek(window)?.is_none();
        if !is_whole_text {
            return Ok(None);
        }
        let Some(position) = position_of_records(&members) else {
            return Ok(None);
        };
        let key = members.remove(position).key;
        Ok(Some(JsonWrapper {
            position,
            key,
            others: members,
        }))
    }

    /// For one that holds no records.
    pub fn notes_when_empty(&self) -> SurveyNotes {
        let mut notes = SurveyNotes::default();
        if !self.others.is_empty() {
            let key = shown(&self.key);
            let reason = format!("{key} is empty, so the keys beside it would be in no row");
            notes.advise("records", "none", reason);
        }
        notes
    }

    pub fn constant_columns(&self) -> ConstantColumns {
        let mut constants = ConstantColumns::default();
        for WrapperMember { key, json, .. } in &self.others {
            if let Some(value) = json.as_deref().and_then(record::cell) {
                constants.names.push(format!("document_{key}"));
                constants.values.push(value.into_owned());
            } else {
                let key = shown(key);
                constants.notes.warn(format!(
                    "{key} is too long to repeat in each row, and is not loaded"
                ));
            }
        }

        let mut warning = format!("the rows are the elements of {}", shown(&self.key));
        if !constants.names.is_empty() {
            warning.push_str("; the keys beside it are the document_ columns");
        }
        constants.notes.warn(warning);
        constants
    }
}

/// Consumes the value of `key`. An array is taken an element at a time, as it may be huge.
fn consume_member(window: &mut Window, key: String) -> Result<WrapperMember> {
    let is_array = document::peek(window)? == Some(b'[');

    let mut json = Vec::new();
    let mut elements = 0_u64;
    let mut objects = 0_u64;
    document::elements(window, &mut |_, element| {
        if json.len() <= LONGEST_REPEATED {
            if elements > 0 {
                json.push(b',');
            }
            json.extend_from_slice(element);
        }
        elements += 1;
        objects += u64::from(element.starts_with(b"{"));
        Ok(())
    })?;

    let json = String::from_utf8(json)
        .ok()
        .filter(|json| json.len() <= LONGEST_REPEATED)
        .map(|json| if is_array { format!("[{json}]") } else { json });
    Ok(WrapperMember {
        key,
        json,
        is_array_of_records: is_array && objects * 2 > elements,
        is_empty_array: is_array && elements == 0,
    })
}

/// The one array of records, or without any, the one empty array that seems meant for them.
fn position_of_records(members: &[WrapperMember]) -> Option<usize> {
    const USUAL_KEYS: [&str; 6] = ["data", "records", "results", "rows", "items", "features"];

    let mut filled = Vec::new();
    let mut empty = Vec::new();
    for (position, member) in members.iter().enumerate() {
        let is_meant_for_records = members.len() == 1 || USUAL_KEYS.contains(&member.key.as_str());
        if member.is_array_of_records {
            filled.push(position);
        } else if member.is_empty_array && is_meant_for_records {
            empty.push(position);
        }
    }

    match (filled.as_slice(), empty.as_slice()) {
        ([position], _) | ([], [position]) => Some(*position),
        _ => None,
    }
}
