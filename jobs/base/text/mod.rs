//! Names and quoting: everything that keeps users' text as text.

mod column_names;
mod digest;
mod escapes;
mod hiding;
mod mentions;
mod messages;
mod secrets;
mod sql;
mod suggestions;

pub use column_names::{names_a_birth, normalise, normalise_header};
pub use digest::{file_name_part, fingerprint, from_hex};
pub use escapes::without_escapes;
pub use hiding::{HIDDEN, without_values};
pub use mentions::{Mentions, TELLING_BYTES, is_word_boundary};
pub use messages::{counted, grouped, printable, shell_word, shown};
pub use secrets::redact;
pub use sql::{check_sql_size, sql_name, sql_names, sql_text};
pub use suggestions::{nearest, slip_for, unknown};
