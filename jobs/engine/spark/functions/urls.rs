//! Functions of URLs. A part is given as it was written: nothing is decoded or tidied.

use std::sync::LazyLock;

use datafusion_spark::function::url as library;
use regex::{Captures, Regex};

use super::prelude::*;

pub const FUNCTIONS: &[Function] = &[
    kernel("url_encode(string) -> string", |batch| {
        batch.delegate(library::url_encode())
    }),
    kernel("url_decode(string) -> string", |batch| {
        batch.delegate(library::url_decode())
    }),
    kernel("try_url_decode(string) -> string", |batch| {
        batch.delegate(library::try_url_decode())
    }),
    kernel("parse_url(string!, string!) -> string", |batch| {
        batch.map2(part)
    }),
    sql(
        "parse_url(url string!, part string!, key string!)",
        "if(part = 'QUERY', get(regexp_extract_all(parse_url(url, part), concat('(?:&|^)', key, \
         '=([^&]*)')), 0), null)",
    ),
    trying("try_parse_url(string, string, string...)", "parse_url"),
];

/// With an authority and without. This is RFC 2396 as Java reads it: other letters than ASCII's may
/// stand unescaped.
static URLS: LazyLock<Result<[Regex; 2], regex::Error>> = LazyLock::new(|| {
    let text = |signs: &str| {
        format!(r"(?:[a-zA-Z0-9_!.~'()*,;$&+=@\-{signs}]|%[0-9a-fA-F]{{2}}|[^\x00-\x9f\p{{Z}}])")
    };
    let label = "[a-zA-Z0-9](?:[a-zA-Z0-9-]*[a-zA-Z0-9])?";
    let last_label = "[a-zA-Z](?:[a-zA-Z0-9-]*[a-zA-Z0-9])?";
    let octet = "(?:25[0-5]|2[0-4][0-9]|[01]?[0-9]?[0-9])";
    let host = format!(
        r"\[[0-9a-fA-F:.]+\]|{octet}(?:\.{octet}){{3}}|(?:(?:{label}\.)+{last_label}|{label})\.?"
    );
    let in_name = text(":");
    let in_path = text(":/");
    let anywhere = text(r":/?\[\]");

    let authority = format!(r"(?:(?<USERINFO>{in_name}*)@)?(?<HOST>{host})(?::[0-9]*)?|{in_name}*");
    let file = |path: String| {
        format!(r"(?<FILE>(?<PATH>{path})(?:\?(?<QUERY>{anywhere}*))?)(?:#(?<REF>{anywhere}*))?$")
    };
    let scheme = "^(?:(?<PROTOCOL>[a-zA-Z][a-zA-Z0-9+.-]*):)?";

    Ok([
        Regex::new(&format!(
            "{scheme}//(?<AUTHORITY>{authority}){}",
            file(format!("(?:/{in_path}*)?"))
        ))?,
        Regex::new(&format!("{scheme}{}", file(format!("{in_path}*"))))?,
    ])
});

fn part<'t>(url: &'t str, name: &str) -> Result<Option<&'t str>> {
    let forms = URLS.as_ref().map_err(Error::bug)?;
    let parts = forms.iter().find_map(|form| form.captures(url));
    let parts = parts.filter(is_valid).ok_or_else(|| {
        Error::usage(format!(
            "{} is no URL; try_parse_url gives null for it",
            shown(url)
        ))
    })?;

    // As in `mailto:ada@example.org`, which has no path.
    let is_opaque =
        text(&parts, "PROTOCOL").is_some_and(|scheme| !url[scheme.len() + 1..].starts_with('/'));
    Ok(match name {
        "PROTOCOL" | "REF" => text(&parts, name),
        _ if is_opaque => None,
        "AUTHORITY" => text(&parts, name).filter(|authority| !authority.is_empty()),
        "USERINFO" | "HOST" | "FILE" | "PATH" | "QUERY" => text(&parts, name),
        _ => None,
    })
}

fn text<'t>(parts: &Captures<'t>, name: &str) -> Option<&'t str> {
    parts.name(name).map(|part| part.as_str())
}

fn is_valid(parts: &Captures) -> bool {
    match text(parts, "PROTOCOL") {
        Some(scheme) => !matches!(&parts[0][scheme.len()..], ":" | "://"),
        // A colon in its first segment would end a scheme.
        None => text(parts, "PATH")
            .is_some_and(|path| !path.split('/').next().unwrap_or_default().contains(':')),
    }
}
