//! `${name}` and `${env:NAME}`. A value is always data: it adds no YAML structure and no SQL
//! syntax.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use super::sql_quoting::{value_as_spark_sql, value_as_sql};
use crate::base::dialect::Dialect;
use crate::base::text::unknown;

const MAX_EXPANDED_BYTES: usize = 64 << 10;
/// How many declared vars a value may be reached through.
const MAX_NESTING: usize = 4;

#[derive(Default)]
pub struct Vars {
    /// From the file. These may refer to the environment and to each other.
    pub declared: BTreeMap<String, String>,
    /// From the command line, taken literally.
    pub given: BTreeMap<String, String>,
    used: RefCell<BTreeSet<String>>,
}

/// A stretch of a text that may hold vars.
enum TemplateSegment<'a> {
    Written(&'a str),
    VarValue(String),
}

/// What becomes of `${env:NAME}`.
#[derive(Clone, Copy)]
enum EnvReferences {
    Filled,
    Kept,
}

impl Vars {
    pub fn fill(&self, text: &str) -> Result<String, String> {
        self.expand(text, EnvReferences::Filled, 0)
    }

    /// For the audit trail: vars are filled in, and `${env:...}` stays as written.
    pub fn fill_without_environment(&self, text: &str) -> String {
        self.expand(text, EnvReferences::Kept, 0)
            .unwrap_or_else(|_| text.into())
    }

    pub fn fill_sql(&self, text: &str, dialect: Dialect) -> Result<String, String> {
        let quoted = match dialect {
            Dialect::DataFusion => value_as_sql,
            Dialect::Spark => value_as_spark_sql,
        };
        let mut sql = String::new();
        for segment in self.segments(text, EnvReferences::Filled, 0)? {
            match segment {
                TemplateSegment::Written(written) => sql.push_str(written),
                TemplateSegment::VarValue(value) => sql.push_str(&quoted(&value, &sql)?),
            }
        }
        Ok(sql)
    }

    /// A message for each name given on the command line that the file neither declares nor uses.
    pub fn strays(&self) -> Vec<String> {
        let used = self.used.borrow();
        let known: BTreeSet<&String> = self.declared.keys().chain(used.iter()).collect();
        self.given
            .keys()
            .filter(|name| !known.contains(name))
            .map(|name| unknown("var", name, &known))
            .collect()
    }

    fn expand(&self, text: &str, env: EnvReferences, depth: usize) -> Result<String, String> {
        let mut expanded = String::new();
        for segment in self.segments(text, env, depth)? {
            match segment {
                TemplateSegment::Written(written) => expanded.push_str(written),
                TemplateSegment::VarValue(value) => expanded.push_str(&value),
            }
        }
        Ok(expanded)
    }

    fn segments<'a>(
        &self,
        text: &'a str,
        env: EnvReferences,
        depth: usize,
    ) -> Result<Vec<TemplateSegment<'a>>, String> {
        let mut segments = Vec::new();
        let mut expanded_bytes = 0;
        let mut rest = text;
        while let Some((before, after)) = rest.split_once("${") {
            // `$${` stands for the text `${`.
            if let Some(before) = before.strip_suffix('$') {
                segments.push(TemplateSegment::Written(before));
                segments.push(TemplateSegment::Written("${"));
                rest = after;
                continue;
            }

            let (name, after) = after
                .split_once('}')
                .ok_or("`${` is never closed; write `$${` for the text itself")?;
            let value = self.value(name.trim(), env, depth)?;
            expanded_bytes += value.len();
            if expanded_bytes > MAX_EXPANDED_BYTES {
                return Err("vars expand to more than 64 KB".into());
            }

            segments.push(TemplateSegment::Written(before));
            segments.push(TemplateSegment::VarValue(value));
            rest = after;
        }
        segments.push(TemplateSegment::Written(rest));
        Ok(segments)
    }

    fn value(&self, name: &str, env: EnvReferences, depth: usize) -> Result<String, String> {
        if let Some(variable) = name.strip_prefix("env:") {
            return match env {
                EnvReferences::Filled => std::env::var(variable)
                    .map_err(|_| format!("the environment variable {variable} is not set")),
                EnvReferences::Kept => Ok(format!("${{{name}}}")),
            };
        }

        self.used.borrow_mut().insert(name.into());
        if let Some(value) = self.given.get(name) {
            return Ok(value.clone());
        }

        let Some(declared) = self.declared.get(name) else {
            let problem = unknown("var", name, self.declared.keys().chain(self.given.keys()));
            return Err(format!(
                "{problem} (declare it under `vars`, or pass --var {name}=VALUE)"
            ));
        };
        if depth >= MAX_NESTING {
            return Err(format!(
                "the var `{name}` refers to itself, or vars nest too deep"
            ));
        }
        self.expand(declared, env, depth + 1)
    }
}
