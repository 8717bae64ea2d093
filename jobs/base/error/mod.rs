//! The one error type. Its kinds follow what the caller does next, and each has an exit code.

mod library_text;

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use parquet::errors::ParquetError;
use serde::{Deserialize, Serialize};

pub use library_text::{s3_error_code, without_s3_reply, without_tree};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// A broken invariant of ours.
    Bug,
    /// The command line, pipeline or rules are wrong.
    Usage,
    /// A quality gate held the data back.
    Blocked,
    /// An input is missing or unreadable.
    Input,
    /// Storage, the cluster or a signal: safe to retry.
    Retry,
    /// A competing run committed first. It is safe to retry too, but nothing is wrong with the
    /// table.
    Conflict,
    /// Whoever read our output has stopped reading.
    ClosedPipe,
}

impl Kind {
    pub fn exit_code(self) -> u8 {
        match self {
            Kind::ClosedPipe => 0,
            Kind::Bug => 1,
            Kind::Usage => 2,
            Kind::Blocked => 3,
            Kind::Input => 4,
            Kind::Retry | Kind::Conflict => 75,
        }
    }
}

/// Serialisable, so that it keeps its kind on the way back from an executor.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Error {
    pub kind: Kind,
    pub message: String,
    /// Whether the message names an option of the source that would cure it.
    pub names_option: bool,
}

impl Error {
    pub fn new(kind: Kind, message: impl fmt::Display) -> Self {
        Error {
            kind,
            message: message.to_string(),
            names_option: false,
        }
    }

    pub fn bug(message: impl fmt::Display) -> Self {
        Self::new(Kind::Bug, message)
    }

    pub fn usage(message: impl fmt::Display) -> Self {
        Self::new(Kind::Usage, message)
    }

    pub fn input(message: impl fmt::Display) -> Self {
        Self::new(Kind::Input, message)
    }

    /// A file cannot be read as the options of its source now stand.
    pub fn needs_option(message: impl fmt::Display) -> Self {
        Error {
            names_option: true,
            ..Self::input(message)
        }
    }

    pub fn retry(message: impl fmt::Display) -> Self {
        Self::new(Kind::Retry, without_s3_reply(&message.to_string()))
    }

    /// A data file that a table's log lists is not there.
    pub fn lost_file(file: impl fmt::Display) -> Self {
        Self::input(format!(
            "the data file {file} is missing; put it back, or rebuild its table by running that \
             table's job with --full-refresh"
        ))
    }

    /// A data file has another size than its table's log says.
    pub fn damaged_file(file: impl fmt::Display) -> Self {
        Self::input(format!(
            "the data file {file} is damaged; put back a good copy, or rebuild its table by \
             running that table's job with --full-refresh"
        ))
    }

    /// Names the file or table in front of the message.
    pub fn at(self, place: impl fmt::Display) -> Self {
        let message = format!("{place}: {}", self.message);
        Error { message, ..self }
    }

    /// Our own error, if one travelled through a library inside `error`.
    pub fn inside(error: &(dyn std::error::Error + 'static)) -> Option<Error> {
        causes(error).find_map(as_our_error).cloned()
    }

    /// A failure while decoding a user's file: bad input, unless the storage beneath it failed.
    pub fn unreadable(error: impl std::error::Error + 'static) -> Self {
        Self::inside(&error).unwrap_or_else(|| Self::input(error))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::inside(&error).unwrap_or_else(|| Self::bug(error))
    }
}

impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        Self::inside(&error).unwrap_or_else(|| Self::bug(error))
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::inside(&error).unwrap_or_else(|| Self::bug(error))
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        if let Some(ours) = Self::inside(&error) {
            return ours;
        }
        if let Some(file) = library_text::missing_data_file(&error.to_string()) {
            return Self::lost_file(file);
        }
        if library_text::is_read_past_end(&error.to_string()) {
            return Self::input(
                "a data file has been cut short; `medallion status` names it, and running its \
                 table's job with --full-refresh rebuilds it",
            );
        }
        if causes(&error).any(is_from_storage) {
            return Self::retry(error);
        }

        match error.find_root() {
            DataFusionError::ResourcesExhausted(what) => Self::usage(format!(
                "out of memory; raise --memory-limit or lower --threads ({what})"
            )),
            DataFusionError::ParquetError(cause) => {
                if library_text::is_store_failure(&cause.to_string()) {
                    Self::retry(error)
                } else {
                    Self::input(error)
                }
            }
            // Users' SQL reaches corners of DataFusion that call a wrong argument an internal
            // error.
            DataFusionError::Internal(cause) => cannot_run_sql(cause),
            DataFusionError::ExecutionJoin(cause) => cannot_run_sql(cause),
            root => Self::usage(root.strip_backtrace()),
        }
    }
}

fn cannot_run_sql(cause: impl fmt::Display) -> Error {
    Error::usage(format!("DataFusion cannot run this SQL: {cause}"))
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        DataFusionError::External(Box::new(error))
    }
}

impl From<Error> for std::io::Error {
    fn from(error: Error) -> Self {
        std::io::Error::other(error)
    }
}

type DynError = dyn std::error::Error + 'static;

/// The error itself, then its source, and so on.
fn causes(error: &DynError) -> impl Iterator<Item = &DynError> {
    std::iter::successors(Some(error), |&cause| cause.source())
}

fn as_our_error(cause: &DynError) -> Option<&Error> {
    match cause.downcast_ref::<std::io::Error>() {
        // An I/O error's `source` skips the error that it carries.
        Some(io_error) => io_error.get_ref()?.downcast_ref(),
        None => cause.downcast_ref(),
    }
}

fn is_from_storage(cause: &DynError) -> bool {
    cause.is::<object_store::Error>() || cause.is::<std::io::Error>()
}

/// Runs a decoder of outside bytes, and turns a panic in it into an error of `kind`.
pub fn contain_panic<T>(kind: Kind, decode: impl FnOnce() -> Result<T>) -> Result<T> {
    let payload = match catch_unwind(AssertUnwindSafe(decode)) {
        Ok(result) => return result,
        Err(payload) => payload,
    };

    let what = match kind {
        Kind::Input => "the file is damaged",
        _ => "the work stopped unexpectedly",
    };
    let reason = panic_message(payload.as_ref()).unwrap_or("no reason given");
    Err(Error::new(kind, format!("{what} ({reason})")))
}

fn panic_message(payload: &(dyn Any + Send)) -> Option<&str> {
    match payload.downcast_ref::<String>() {
        Some(message) => Some(message),
        None => payload.downcast_ref::<&str>().copied(),
    }
}
