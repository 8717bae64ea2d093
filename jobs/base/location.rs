//! Where a file or folder is: on this machine, on S3 or on the web.

use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};
use url::Url;

use crate::base::error::{Error, Result};

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Location {
    /// Always absolute, so that it means the same to an executor.
    Local(#[serde(with = "any_path")] PathBuf),
    S3 {
        bucket: String,
        key: String,
    },
    Web(String),
}

impl Location {
    pub fn working_directory() -> Result<Location> {
        let folder = std::env::current_dir()
            .map_err(|error| Error::usage(format!("no working directory: {error}")))?;
        Ok(Location::Local(folder))
    }

    /// What a user's `path` means when it is written in the folder `self`.
    pub fn resolve(&self, path: &str) -> Result<Location> {
        let scheme = path
            .split_once("://")
            .filter(|(scheme, _)| scheme.chars().all(|c| c.is_ascii_alphanumeric()));
        match scheme {
            Some(("s3" | "s3a", rest)) => {
                let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
                if bucket.is_empty()
                    || !bucket
                        .chars()
                        .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
                {
                    return Err(Error::usage(
                        "write an S3 location as s3://bucket/key, with no credentials in it",
                    ));
                }
                Ok(Location::S3 {
                    bucket: bucket.into(),
                    key: String::new(),
                }
                .join(key))
            }
            Some(("http" | "https", _)) => Ok(Location::Web(
                Url::parse(path)
                    .map_err(|error| Error::usage(format!("not a URL: {error}")))?
                    .into(),
            )),
            Some(("file", rest)) => Ok(Location::Local("/".into()).join(rest)),
            Some((other, _)) => Err(Error::usage(format!(
                "{other}:// is not supported; use a path, s3:// or https://"
            ))),
            None if path.starts_with('/') => Ok(Location::Local("/".into()).join(path)),
            None => Ok(self.join(path)),
        }
    }

    pub fn join(&self, relative: &str) -> Location {
        let parts = relative
            .split('/')
            .filter(|part| !matches!(*part, "" | "."));
        match self {
            Location::Local(folder) => {
                Location::Local(parts.fold(folder.clone(), |mut path, part| {
                    // Above a symbolic link, `..` is not the folder that the path's text suggests.
                    let is_plain =
                        matches!(path.components().next_back(), Some(Component::Normal(_)));
                    if part == ".." && is_plain && !path.is_symlink() {
                        path.pop();
                    } else {
                        path.push(part);
                    }
                    path
                }))
            }
            Location::S3 { bucket, key } => {
                let mut kept: Vec<&str> = key.split('/').filter(|part| !part.is_empty()).collect();
                for part in parts {
                    match part {
                        ".." => drop(kept.pop()),
                        _ => kept.push(part),
                    }
                }
                Location::S3 {
                    bucket: bucket.clone(),
                    key: kept.join("/"),
                }
            }
            Location::Web(url) => {
                let joined = Url::parse(&format!("{}/", url.trim_end_matches('/')))
                    .and_then(|base| base.join(relative));
                Location::Web(joined.map_or_else(|_| url.clone(), String::from))
            }
        }
    }

    pub fn parent(&self) -> Location {
        match self {
            Location::Local(path) => Location::Local(path.parent().unwrap_or(path).into()),
            _ => self.join(".."),
        }
    }

    pub fn file_name(&self) -> String {
        self.full_name()
            .rsplit('/')
            .next()
            .unwrap_or_default()
            .to_string()
    }

    /// The path from `folder` to here, or the full name when they lie far apart.
    pub fn relative_to(&self, folder: &Location) -> String {
        let (own, base) = (self.full_name(), folder.full_name());
        let inside = own
            .strip_prefix(base.trim_end_matches('/'))
            .and_then(|rest| rest.strip_prefix('/'));
        inside.map_or_else(|| own.clone(), str::to_string)
    }

    /// Like `relative_to`, climbing with `..` where need be.
    pub fn climbing_from(&self, folder: &Location) -> String {
        let ancestors = std::iter::successors(Some(folder.clone()), |below| {
            Some(below.parent()).filter(|above| above != below)
        });
        let mut paths = ancestors
            .map(|ancestor| self.relative_to(&ancestor))
            .enumerate();
        paths
            .find(|(_, path)| *path != self.full_name())
            .map_or_else(
                || self.full_name(),
                |(levels, path)| "../".repeat(levels) + &path,
            )
    }

    /// A URL's password and query may be credentials, so they are no part of its name.
    pub fn full_name(&self) -> String {
        match self {
            Location::Local(path) => path_text(path),
            Location::S3 { bucket, key } => format!("s3://{bucket}/{key}"),
            Location::Web(url) => Url::parse(url)
                .map(|url| format!("{}{}", url.origin().ascii_serialization(), url.path()))
                .unwrap_or_default(),
        }
    }

    /// The URL of this folder.
    pub fn folder_url(&self) -> Result<Url> {
        let url =
            match self {
                Location::Local(path) => Url::from_directory_path(real_path(path)).ok(),
                Location::S3 { bucket, key } => Url::parse(&format!("s3://{bucket}/"))
                    .ok()
                    .and_then(|mut url| {
                        url.path_segments_mut()
                            .ok()?
                            .pop_if_empty()
                            .extend(key.split('/').filter(|part| !part.is_empty()))
                            .push("");
                        Some(url)
                    }),
                Location::Web(_) => None,
            };
        url.ok_or_else(|| {
            Error::usage(format!(
                "{self} cannot hold a Delta table; use a folder or s3://"
            ))
        })
    }
}

/// Bytes that are not UTF-8 are spelled `\xE9`, so that two files never share a name.
fn path_text(path: &Path) -> String {
    let mut text = String::new();
    for chunk in path.as_os_str().as_bytes().utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|byte| format!("\\x{byte:02X}")));
    }
    text
}

/// For `#[serde(with)]`: serde's own form refuses a path that is not UTF-8.
mod any_path {
    use std::ffi::OsString;
    use std::os::unix::ffi::{OsStrExt, OsStringExt};
    use std::path::{Path, PathBuf};

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Spelling {
        Text(String),
        Bytes(Vec<u8>),
    }

    pub fn serialize<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
        match path.to_str() {
            Some(text) => text.serialize(serializer),
            None => path.as_os_str().as_bytes().serialize(serializer),
        }
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<PathBuf, D::Error> {
        Ok(match Spelling::deserialize(deserializer)? {
            Spelling::Text(text) => text.into(),
            Spelling::Bytes(bytes) => OsString::from_vec(bytes).into(),
        })
    }
}

/// URLs cannot hold the `..` that follows a symbolic link.
pub fn real_path(path: &Path) -> PathBuf {
    let climbs = path.components().any(|part| part == Component::ParentDir);
    climbs
        .then(|| path.canonicalize().ok())
        .flatten()
        .unwrap_or_else(|| path.into())
}

/// As short as it can be from the working directory.
impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Location::working_directory() {
            Ok(here) if here != Location::Local("/".into()) => {
                f.write_str(&self.relative_to(&here))
            }
            _ => f.write_str(&self.full_name()),
        }
    }
}
