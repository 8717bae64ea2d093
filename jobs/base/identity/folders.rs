//! What the path of a source file says.

use indexmap::IndexMap;
use percent_encoding::percent_decode_str;

use crate::base::text::normalise;

/// By name, the value of each column that a `key=value` folder stands for.
pub type FolderColumns = IndexMap<String, Option<String>>;

pub fn folder_columns(path: &str) -> FolderColumns {
    let mut columns = FolderColumns::new();
    let Some((folders, _file_name)) = path.rsplit_once('/') else {
        return columns;
    };

    for (key, value) in folders
        .split('/')
        .filter_map(|folder| folder.split_once('='))
    {
        let name = normalise(&percent_decoded(key));
        if name.is_empty() {
            continue;
        }
        let is_null = matches!(value, "" | "__HIVE_DEFAULT_PARTITION__");
        columns.insert(name, (!is_null).then(|| percent_decoded(value)));
    }
    columns
}

/// Text that does not decode to UTF-8 stays as it is.
fn percent_decoded(text: &str) -> String {
    match percent_decode_str(text).decode_utf8() {
        Ok(decoded) => decoded.into_owned(),
        Err(_) => text.to_string(),
    }
}

pub fn base_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}
