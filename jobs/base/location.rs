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

    fn root() -> Location {
        Location::Local("/".into())
    }

    /// What a user's `path` means when it is written in the folder `self`.
    pub fn resolve(&self, path: &str) -> Result<Location> {
        match split_scheme(path) {
            Some(("s3" | "s3a", rest)) => parse_s3(rest),
            Some(("http" | "https", _)) => parse_web(path),
            Some(("file", rest)) => Ok(Location::root().join(rest)),
            Some((other, _)) => Err(Error::usage(format!(
                "{other}:// is not supported; use a path, s3:// or https://"
            ))),
            None if path.starts_with('/') => Ok(Location::root().join(path)),
            None => Ok(self.join(path)),
        }
    }

    pub fn join(&self, relative: &str) -> Location {
        match self {
            Location::Local(folder) => Location::Local(join_path(folder, relative)),
            Location::S3 { bucket, key } => Location::S3 {
                bucket: bucket.clone(),
                key: join_key(key, relative),
            },
            Location::Web(url) => {
                Location::Web(join_url(url, relative).unwrap_or_else(|| url.clone()))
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
        let full_name = self.full_name();
        full_name.rsplit('/').next().unwrap_or_default().to_string()
    }

    /// The path from `folder` to here, or the full name when this is not inside it.
    pub fn relative_to(&self, folder: &Location) -> String {
        self.path_inside(folder).unwrap_or_else(|| self.full_name())
    }

    /// A folder is within itself.
    pub fn is_within(&self, folder: &Location) -> bool {
        // `relative_to` gives the full name of what lies outside.
        self == folder || self.relative_to(folder) != self.full_name()
    }

    /// Like `relative_to`, climbing with `..` where need be.
    pub fn climbing_from(&self, folder: &Location) -> String {
        let mut ancestor = folder.clone();
        let mut climb = String::new();
        loop {
            if let Some(path) = self.path_inside(&ancestor) {
                return climb + &path;
            }
            let parent = ancestor.parent();
            if parent == ancestor {
                return self.full_name();
            }
            ancestor = parent;
            climb += "../";
        }
    }

    fn path_inside(&self, folder: &Location) -> Option<String> {
        let own_name = self.full_name();
        let folder_name = folder.full_name();
        let rest = own_name.strip_prefix(folder_name.trim_end_matches('/'))?;
        rest.strip_prefix('/').map(str::to_string)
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
        let url = match self {
            Location::Local(path) => Url::from_directory_path(real_path(path)).ok(),
            Location::S3 { bucket, key } => s3_folder_url(bucket, key),
            Location::Web(_) => None,
        };
        url.ok_or_else(|| {
            Error::usage(format!(
                "{self} cannot hold a Delta table; use a folder or s3://"
            ))
        })
    }
}

/// As short as it can be from the working directory.
impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Location::working_directory() {
            Ok(here) if here != Location::root() => f.write_str(&self.relative_to(&here)),
            _ => f.write_str(&self.full_name()),
        }
    }
}

/// The scheme and what follows its `://`.
fn split_scheme(path: &str) -> Option<(&str, &str)> {
    path.split_once("://")
        .filter(|(scheme, _)| scheme.chars().all(|c| c.is_ascii_alphanumeric()))
}

fn parse_s3(bucket_and_key: &str) -> Result<Location> {
    let (bucket, key) = bucket_and_key
        .split_once('/')
        .unwrap_or((bucket_and_key, ""));
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    if bucket.is_empty() || !bucket.chars().all(is_allowed) {
        return Err(Error::usage(
            "write an S3 location as s3://bucket/key, with no credentials in it",
        ));
    }
    Ok(Location::S3 {
        bucket: bucket.into(),
        key: join_key("", key),
    })
}

fn parse_web(text: &str) -> Result<Location> {
    let url = Url::parse(text).map_err(|error| Error::usage(format!("not a URL: {error}")))?;
    Ok(Location::Web(url.into()))
}

/// The parts of a relative path that lead somewhere.
fn path_steps(relative: &str) -> impl Iterator<Item = &str> {
    relative
        .split('/')
        .filter(|part| !matches!(*part, "" | "."))
}

fn key_parts(key: &str) -> impl Iterator<Item = &str> {
    key.split('/').filter(|part| !part.is_empty())
}

fn join_path(folder: &Path, relative: &str) -> PathBuf {
    let mut path = folder.to_path_buf();
    for step in path_steps(relative) {
        // Above a symbolic link, `..` is not the folder that the path's text suggests.
        let ends_in_name = matches!(path.components().next_back(), Some(Component::Normal(_)));
        if step == ".." && ends_in_name && !path.is_symlink() {
            path.pop();
        } else {
            path.push(step);
        }
    }
    path
}

fn join_key(key: &str, relative: &str) -> String {
    let mut parts: Vec<&str> = key_parts(key).collect();
    for step in path_steps(relative) {
        if step == ".." {
            parts.pop();
        } else {
            parts.push(step);
        }
    }
    parts.join("/")
}

fn join_url(url: &str, relative: &str) -> Option<String> {
    let folder = Url::parse(&format!("{}/", url.trim_end_matches('/'))).ok()?;
    folder.join(relative).ok().map(String::from)
}

fn s3_folder_url(bucket: &str, key: &str) -> Option<Url> {
    let mut url = Url::parse(&format!("s3://{bucket}/")).ok()?;
    // The empty last segment is the folder's closing slash.
    url.path_segments_mut()
        .ok()?
        .pop_if_empty()
        .extend(key_parts(key))
        .push("");
    Some(url)
}

/// URLs cannot hold the `..` that follows a symbolic link.
pub fn real_path(path: &Path) -> PathBuf {
    let climbs = path.components().any(|part| part == Component::ParentDir);
    if climbs && let Ok(real) = path.canonicalize() {
        return real;
    }
    path.into()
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
    enum SerialisedPath {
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
        Ok(match SerialisedPath::deserialize(deserializer)? {
            SerialisedPath::Text(text) => text.into(),
            SerialisedPath::Bytes(bytes) => OsString::from_vec(bytes).into(),
        })
    }
}
