//! `${name}` and `${env:NAME}`. A value is always data: it adds no YAML structure and no SQL syntax.
//!
//! | In SQL            | Value    | Result             |
//! |-------------------|----------|--------------------|
//! | `city = '${v}'`   | `O'Hare` | `city = 'O''Hare'` |
//! | `city = ${v}`     | `a or b` | `city = 'a or b'`  |
//! | `fare > 1-${v}`   | `-5`     | `fare > 1-(-5)`    |
//! | `sum(${v})`       | `fare`   | `sum(fare)`        |

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use crate::base::text::{sql_text, unknown};

#[derive(Default)]
pub struct Vars {
    /// From the file. These may refer to the environment and to each other.
    pub declared: BTreeMap<String, String>,
    /// From the command line, taken literally.
    pub given: BTreeMap<String, String>,
    used: RefCell<BTreeSet<String>>,
}

enum Part<'a> {
    Written(&'a str),
    Value(String),
}

impl Vars {
    pub fn fill(&self, text: &str) -> Result<String, String> {
        self.joined(text, true, 0)
    }

    /// For the audit trail: vars are filled in, and `${env:...}` stays as written.
    pub fn fill_without_environment(&self, text: &str) -> String {
        self.joined(text, false, 0).unwrap_or_else(|_| text.into())
    }

    pub fn fill_sql(&self, text: &str) -> Result<String, String> {
        let mut sql = String::new();
        for part in self.parts(text, true, 0)? {
            match part {
                Part::Written(written) => sql.push_str(written),
                Part::Value(value) => sql.push_str(&as_sql(&value, closer_awaited(&sql))?),
            }
        }
        Ok(sql)
    }

    /// Names given on the command line that the file neither declares nor uses.
    pub fn strays(&self) -> Vec<String> {
        let used = self.used.borrow();
        let known: BTreeSet<&String> = self.declared.keys().chain(used.iter()).collect();
        self.given
            .keys()
            .filter(|name| !known.contains(name))
            .map(|name| unknown("var", name, &known))
            .collect()
    }

    fn joined(&self, text: &str, with_environment: bool, depth: usize) -> Result<String, String> {
        let mut joined = String::new();
        for part in self.parts(text, with_environment, depth)? {
            joined.push_str(match &part {
                Part::Written(written) => written,
                Part::Value(value) => value,
            });
        }
        Ok(joined)
    }

    fn parts<'a>(
        &self,
        text: &'a str,
        with_environment: bool,
        depth: usize,
    ) -> Result<Vec<Part<'a>>, String> {
        let (mut parts, mut rest, mut length) = (Vec::new(), text, 0);
        while let Some((before, after)) = rest.split_once("${") {
            if let Some(before) = before.strip_suffix('$') {
                parts.extend([Part::Written(before), Part::Written("${")]);
                rest = after;
                continue;
            }
            let (name, after) = after
                .split_once('}')
                .ok_or("`${` is never closed; write `$${` for the text itself")?;
            let value = self.value(name.trim(), with_environment, depth)?;
            length += value.len();
            if length > 1 << 16 {
                return Err("vars expand to more than 64 KB".into());
            }
            parts.extend([Part::Written(before), Part::Value(value)]);
            rest = after;
        }
        parts.push(Part::Written(rest));
        Ok(parts)
    }

    fn value(&self, name: &str, with_environment: bool, depth: usize) -> Result<String, String> {
        if let Some(variable) = name.strip_prefix("env:") {
            return match with_environment {
                true => std::env::var(variable)
                    .map_err(|_| format!("the environment variable {variable} is not set")),
                false => Ok(format!("${{{name}}}")),
            };
        }
        self.used.borrow_mut().insert(name.into());
        match (self.given.get(name), self.declared.get(name)) {
            (Some(value), _) => Ok(value.clone()),
            (None, Some(_)) if depth >= 4 => Err(format!(
                "the var `{name}` refers to itself, or vars nest too deep"
            )),
            (None, Some(value)) => self.joined(value, with_environment, depth + 1),
            (None, None) => {
                let problem = unknown("var", name, self.declared.keys().chain(self.given.keys()));
                Err(format!(
                    "{problem} (declare it under `vars`, or pass --var {name}=VALUE)"
                ))
            }
        }
    }
}

/// What would close the quote or comment that is open at the end of `sql`.
fn closer_awaited(sql: &str) -> Option<&'static str> {
    const PAIRS: [(&str, &str); 6] = [
        ("'", "'"),
        ("\"", "\""),
        ("`", "`"),
        ("--", "\n"),
        ("/*", "*/"),
        ("$$", "$$"),
    ];
    let mut rest = sql;
    loop {
        let first = PAIRS
            .iter()
            .filter_map(|(opener, closer)| Some((rest.find(opener)?, *opener, *closer)))
            .min();
        let (start, opener, closer) = first?;
        let mut word = rest[..start].rsplit(|c: char| !c.is_alphanumeric() && c != '_');
        let has_escapes = opener == "'"
            && word
                .next()
                .is_some_and(|word| word.eq_ignore_ascii_case("e"));
        match rest[start + opener.len()..].split_once(closer) {
            Some((inside, _)) if has_escapes && inside.ends_with('\\') => return Some("\\"),
            Some((_, after)) => rest = after,
            None => return Some(if has_escapes { "\\" } else { closer }),
        }
    }
}

fn as_sql(value: &str, closer: Option<&str>) -> Result<String, String> {
    let is_word = !value.is_empty()
        && value
            .chars()
            .all(|c| c.is_alphanumeric() || c == '_' || c == '.');
    match closer {
        _ if is_word => Ok(value.into()),
        Some(quote @ ("'" | "\"" | "`")) => Ok(value.replace(quote, &quote.repeat(2))),
        Some("\n" | "*/") => Ok(String::new()),
        Some(_) => Err("in SQL, a var can stand only alone or inside plain quotes".into()),
        None if value.parse::<f64>().is_ok_and(f64::is_finite) => Ok(format!("({value})")),
        None => Ok(format!(" {} ", sql_text(value))),
    }
}
