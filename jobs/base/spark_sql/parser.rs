//! A place among the tokens, and the ways in.

use std::collections::BTreeSet;

use super::lexer::{PlacedToken, Token, tokens};
use super::tree::{Expr, Query};
use super::types::SparkType;
use crate::base::text::shown;

pub type Parsed<T> = Result<T, String>;

const DEEPEST: usize = 200;

/// Words that end an item or a table, and so are an alias only after `as`.
const CLAUSE_WORDS: [&str; 35] = [
    "anti",
    "as",
    "cluster",
    "cross",
    "distribute",
    "except",
    "for",
    "from",
    "full",
    "group",
    "having",
    "inner",
    "intersect",
    "join",
    "lateral",
    "left",
    "limit",
    "minus",
    "natural",
    "offset",
    "on",
    "order",
    "pivot",
    "qualify",
    "right",
    "select",
    "semi",
    "sort",
    "tablesample",
    "union",
    "unpivot",
    "using",
    "where",
    "window",
    "with",
];

pub fn parse_query(sql: &str) -> Parsed<Query> {
    Parser::new(sql)?.whole(Parser::statement)
}

pub fn parse_expression(sql: &str) -> Parsed<Expr> {
    Parser::new(sql)?.whole(Parser::expression)
}

/// A type, or the fields of a struct as in `a int, b string`.
pub fn parse_schema(text: &str) -> Parsed<SparkType> {
    let as_fields = Parser::new(text)?.whole(Parser::struct_fields);
    as_fields.or_else(|_| Parser::new(text)?.whole(Parser::data_type))
}

/// The tables that a query or an expression reads, in lower case.
pub fn tables_in(sql: &str, is_query: bool) -> Parsed<Vec<String>> {
    let mut parser = Parser::new(sql)?;
    if is_query {
        parser.whole(Parser::statement)?;
    } else {
        parser.whole(Parser::expression)?;
    }
    let read = parser.tables.difference(&parser.common_tables);
    Ok(read.cloned().collect())
}

/// Every name and keyword, in lower case.
pub fn words_in(sql: &str) -> BTreeSet<String> {
    let word = |placed: PlacedToken| match placed.token {
        Token::Word(word) | Token::QuotedName(word) => Some(word.to_lowercase()),
        _ => None,
    };
    let tokens = tokens(sql).unwrap_or_default();
    tokens.into_iter().filter_map(word).collect()
}

pub struct Parser<'a> {
    sql: &'a str,
    tokens: Vec<PlacedToken>,
    pub position: usize,
    pub depth: usize,
    pub tables: BTreeSet<String>,
    pub common_tables: BTreeSet<String>,
}

