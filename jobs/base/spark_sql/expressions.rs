//! Parses expressions, from the loosest operator to the tightest.

use super::lexer::Token;
use super::parser::{Parsed, Parser, unsupported};
use super::tree::{Expr, Lambda, Literal};
use super::types::{MOST_DIGITS, SparkType};
use crate::base::text::{from_hex, shown};

/// The binary operators, from the loosest to the tightest.
const LEVELS: [&[&str]; 7] = [
    &[
        "<=>", "<=", ">=", "<>", "!=", "==", "=", "<", ">", "! <", "! >",
    ],
    &["|"],
    &["^"],
    &["&"],
    &["<<", "> > >", "> >"],
    &["+", "-", "||"],
    &["*", "/", "%", "div"],
];

fn not(condition: Expr) -> Expr {
    Expr::call("not", vec![condition])
}

fn binary(operator: &str, left: Expr, right: Expr) -> Expr {
    let name = match operator {
        "<>" | "!=" => return not(binary("=", left, right)),
        "==" => "=",
        "! <" => ">=",
        "! >" => "<=",
        "<<" => "shiftleft",
        "> >" => "shiftright",
        "> > >" => "shiftrightunsigned",
        "||" => "concat",
        other => other,
    };
    Expr::call(name, vec![left, right])
}

/// The parts of `(a, b)`, or else the one value.
pub fn row_values(row: Expr) -> Vec<Expr> {
    match row {
        Expr::Call(call) if call.name == "()" => call.arguments,
        other => vec![other],
    }
}

