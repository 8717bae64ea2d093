//! The parser, vars and key tables, on fixed and on random text.

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use super::vars::Vars;
use super::*;
use crate::base::dialect::{Dialect, spark_text};
use crate::base::spark_sql::parse_expression;
use crate::base::spark_sql::tree::Expr;

fn random_text(random: &mut ChaCha8Rng, pieces: &[&str], most: usize) -> String {
    (0..random.random_range(0..most))
        .map(|_| *pieces.choose(random).unwrap())
        .collect()
}

#[test]
fn scalars_keep_their_spelling_and_merges_yield_to_own_keys() {
    let text = "base: &b {zip: 01730, code: NO}\nown: {<<: *b, code: 1.50}\nnone:\n";
    let tree = parse("f", text, 1000).unwrap();
    let expected =
        r#"{"base":{"zip":"01730","code":"NO"},"own":{"zip":"01730","code":"1.50"},"none":""}"#;
    assert_eq!(Reader::default().as_written(&tree).to_string(), expected);
}

#[test]
fn an_alias_bomb_is_refused() {
    let mut text = "a0: &a0 [x, x, x, x]\n".to_string();
    for level in 1..20 {
        let aliases = vec![format!("*a{}", level - 1); 9].join(", ");
        text += &format!("a{level}: &a{level} [{aliases}]\n");
    }

    let error = parse("f", &text, 1 << 20).unwrap_err();
    assert!(error.message.contains("--max-yaml-bytes"));
}

#[test]
fn any_text_parses_or_names_a_line() {
    let pieces = [
        "a", ": ", "- ", "\n", "  ", "[", "]", "{", "}", ", ", "&x ", "*x", "<<", "'", "\"", "|",
        "---", "? ", "é",
    ];
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..3000 {
        if let Err(error) = parse("f", &random_text(&mut random, &pieces, 14), 1000) {
            assert!(error.message.starts_with("f:"), "{error}");
        }
    }
}

#[test]
fn a_var_is_one_literal_in_sql_whatever_it_holds() {
    let pieces = [
        "'", "\"", "--", "/*", "*/", "\\", "\n", " or ", "x", ";", ")", "$$", "${v}",
    ];
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for _ in 0..2000 {
        let value = random_text(&mut random, &pieces, 6) + "!";
        let mut vars = Vars::default();
        vars.given.insert("v".into(), value.clone());
        for template in [
            "a = '${v}'",
            "a = ${v}",
            "/* it's ${v} */ a = '${v}' -- ${v}",
        ] {
            let sql = vars.fill_sql(template, Dialect::DataFusion).unwrap();
            let mut tokens = Tokenizer::new(&GenericDialect, &sql).tokenize().unwrap();
            tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
            assert_eq!(
                tokens[1..],
                [Token::Eq, Token::SingleQuotedString(value.clone())],
                "{sql}"
            );
        }
    }
}

#[test]
fn a_conflict_hint_is_given_for_its_own_pair_of_keys_only() {
    const KEYS: &[Key] = &[
        key("a", Shape::Scalar, ""),
        key("b", Shape::Scalar, "").with_conflict_hint("c", "use `a`"),
        key("c", Shape::Scalar, ""),
    ];
    let cases = [
        (["b", "c"], "f:1:17: give `b` or `c`, not both; use `a`"),
        (["c", "b"], "f:1:11: give `c` or `b`, not both; use `a`"),
        (["a", "b"], "f:1:11: give `a` or `b`, not both"),
    ];
    let node = parse("f", "{a: 1, b: 2, c: 3}", 1000).unwrap();
    for (names, expected) in cases {
        let reader = Reader::default();
        assert!(reader.fields(&node, KEYS).one_of(&names).is_none());
        assert_eq!(reader.problems.into_result().unwrap_err().message, expected);
    }
}

#[test]
fn a_var_in_spark_sql_is_one_text_whatever_it_holds() {
    let signs = ["'", "\"", "\\", "`", "--", "/*", "\n", " ", "a", "%"];
    for value in signs
        .iter()
        .flat_map(|first| signs.map(|second| format!("{first}{second}?")))
    {
        let mut vars = Vars::default();
        vars.given.insert("v".into(), value.clone());
        for template in ["${v}", "'${v}'", "\"${v}\"", "/* ' ${v} */ '' ${v} -- ${v}"] {
            let sql = vars.fill_sql(template, Dialect::Spark).unwrap();
            assert_eq!(parse_expression(&sql), Ok(Expr::text(&value)), "{sql}");
            assert_eq!(spark_text(&Dialect::Spark.mark(&sql)), Some(sql));
        }
        assert!(vars.fill_sql("'\\${v}'", Dialect::Spark).is_err());
    }
}