impl<'a> Parser<'a> {
    fn new(sql: &'a str) -> Parsed<Parser<'a>> {
        Ok(Parser {
            sql,
            tokens: tokens(sql)?,
            position: 0,
            depth: 0,
            tables: BTreeSet::new(),
            common_tables: BTreeSet::new(),
        })
    }

    fn whole<T>(&mut self, part: fn(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let parsed = part(self)?;
        while self.eat(";") {}
        if *self.peek(0) != Token::End {
            return self.expected("the end");
        }
        Ok(parsed)
    }

    fn placed(&self, position: usize) -> &PlacedToken {
        &self.tokens[position.min(self.tokens.len() - 1)]
    }

    pub fn peek(&self, ahead: usize) -> &Token {
        &self.placed(self.position + ahead).token
    }

    pub fn advance(&mut self) -> Token {
        let token = self.peek(0).clone();
        self.position += 1;
        token
    }

    /// Whether that token is this keyword or symbol.
    pub fn is_at(&self, ahead: usize, wanted: &str) -> bool {
        match self.peek(ahead) {
            Token::Word(word) => word.eq_ignore_ascii_case(wanted),
            Token::Symbol(symbol) => *symbol == wanted,
            _ => false,
        }
    }

    /// `phrase` is keywords and symbols, with a space between them.
    pub fn sees(&self, phrase: &str) -> bool {
        let mut words = phrase.split(' ').enumerate();
        words.all(|(ahead, word)| self.is_at(ahead, word))
    }

    pub fn eat(&mut self, phrase: &str) -> bool {
        let is_there = self.sees(phrase);
        if is_there {
            self.position += phrase.split(' ').count();
        }
        is_there
    }

    pub fn eat_any(&mut self, phrases: &[&'static str]) -> Option<&'static str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    pub fn expect(&mut self, phrase: &str) -> Parsed<()> {
        if self.eat(phrase) {
            return Ok(());
        }
        self.expected(&format!("`{phrase}`"))
    }

    pub fn expected<T>(&self, wanted: &str) -> Parsed<T> {
        let start = self.placed(self.position).bytes.start;
        let (before, rest) = self.sql.split_at(start);
        if rest.is_empty() {
            return Err(format!("the SQL ends where {wanted} is expected"));
        }
        let line = before.matches('\n').count() + 1;
        let found = rest.lines().next().unwrap_or_default();
        Err(format!(
            "{wanted} is expected at {}, in line {line} of the SQL",
            shown(found)
        ))
    }

    /// The SQL from the token at `start` to the last one read.
    pub fn text_since(&self, start: usize) -> String {
        let end = self.placed(self.position.saturating_sub(1)).bytes.end;
        let text = self.sql.get(self.placed(start).bytes.start..end);
        text.unwrap_or_default().into()
    }

    /// Counts one more level of the tree, so that nothing that walks it runs out of stack.
    pub fn descend(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(format!(
                "this SQL is nested more than {DEEPEST} levels deep; work out a part of it in a \
                 column of its own"
            ));
        }
        Ok(())
    }

    pub fn nested<T>(&mut self, part: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.depth;
        self.descend()?;
        let parsed = part(self);
        self.depth = depth;
        parsed
    }

    /// One or more, with commas between.
    pub fn list<T>(&mut self, part: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut parts = vec![part(self)?];
        while self.eat(",") {
            parts.push(part(self)?);
        }
        Ok(parts)
    }

    /// None or more, in brackets.
    pub fn bracketed<T>(&mut self, part: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        self.expect("(")?;
        if self.eat(")") {
            return Ok(Vec::new());
        }
        let parts = self.list(part)?;
        self.expect(")")?;
        Ok(parts)
    }

    /// `part`, if `phrase` comes first.
    pub fn after<T>(
        &mut self,
        phrase: &str,
        part: fn(&mut Self) -> Parsed<T>,
    ) -> Parsed<Option<T>> {
        self.eat(phrase).then(|| part(self)).transpose()
    }

    pub fn is_name_at(&self, ahead: usize) -> bool {
        matches!(self.peek(ahead), Token::Word(_) | Token::QuotedName(_))
    }

    pub fn name(&mut self) -> Parsed<String> {
        let (Token::Word(name) | Token::QuotedName(name)) = self.peek(0).clone() else {
            return self.expected("a name");
        };
        self.position += 1;
        Ok(name)
    }

    /// Names with dots between.
    pub fn path(&mut self) -> Parsed<Vec<String>> {
        let mut path = vec![self.name()?];
        while self.sees(".") && self.is_name_at(1) {
            self.advance();
            path.push(self.name()?);
        }
        Ok(path)
    }

    pub fn sees_clause(&self) -> bool {
        // These two make common aliases, which nothing but a comma or `from` follows.
        let ends_item = self.is_at(1, ",") || self.is_at(1, "from") || *self.peek(1) == Token::End;
        if ends_item && (self.sees("offset") || self.sees("window")) {
            return false;
        }
        CLAUSE_WORDS.iter().any(|word| self.is_at(0, word))
    }

    pub fn optional_alias(&mut self) -> Parsed<Option<String>> {
        let is_there = self.eat("as") || (self.is_name_at(0) && !self.sees_clause());
        is_there.then(|| self.name()).transpose()
    }
}

/// The message for syntax that Spark has and we do not.
pub fn unsupported<T>(what: &str, cure: &str) -> Parsed<T> {
    Err(format!("Spark's {what} is not supported; {cure}"))
}
