//! Keys that S3 allows and `object_store` does not, such as `a//b`. One of them would fail a whole
//! listing, so each is listed under a marked name, which cannot be read.

use std::sync::LazyLock;

use bytes::Bytes;
use object_store::path::Path;
use quick_xml::escape::{escape, unescape};
use regex::{Captures, Regex};

pub const MARK: char = char::REPLACEMENT_CHARACTER;

static KEYS: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new("<(Key|Prefix)>([^<]*)</").ok());

pub fn mend_listing(xml: Bytes) -> Bytes {
    let (Some(keys), Ok(text)) = (&*KEYS, str::from_utf8(&xml)) else {
        return xml;
    };
    let mend = |found: &Captures| match unescape(&found[2]) {
        Ok(key) if Path::parse(&key).is_err() => {
            format!("<{}>{}</", &found[1], escape(marked(&key)))
        }
        _ => found[0].to_string(),
    };
    keys.replace_all(text, mend).into_owned().into()
}

fn marked(key: &str) -> String {
    let mark = MARK.to_string();
    let mend = |name: &str| match name {
        "" | "." | ".." => format!("{MARK}{name}"),
        _ => name.replace(|sign: char| sign.is_ascii_control(), &mark),
    };
    let names: Vec<String> = key
        .strip_suffix('/')
        .unwrap_or(key)
        .split('/')
        .map(mend)
        .collect();
    names.join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_odd_keys_are_marked() {
        let listed = "<Key>a//b</Key><Key>../c&#x1;&amp;</Key><Prefix>d/</Prefix><Key>e&amp;</Key>";
        let mended = "<Key>a/?/b</Key><Key>?../c?&amp;</Key><Prefix>d/</Prefix><Key>e&amp;</Key>";

        assert_eq!(mend_listing(listed.into()), mended.replace('?', "\u{fffd}"));
    }
}
