//! Writes a var's value into SQL so that it adds no syntax, whatever it holds.
//!
//! | In SQL            | Value    | Result             |
//! |-------------------|----------|--------------------|
//! | `city = '${v}'`   | `O'Hare` | `city = 'O''Hare'` |
//! | `city = ${v}`     | `a or b` | `city = 'a or b'`  |
//! | `fare > 1-${v}`   | `-5`     | `fare > 1-(-5)`    |
//! | `sum(${v})`       | `fare`   | `sum(fare)`        |

use crate::base::spark_sql::{Unclosed, unclosed_at_end};
use crate::base::text::sql_text;

/// What a place in SQL is inside.
#[derive(Clone, Copy)]
enum SqlSurroundings {
    Code,
    /// Between two of this mark, which is escaped by doubling it.
    PlainQuotes(&'static str),
    /// `E'...'` or `$$...$$`, where doubling does not make a value safe.
    OtherQuotes,
    Comment,
}

struct SqlDelimiters {
    opener: &'static str,
    closer: &'static str,
    inside: SqlSurroundings,
}

const DELIMITERS: [SqlDelimiters; 6] = [
    plain_quotes("'"),
    plain_quotes("\""),
    plain_quotes("`"),
    SqlDelimiters {
        opener: "--",
        closer: "\n",
        inside: SqlSurroundings::Comment,
    },
    SqlDelimiters {
        opener: "/*",
        closer: "*/",
        inside: SqlSurroundings::Comment,
    },
    SqlDelimiters {
        opener: "$$",
        closer: "$$",
        inside: SqlSurroundings::OtherQuotes,
    },
];

const fn plain_quotes(mark: &'static str) -> SqlDelimiters {
    SqlDelimiters {
        opener: mark,
        closer: mark,
        inside: SqlSurroundings::PlainQuotes(mark),
    }
}

fn is_word(value: &str) -> bool {
    let is_word_character = |c: char| c.is_alphanumeric() || c == '_' || c == '.';
    !value.is_empty() && value.chars().all(is_word_character)
}

fn is_number(value: &str) -> bool {
    value.parse::<f64>().is_ok_and(f64::is_finite)
}

/// The same in Spark's dialect, where a backslash escapes, and `"` quotes text.
pub fn value_as_spark_sql(value: &str, sql_before: &str) -> Result<String, String> {
    let escaped = |quote: char| {
        value
            .replace('\\', "\\\\")
            .replace(quote, &format!("\\{quote}"))
    };
    match unclosed_at_end(sql_before) {
        Some(Unclosed::Escape) => Err("in Spark SQL, a var cannot follow a backslash".into()),
        _ if is_word(value) => Ok(value.into()),
        None if is_number(value) => Ok(format!("({value})")),
        None => Ok(format!(" '{}' ", escaped('\''))),
        Some(Unclosed::Text(quote)) => Ok(escaped(quote)),
        Some(Unclosed::RawText(quote)) if !value.contains(quote) => Ok(value.into()),
        Some(Unclosed::RawText(_)) => Err("a var inside r'...' cannot hold that quote".into()),
        Some(Unclosed::Name) => Ok(value.replace('`', "``")),
        Some(Unclosed::Comment) => Ok(String::new()),
    }
}

/// The value as it must be written to follow `sql_before`.
pub fn value_as_sql(value: &str, sql_before: &str) -> Result<String, String> {
    if is_word(value) {
        return Ok(value.into());
    }
    match surroundings_at_end(sql_before) {
        SqlSurroundings::Code if is_number(value) => Ok(format!("({value})")),
        SqlSurroundings::Code => Ok(format!(" {} ", sql_text(value))),
        SqlSurroundings::PlainQuotes(mark) => Ok(value.replace(mark, &mark.repeat(2))),
        SqlSurroundings::OtherQuotes => {
            Err("in SQL, a var can stand only alone or inside plain quotes".into())
        }
        SqlSurroundings::Comment => Ok(String::new()),
    }
}

fn surroundings_at_end(sql: &str) -> SqlSurroundings {
    let mut rest = sql;
    while let Some((start, delimiters)) = first_opener(rest) {
        let has_escapes = delimiters.opener == "'" && ends_in_escape_prefix(&rest[..start]);
        let after_opener = &rest[start + delimiters.opener.len()..];

        rest = match after_opener.split_once(delimiters.closer) {
            // The closer may be escaped, so from here on nothing is certain.
            Some((inside, _)) if has_escapes && inside.ends_with('\\') => {
                return SqlSurroundings::OtherQuotes;
            }
            Some((_, after_closer)) => after_closer,
            None if has_escapes => return SqlSurroundings::OtherQuotes,
            None => return delimiters.inside,
        };
    }
    SqlSurroundings::Code
}

/// The first quote or comment to open, and where it does.
fn first_opener(sql: &str) -> Option<(usize, &'static SqlDelimiters)> {
    DELIMITERS
        .iter()
        .filter_map(|delimiters| Some((sql.find(delimiters.opener)?, delimiters)))
        .min_by_key(|(start, _)| *start)
}

/// Whether the last word is the `E` of `E'...'`, a string in which backslashes escape.
fn ends_in_escape_prefix(sql: &str) -> bool {
    let last_word = sql
        .rsplit(|c: char| !c.is_alphanumeric() && c != '_')
        .next();
    last_word.is_some_and(|word| word.eq_ignore_ascii_case("e"))
}
