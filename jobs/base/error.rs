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
    /// Storage, the cluster or a signal: safe to retry.
    Retry,
    /// A competing run committed first. It is safe to retry too, but nothing is wrong with the table.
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
}

impl Error {
    pub fn new(kind: Kind, message: impl fmt::Display) -> Self {
        Error {
            kind,
            message: message.to_string(),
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

    pub fn retry(message: impl fmt::Display) -> Self {
        Self::new(Kind::Retry, without_s3_reply(&message.to_string()))
    }

    /// A data file that a table's log lists is not there.
    pub fn lost_file(file: impl fmt::Display) -> Self {
        Self::input(format!(
            "the data file {file} is missing; put it back, or rebuild its table by running that table's job with \
             --full-refresh"
        ))
    }

    /// Names the file or table in front of the message.
    pub fn at(self, place: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{place}: {}", self.message))
    }

    /// Our own error, if one travelled through a library inside `error`.
    pub fn inside(error: &(dyn std::error::Error + 'static)) -> Option<Error> {
        std::iter::successors(Some(error), |cause| cause.source()).find_map(|cause| {
            let carried = cause
                .downcast_ref::<std::io::Error>()
                .and_then(|io| io.get_ref());
            cause
                .downcast_ref::<Error>()
                .or_else(|| carried?.downcast_ref::<Error>())
                .cloned()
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
        let causes = || std::iter::successors(Some(first), |cause| cause.source());
        let from_storage =
            causes().any(|cause| cause.is::<object_store::Error>() || cause.is::<std::io::Error>());
        if let Some(file) = file_not_found(&error.to_string()) {
            return Self::lost_file(file);
        }
        match error.find_root() {
            _ if from_storage => Self::retry(error),
            DataFusionError::ResourcesExhausted(what) => Self::usage(format!(
                "out of memory; raise --memory-limit or lower --threads ({what})"
            )),
            // A failed read of a footer arrives as text.
            DataFusionError::ParquetError(cause)
                if cause.to_string().contains("Object Store error") =>
            {
                Self::retry(error)
            }
            DataFusionError::ParquetError(_) => Self::input(error),
            // Users' SQL reaches corners of DataFusion that call a wrong argument an internal error.
            DataFusionError::Internal(cause) => {
                Self::usage(format!("DataFusion cannot run this SQL: {cause}"))
            }
            DataFusionError::ExecutionJoin(cause) => {
                Self::usage(format!("DataFusion cannot run this SQL: {cause}"))
            }
            root => Self::usage(root.strip_backtrace()),
        }
    }
}

/// The Parquet reader passes on the store's error only as text.
fn file_not_found(message: &str) -> Option<&str> {
    let (_, rest) = message.split_once("Object at location ")?;
    rest.split_once(" not found")
        .map(|(file, _)| file)
        .filter(|file| file.ends_with(".parquet"))
}

/// The `<Code>` in an S3 server's reply.
pub fn s3_error_code(reply: &str) -> Option<&str> {
    Some(reply.split_once("<Code>")?.1.split_once("</Code>")?.0)
}

/// Cuts an S3 server's reply down to its code, as the rest repeats the request and its credentials.
pub fn without_s3_reply(message: &str) -> String {
    let start = message.find("<?xml").or(message.find("<Error>"));
    match start.zip(s3_error_code(message)) {
        Some((start, code)) => format!("{}{code}", &message[..start]),
        None => message.into(),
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
        let text = payload
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(payload.downcast_ref::<&str>().copied());
        let what = if kind == Kind::Input {
            "the file is damaged"
        } else {
            "the work stopped unexpectedly"
        };
        Err(Error::new(
            kind,
            format!("{what} ({})", text.unwrap_or("no reason given")),
        ))
    })
}
