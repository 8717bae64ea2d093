//! Where rows come from: which source, and which row of it.

mod folders;
mod row;
mod source;

pub use self::folders::{FolderColumns, base_name, folder_columns};
pub use self::row::{ROW_DIGEST, ROW_POSITION, RowIdentity, source_item_type};
pub use self::source::{SourceId, as_columns, as_optional_columns};