impl Parser<'_> {
    pub fn expression(&mut self) -> Parsed<Expr> {
        self.nested(|parser| match parser.lambda_parameters()? {
            Some(parameters) => {
                let body = Box::new(parser.expression()?);
                Ok(Expr::Lambda(Lambda { parameters, body }))
            }
            None => parser.chain("or", |parser| parser.chain("and", Self::negation)),
        })
    }

    fn lambda_parameters(&mut self) -> Parsed<Option<Vec<String>>> {
        let start = self.position;
        let mut names = Vec::new();
        if self.is_name_at(0) {
            names.push(self.name()?);
        } else if self.eat("(") {
            while self.is_name_at(0) {
                names.push(self.name()?);
                self.eat(",");
            }
            self.eat(")");
        }

        if !names.is_empty() && self.eat("->") {
            return Ok(Some(names));
        }
        self.position = start;
        Ok(None)
    }

    /// One call for the whole chain, however long it is.
    fn chain(&mut self, word: &str, term: fn(&mut Self) -> Parsed<Expr>) -> Parsed<Expr> {
        let first = term(self)?;
        if !self.sees(word) {
            return Ok(first);
        }
        let mut terms = vec![first];
        while self.eat(word) {
            terms.push(term(self)?);
        }
        Ok(Expr::call(word, terms))
    }

    fn negation(&mut self) -> Parsed<Expr> {
        if self.eat("not") || self.eat("!") {
            return self.nested(Self::negation).map(not);
        }
        let value = self.value()?;
        self.predicate(value)
    }

    fn predicate(&mut self, value: Expr) -> Parsed<Expr> {
        if self.eat("is") {
            let is_negated = self.eat("not");
            let test = self.is_test(value)?;
            return Ok(if is_negated { not(test) } else { test });
        }

        let start = self.position;
        let is_negated = self.eat("not");
        let test = match self.eat_any(&["between", "in", "like", "ilike", "rlike", "regexp"]) {
            Some("between") => {
                let low = self.value()?;
                self.expect("and")?;
                Expr::call("between", vec![value, low, self.value()?])
            }
            Some("in") => self.membership(value)?,
            Some(name @ ("like" | "ilike")) => self.like(name, value)?,
            Some(_) => Expr::call("rlike", vec![value, self.value()?]),
            None => {
                self.position = start;
                return Ok(value);
            }
        };
        Ok(if is_negated { not(test) } else { test })
    }

    fn is_test(&mut self, value: Expr) -> Parsed<Expr> {
        Ok(
            match self.eat_any(&["null", "unknown", "true", "false", "distinct from"]) {
                Some("null" | "unknown") => Expr::call("isnull", vec![value]),
                Some("distinct from") => not(binary("<=>", value, self.value()?)),
                Some(truth) => {
                    let truth = Expr::Literal(Literal::Boolean(truth == "true"));
                    binary("<=>", value, truth)
                }
                None => return self.expected("`null`, `true`, `false` or `distinct from`"),
            },
        )
    }

    fn membership(&mut self, value: Expr) -> Parsed<Expr> {
        if self.sees_bracketed_query() {
            let query = self.bracketed_query()?;
            return Ok(Expr::InQuery(row_values(value), query));
        }
        let mut arguments = vec![value];
        arguments.extend(self.bracketed(Self::expression)?);
        Ok(Expr::call("in", arguments))
    }

    fn like(&mut self, name: &str, value: Expr) -> Parsed<Expr> {
        if self.is_at(1, "(")
            && let Some(quantifier) = self.eat_any(&["all", "any", "some"])
        {
            let patterns = self.bracketed(Self::expression)?;
            let test = |pattern| Expr::call(name, vec![value.clone(), pattern]);
            let tests = patterns.into_iter().map(test).collect();
            return Ok(Expr::call(
                if quantifier == "all" { "and" } else { "or" },
                tests,
            ));
        }

        let mut arguments = vec![value, self.value()?];
        arguments.extend(self.after("escape", Self::value)?);
        Ok(Expr::call(name, arguments))
    }

    /// An expression without `and`, `or`, `not` or a predicate.
    pub fn value(&mut self) -> Parsed<Expr> {
        self.operators_from(0)
    }

    fn operators_from(&mut self, loosest: usize) -> Parsed<Expr> {
        let depth = self.depth;
        let mut left = self.unary()?;
        while let Some((level, operator)) = self.operator(loosest) {
            self.descend()?;
            left = binary(operator, left, self.operators_from(level + 1)?);
        }
        self.depth = depth;
        Ok(left)
    }

    /// The tightest first, so that `> >` is not taken for `>`.
    fn operator(&mut self, loosest: usize) -> Option<(usize, &'static str)> {
        let mut levels = LEVELS.iter().enumerate().skip(loosest).rev();
        levels.find_map(|(level, operators)| Some((level, self.eat_any(operators)?)))
    }

    fn unary(&mut self) -> Parsed<Expr> {
        let is_negative_number = self.sees("-") && matches!(self.peek(1), Token::Number(_));
        if is_negative_number {
            return self.postfixed();
        }
        let name = match self.eat_any(&["-", "+", "~"]) {
            Some("-") => "negative",
            Some("+") => "positive",
            Some(other) => other,
            None => return self.postfixed(),
        };
        Ok(Expr::call(name, vec![self.nested(Self::unary)?]))
    }

    fn postfixed(&mut self) -> Parsed<Expr> {
        let mut value = self.primary()?;
        loop {
            value = match self.eat_any(&["[", ".", "::", ":", "collate"]) {
                Some("[") => {
                    let index = self.expression()?;
                    self.expect("]")?;
                    Expr::call("[]", vec![value, index])
                }
                Some(".") => Expr::Field(Box::new(value), self.name()?),
                Some("::") => Expr::cast(value, self.data_type()?),
                Some(":") => {
                    return unsupported("`column:path`", "write get_json_object(column, '$.path')");
                }
                Some(_) => return unsupported("`collate`", "compare lower(text)"),
                None => return Ok(value),
            };
            self.descend()?;
        }
    }

    fn primary(&mut self) -> Parsed<Expr> {
        if let Some(literal) = self.literal()? {
            return Ok(literal);
        }
        if self.sees_bracketed_query() {
            return self.bracketed_query().map(Expr::Subquery);
        }
        if self.sees("(") {
            let mut values = self.bracketed(Self::argument)?;
            return Ok(match values[..] {
                [_] => values.remove(0),
                _ => Expr::call("()", values),
            });
        }
        if self.eat("*") {
            return self.star(Vec::new());
        }
        if self.eat("case") {
            return self.case();
        }
        if self.is_name_at(0) && self.is_at(1, "(") {
            return self.call();
        }
        if !self.is_name_at(0) || self.sees("from") || self.sees("select") {
            return self.expected("a value");
        }

        let path = self.path()?;
        if self.eat(". *") {
            return self.star(path);
        }
        Ok(Expr::Name(path))
    }

    fn star(&mut self, qualifier: Vec<String>) -> Parsed<Expr> {
        let mut except = Vec::new();
        if self.sees("except (") && !self.is_at(2, "select") {
            self.advance();
            except = self.bracketed(Self::path)?;
        }
        Ok(Expr::Star { qualifier, except })
    }

    /// A call of `case` with each condition and its value, and then any `else`.
    fn case(&mut self) -> Parsed<Expr> {
        let subject = (!self.sees("when"))
            .then(|| self.expression())
            .transpose()?;
        let mut arguments = Vec::new();
        while self.eat("when") {
            let when = self.expression()?;
            arguments.push(match &subject {
                Some(subject) => binary("=", subject.clone(), when),
                None => when,
            });
            self.expect("then")?;
            arguments.push(self.expression()?);
        }
        if arguments.is_empty() {
            return self.expected("`when`");
        }
        arguments.extend(self.after("else", Self::expression)?);
        self.expect("end")?;
        Ok(Expr::call("case", arguments))
    }

    fn literal(&mut self) -> Parsed<Option<Expr>> {
        let literal = match (self.peek(0).clone(), self.peek(1).clone()) {
            _ if self.sees_interval() => self.interval()?,
            _ if self.eat("null") => Literal::Null,
            _ if self.eat("true") => Literal::Boolean(true),
            _ if self.eat("false") => Literal::Boolean(false),
            (Token::Text(_), _) => Literal::Text(self.texts()),
            (Token::Number(digits), _) => {
                self.advance();
                number(&digits)?
            }
            (Token::Symbol("-"), Token::Number(digits)) => {
                self.position += 2;
                number(&format!("-{digits}"))?
            }
            (Token::Word(_), Token::Text(digits)) if self.eat("x") => {
                self.advance();
                hexadecimal(&digits)?
            }
            (Token::Word(_), Token::Text(_)) => {
                let target = self.data_type()?;
                return Ok(Some(Expr::cast(Expr::text(self.texts()), target)));
            }
            _ => return Ok(None),
        };
        Ok(Some(Expr::Literal(literal)))
    }

    /// Quoted texts that follow each other are one.
    fn texts(&mut self) -> String {
        let mut whole = String::new();
        while let Token::Text(text) = self.peek(0) {
            whole += text;
            self.advance();
        }
        whole
    }
}

