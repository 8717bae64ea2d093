//! Parses calls: those with words between their arguments, and what may follow an aggregate.

use super::lexer::Token;
use super::parser::{Parsed, Parser, unsupported};
use super::tree::{Call, Expr, Frame, FrameBound, SortKey, Window};

/// With three arguments, these take a bare unit first.
const UNIT_FUNCTIONS: [&str; 7] = [
    "timestampadd",
    "dateadd",
    "date_add",
    "timestampdiff",
    "datediff",
    "date_diff",
    "timediff",
];

impl Parser<'_> {
    pub fn call(&mut self) -> Parsed<Expr> {
        let name = self.name()?.to_lowercase();
        if name == "exists" && self.sees_bracketed_query() {
            return self.bracketed_query().map(Expr::Exists);
        }

        self.expect("(")?;
        let special = match name.as_str() {
            "cast" | "try_cast" => self.cast(name == "try_cast")?,
            "extract" => self.extract()?,
            "trim" => self.trim()?,
            "position" => self.position_in()?,
            _ => return self.plain_call(name).map(|call| Expr::Call(Box::new(call))),
        };
        self.expect(")")?;
        Ok(special)
    }

    fn cast(&mut self, is_try: bool) -> Parsed<Expr> {
        let value = Box::new(self.expression()?);
        self.expect("as")?;
        let target = self.data_type()?;
        Ok(Expr::Cast {
            value,
            target,
            is_try,
        })
    }

    fn extract(&mut self) -> Parsed<Expr> {
        let (Token::Word(part) | Token::Text(part)) = self.peek(0).clone() else {
            return self.expected("a part of a date");
        };
        self.advance();
        self.expect("from")?;
        Ok(Expr::call(
            "date_part",
            vec![Expr::text(part), self.value()?],
        ))
    }

    /// As the calls that take the characters first.
    fn trim(&mut self) -> Parsed<Expr> {
        let name = match self.eat_any(&["both", "leading", "trailing"]) {
            Some("leading") => "ltrim",
            Some("trailing") => "rtrim",
            _ => "trim",
        };
        let mut arguments = Vec::new();
        if !self.sees("from") {
            arguments.push(self.expression()?);
        }
        if self.eat("from") || self.eat(",") {
            arguments.push(self.expression()?);
        }
        Ok(Expr::call(name, arguments))
    }

    fn position_in(&mut self) -> Parsed<Expr> {
        let mut arguments = vec![self.value()?];
        while self.eat("in") || self.eat(",") {
            arguments.push(self.value()?);
        }
        Ok(Expr::call("position", arguments))
    }

    /// From after the opening bracket.
    pub fn plain_call(&mut self, name: String) -> Parsed<Call> {
        let mut call = Call {
            name,
            is_distinct: self.eat_any(&["distinct", "all"]) == Some("distinct"),
            ..Call::default()
        };
        if !self.sees(")") {
            call.arguments.push(self.argument()?);
        }
        // The words are those of `substring` and `overlay`.
        while self.eat_any(&[",", "placing", "from", "for"]).is_some() {
            call.arguments.push(self.argument()?);
        }
        call.ignores_nulls = self.null_treatment();
        self.expect(")")?;

        if UNIT_FUNCTIONS.contains(&call.name.as_str())
            && let [unit, _, _] = &mut call.arguments[..]
            && let Expr::Name(path) = unit
        {
            *unit = Expr::text(path.join("."));
        }
        self.with_clauses(call)
    }

    pub fn argument(&mut self) -> Parsed<Expr> {
        if self.is_at(1, "=>") {
            return unsupported("`name => value`", "give the arguments in their order");
        }
        let value = self.expression()?;
        Ok(match self.after("as", Self::name)? {
            Some(name) => Expr::Named(Box::new(value), name),
            None => value,
        })
    }

    fn null_treatment(&mut self) -> bool {
        self.eat_any(&["ignore nulls", "respect nulls"]) == Some("ignore nulls")
    }

    fn with_clauses(&mut self, mut call: Call) -> Parsed<Call> {
        if self.eat("within group ( order by") {
            call.within_group = self.list(Self::sort_key)?;
            self.expect(")")?;
        }
        if self.eat("filter ( where") {
            call.filter = Some(self.expression()?);
            self.expect(")")?;
        }
        call.ignores_nulls |= self.null_treatment();
        call.over = self.after("over", Self::window)?;
        Ok(call)
    }

    pub fn sort_key(&mut self) -> Parsed<SortKey> {
        let value = self.expression()?;
        let is_ascending = self.eat_any(&["asc", "desc"]) != Some("desc");
        let nulls = self.eat_any(&["nulls first", "nulls last"]);
        Ok(SortKey {
            value,
            is_ascending,
            // A null is the least value.
            nulls_first: nulls.map_or(is_ascending, |nulls| nulls == "nulls first"),
        })
    }

    pub fn window(&mut self) -> Parsed<Window> {
        if !self.eat("(") {
            return self.name().map(Window::Named);
        }
        if self.is_name_at(0) && self.is_at(1, ")") {
            let name = self.name()?;
            self.advance();
            return Ok(Window::Named(name));
        }

        let mut partition_by = Vec::new();
        if self.eat_any(&["partition by", "distribute by"]).is_some() {
            partition_by = self.list(Self::expression)?;
        }
        let mut order_by = Vec::new();
        if self.eat_any(&["order by", "sort by"]).is_some() {
            order_by = self.list(Self::sort_key)?;
        }
        let frame = self.frame()?;
        self.expect(")")?;
        Ok(Window::Written {
            partition_by,
            order_by,
            frame,
        })
    }

    fn frame(&mut self) -> Parsed<Option<Frame>> {
        let Some(units) = self.eat_any(&["rows", "range"]) else {
            return Ok(None);
        };
        let has_end = self.eat("between");
        let start = self.frame_bound()?;
        let mut end = FrameBound::CurrentRow;
        if has_end {
            self.expect("and")?;
            end = self.frame_bound()?;
        }
        Ok(Some(Frame {
            counts_rows: units == "rows",
            start,
            end,
        }))
    }

    fn frame_bound(&mut self) -> Parsed<FrameBound> {
        if self.eat("current row") {
            return Ok(FrameBound::CurrentRow);
        }
        let offset = (!self.eat("unbounded")).then(|| self.value()).transpose()?;
        if self.eat("preceding") {
            return Ok(FrameBound::Preceding(offset));
        }
        self.expect("following")?;
        Ok(FrameBound::Following(offset))
    }
}
