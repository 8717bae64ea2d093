//! Whether text is an email address, a UUID, a URL or an IP address.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};
use uuid::fmt::Hyphenated;

use super::udf::{CallArguments, SqlFunction};
use crate::base::error::{Error, Result};

/// `has_format('email', text)`.
#[derive(Debug, Serialize, Deserialize)]
pub struct HasFormat;

impl SqlFunction for HasFormat {
    const NAME: &'static str = "has_format";

    fn argument_count(&self) -> usize {
        2
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn evaluate(&self, arguments: &CallArguments) -> Result<ArrayRef> {
        let fits: fn(&str) -> bool = match arguments.leading_name()?.as_str() {
            "email" => is_email,
            "uuid" => |text| text.parse::<Hyphenated>().is_ok(),
            "url" => is_url,
            "ipv4" => |text| text.parse::<Ipv4Addr>().is_ok(),
            "ipv6" => |text| text.parse::<Ipv6Addr>().is_ok(),
            other => return Err(Error::usage(format!("has_format() knows no `{other}`"))),
        };
        Ok(Arc::new(BooleanArray::from_unary(
            &arguments.texts(1)?,
            fits,
        )))
    }
}

/// RFC 5322's dot-atom, in any script, at a domain of two labels or more.
fn is_email(text: &str) -> bool {
    let Some((local, domain)) = text.rsplit_once('@') else {
        return false;
    };
    let is_atom = |atom: &str| {
        let is_allowed = |c: char| c.is_alphanumeric() || "!#$%&'*+-/=?^_`{|}~".contains(c);
        !atom.is_empty() && atom.chars().all(is_allowed)
    };
    let is_label = |label: &str| {
        let has_dash_at_end = label.starts_with('-') || label.ends_with('-');
        let is_allowed = |c: char| c.is_alphanumeric() || c == '-';
        !label.is_empty() && !has_dash_at_end && label.chars().all(is_allowed)
    };
    local.split('.').all(is_atom) && domain.contains('.') && domain.split('.').all(is_label)
}

/// With a scheme and a host. The parser would mend spaces and missing slashes, as browsers do.
fn is_url(text: &str) -> bool {
    let has_space = text.contains(|c: char| c.is_whitespace() || c.is_control());
    let after_scheme = text.split_once(':').map_or("", |(_, rest)| rest);
    let has_two_slashes = after_scheme.starts_with("//") && !after_scheme.starts_with("///");
    !has_space && has_two_slashes && url::Url::parse(text).is_ok_and(|url| url.has_host())
}