fn hexadecimal(digits: &str) -> Parsed<Literal> {
    let bytes = from_hex(digits);
    bytes
        .map(Literal::Binary)
        .ok_or_else(|| format!("{} is not hexadecimal", shown(digits)))
}

fn number(written: &str) -> Parsed<Literal> {
    let lowered = written.to_lowercase();
    let digits = lowered.trim_end_matches(['l', 's', 'y', 'd', 'f', 'b']);
    let number_type = match &lowered[digits.len()..] {
        "l" => SparkType::Long,
        "s" => SparkType::Short,
        "y" => SparkType::Byte,
        "f" => SparkType::Float,
        "d" => SparkType::Double,
        "" if digits.contains('e') => SparkType::Double,
        "" if digits.parse::<i32>().is_ok() => SparkType::Int,
        "" if digits.parse::<i64>().is_ok() => SparkType::Long,
        _ => decimal_type(digits)
            .ok_or_else(|| format!("{} has more than 38 digits", shown(written)))?,
    };
    Ok(Literal::Number(digits.into(), number_type))
}

/// The narrowest that holds these digits.
fn decimal_type(digits: &str) -> Option<SparkType> {
    let (mantissa, exponent) = digits.split_once('e').unwrap_or((digits, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let significant = [whole, fraction]
        .concat()
        .trim_start_matches(['-', '0'])
        .len()
        .max(1) as i64;
    let scale = fraction.len() as i64 - i64::from(exponent.parse::<i32>().ok()?);
    let precision = (significant - scale.min(0)).max(scale);
    (precision <= MOST_DIGITS.into())
        .then_some(SparkType::Decimal(precision as u8, scale.max(0) as u8))
}
