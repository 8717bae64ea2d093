//! The one error type. Its kinds follow what the caller does next, and each has an exit code.

use std::fmt;

use arrow::error::ArrowError;
use datafusion::error::DataFusionError;
use parquet::errors::ParquetError;
use serde::{Deserialize, Serialize};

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
    /// Storage, the cluster or a competing run: safe to retry.
    Retry,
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
            Kind::Retry => 75,
        }
    }
}

/// Serialisable, so that it keeps its kind on the way back from an executor.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Error {
    pub kind: Kind,
    pub message: String,
}

impl Error {
    pub fn new(kind: Kind, message: impl fmt::Display) -> Self {
        Error { kind, message: message.to_string() }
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

    pub fn retry(message: impl fmt::Display) -> Self {
        Self::new(Kind::Retry, message)
    }

    /// Names the file or table in front of the message.
    pub fn at(self, place: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{place}: {}", self.message))
    }

    /// Our own error, if one travelled through a library inside `error`.
    pub fn inside(error: &(dyn std::error::Error + 'static)) -> Option<Error> {
        std::iter::successors(Some(error), |cause| cause.source()).find_map(|cause| {
            let carried = cause.downcast_ref::<std::io::Error>().and_then(|io| io.get_ref());
            cause.downcast_ref::<Error>().or_else(|| carried?.downcast_ref::<Error>()).cloned()
        })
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
        let first: &(dyn std::error::Error + 'static) = &error;
        let from_storage = std::iter::successors(Some(first), |cause| cause.source())
            .any(|cause| cause.is::<object_store::Error>() || cause.is::<std::io::Error>());
        match error.find_root() {
            _ if from_storage => Self::retry(error),
            DataFusionError::ResourcesExhausted(what) => {
                Self::usage(format!("out of memory; raise --memory-limit or lower --threads ({what})"))
            }
            // A failed read of a footer arrives as text.
            DataFusionError::ParquetError(cause) if cause.to_string().contains("Object Store error") => {
                Self::retry(error)
            }
            DataFusionError::ParquetError(_) => Self::input(error),
            DataFusionError::Internal(_) | DataFusionError::ExecutionJoin(_) => Self::bug(error),
            root => Self::usage(root.strip_backtrace()),
        }
    }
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

/// Runs a decoder of outside bytes, and turns a panic in it into an error of `kind`.
pub fn contain_panic<T>(kind: Kind, decode: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(decode)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        let what = if kind == Kind::Input { "the file is damaged" } else { "the work stopped unexpectedly" };
        Err(Error::new(kind, format!("{what} ({})", text.unwrap_or("no reason given"))))
    })
}
