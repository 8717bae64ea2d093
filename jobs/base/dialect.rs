//! The dialect of a pipeline's SQL, and how a text says that it is Spark's.
//!
//! Our own SQL is always DataFusion's, and users' expressions are spliced into it. So a text in
//! Spark's dialect is *marked* as it is read: it becomes `('text' operator(spark) null)`, which
//! DataFusion parses anywhere and hands back to us. The mark travels with the text, to executors
//! too.

use std::borrow::Cow;

use super::text::redact;

pub const SPARK_OPERATOR: &str = "spark";
pub const TRY_SPARK: &str = "if this is Spark SQL, set `sql_dialect: spark`";
const MARK_END: &str = "' operator(spark) null)";

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Dialect {
    #[default]
    DataFusion,
    Spark,
}

impl Dialect {
    pub const NAMED: [(&str, Dialect); 2] = [
        ("datafusion", Dialect::DataFusion),
        ("spark", Dialect::Spark),
    ];

    pub fn mark(self, sql: &str) -> String {
        match self {
            Dialect::DataFusion => sql.into(),
            Dialect::Spark => format!("('{}{MARK_END}", sql.replace('\'', "''")),
        }
    }
}

/// What the user wrote, if `sql` is one marked text.
pub fn spark_text(sql: &str) -> Option<String> {
    let quoted = sql.strip_prefix("('")?.strip_suffix(MARK_END)?;
    let is_one_text = !quoted.replace("''", "").contains('\'');
    is_one_text.then(|| quoted.replace("''", "'"))
}

/// Without any mark.
pub fn as_written(sql: &str) -> Cow<'_, str> {
    spark_text(sql).map_or(sql.into(), Into::into)
}

/// For a message or a reason.
pub fn sql_label(sql: &str) -> String {
    redact(&as_written(sql))
}
