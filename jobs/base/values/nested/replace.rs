//! Replaces one value inside JSON text, and leaves every other byte as it is.

use super::json::{JsonKind, for_each_part};
use super::path::{PathStep, ValuePath, descend};

impl ValuePath {
    /// `None` where the path leads into no object or array. A last key that is absent is added.
    pub fn replaced_in(&self, json: &str, value: Option<&str>) -> Option<String> {
        let json = json.trim();
        if let Some(old) = descend(json, &self.steps).ok()? {
            let start = offset_in(json, old);
            let end = start + old.len();
            return Some([&json[..start], &as_json(value, old), &json[end..]].concat());
        }

        let (PathStep::Key(key), outer) = self.steps.split_last()? else {
            return None;
        };
        let object = descend(json, outer).ok()??;
        if JsonKind::of(object) != JsonKind::Object {
            return None;
        }
        let mut comma = "";
        for_each_part(object, |_| comma = ",").ok()?;
        let end = offset_in(json, object) + object.rfind('}')?;
        let member = format!("{comma}{}:{}", quoted(key), as_json(value, "null"));
        Some([&json[..end], &member, &json[end..]].concat())
    }
}

/// `part` is a slice of `whole`.
fn offset_in(whole: &str, part: &str) -> usize {
    part.as_ptr().addr() - whole.as_ptr().addr()
}

/// What replaces a string is a string, so that `007` keeps its zeros, unless it is a list or object.
fn as_json(value: Option<&str>, old: &str) -> String {
    let Some(text) = value else {
        return "null".into();
    };
    let is_json = serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
    match (JsonKind::of(text), JsonKind::of(old)) {
        (JsonKind::String, _) | (JsonKind::Other, JsonKind::String) => quoted(text),
        _ if is_json => text.into(),
        _ => quoted(text),
    }
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_value_changes() {
        let json = r#"{"n": 1.10, "items": [{"q": "x"}, {"q": -1}, {}]}"#;
        for (path, value, from, to) in [
            ("c.items[0].q", Some("7"), r#""x""#, r#""7""#),
            ("c.items[1].q", Some("7"), "-1", "7"),
            ("c.items[1].q", Some("a\"b"), "-1", r#""a\"b""#),
            ("c.items[1].q", None, "-1", "null"),
            ("c.items[2].q", Some("7"), "{}", r#"{"q":7}"#),
            ("c.items[1].r", Some("7"), "-1", r#"-1,"r":7"#),
        ] {
            let replaced = ValuePath::parse(path).unwrap().replaced_in(json, value);
            assert_eq!(replaced, Some(json.replace(from, to)), "{path}");
        }
        for nowhere in ["c.items[3].q", "c.n.q", "c.items.q"] {
            assert_eq!(
                ValuePath::parse(nowhere).unwrap().replaced_in(json, None),
                None
            );
        }
    }
}
