//! Parses queries, all but what stands after `from`.

use super::expressions::row_values;
use super::lexer::Token;
use super::parser::{Parsed, Parser, unsupported};
use super::tree::{
    Alias, Expr, GroupBy, Item, Query, QueryBody, Select, SetOperation, SetOperator, Source, Window,
};

const MOST_GROUPING_SETS: usize = 4096;

impl Parser<'_> {
    pub fn statement(&mut self) -> Parsed<Query> {
        if !self.sees("(") && !self.is_query_at(0) {
            return self.expected("a query, such as `select`,");
        }
        self.query()
    }

    fn is_query_at(&self, ahead: usize) -> bool {
        let starts = |word: &&str| self.is_at(ahead, word);
        ["select", "with", "values", "table"].iter().any(starts)
            && ![",", ")", "."]
                .iter()
                .any(|sign| self.is_at(ahead + 1, sign))
    }

    /// In `((select 1) + 2)` the outer brackets hold no query, and in `((select 1) union ...)` they
    /// do.
    pub fn sees_bracketed_query(&self) -> bool {
        let opened = (0..).take_while(|ahead| self.is_at(*ahead, "(")).count();
        if opened == 0 || !self.is_query_at(opened) {
            return false;
        }
        let after_inner = self.after_brackets(1);
        let goes_on = [
            ")",
            "union",
            "intersect",
            "except",
            "minus",
            "order",
            "limit",
        ];
        opened == 1 || goes_on.iter().any(|word| self.is_at(after_inner, word))
    }

    /// How far ahead the token is that follows the brackets which open at `ahead`.
    fn after_brackets(&self, mut ahead: usize) -> usize {
        let mut open = 0;
        loop {
            open += i32::from(self.is_at(ahead, "(")) - i32::from(self.is_at(ahead, ")"));
            ahead += 1;
            if open <= 0 || *self.peek(ahead) == Token::End {
                return ahead;
            }
        }
    }

    pub fn bracketed_query(&mut self) -> Parsed<Box<Query>> {
        self.expect("(")?;
        let query = self.nested(Self::query)?;
        self.expect(")")?;
        Ok(Box::new(query))
    }

    fn query(&mut self) -> Parsed<Query> {
        if self.sees("with recursive") {
            return unsupported(
                "`with recursive`",
                "join the table to itself once for each level",
            );
        }
        let with = self.after("with", |parser| parser.list(Self::common_table))?;
        let body = self.set_chain(&["union", "except", "minus"], |parser| {
            parser.set_chain(&["intersect"], Self::query_term)
        })?;

        // These say only where rows lie; one order for all rows satisfies each.
        self.after("distribute by", |parser| parser.list(Self::expression))?;
        let mut order_by = Vec::new();
        if self
            .eat_any(&["order by", "sort by", "cluster by"])
            .is_some()
        {
            order_by = self.list(Self::sort_key)?;
        }

        self.eat("limit all");
        let limit = self.after("limit", Self::expression)?;
        let offset = self.after("offset", Self::expression)?;
        if self.sees("|>") {
            return unsupported("pipe syntax, `|>`,", "write the steps with `with`");
        }
        Ok(Query {
            with: with.unwrap_or_default(),
            body,
            order_by,
            limit,
            offset,
        })
    }

    fn common_table(&mut self) -> Parsed<(Alias, Query)> {
        let mut alias = Alias {
            name: self.name()?,
            columns: Vec::new(),
        };
        if self.sees("(") && !self.sees_bracketed_query() {
            alias.columns = self.bracketed(Self::name)?;
        }
        self.eat("as");
        self.common_tables.insert(alias.name.to_lowercase());
        Ok((alias, *self.bracketed_query()?))
    }

    fn set_chain(
        &mut self,
        words: &[&'static str],
        term: fn(&mut Self) -> Parsed<QueryBody>,
    ) -> Parsed<QueryBody> {
        let mut body = term(self)?;
        while let Some(word) = self.eat_any(words) {
            let operation = SetOperation {
                operator: match word {
                    "union" => SetOperator::Union,
                    "intersect" => SetOperator::Intersect,
                    _ => SetOperator::Except,
                },
                keeps_repeats: self.eat_any(&["all", "distinct"]) == Some("all"),
            };
            match &mut body {
                QueryBody::Set(same, terms) if *same == operation => terms.push(term(self)?),
                _ => {
                    self.descend()?;
                    body = QueryBody::Set(operation, vec![body, term(self)?]);
                }
            }
        }
        Ok(body)
    }

    fn query_term(&mut self) -> Parsed<QueryBody> {
        if self.sees("(") {
            return self.bracketed_query().map(QueryBody::Nested);
        }
        let select = if self.sees("values") || self.eat("table") {
            Select::all_of(self.aliased_source()?)
        } else {
            self.select()?
        };
        Ok(QueryBody::Select(Box::new(select)))
    }

    fn select(&mut self) -> Parsed<Select> {
        self.expect("select")?;
        let is_distinct = self.eat_any(&["distinct", "all"]) == Some("distinct");
        let items = self.list(Self::item)?;
        let from: Option<Source> = self.after("from", |parser| parser.nested(Self::sources))?;
        let filter = self.after("where", Self::expression)?;
        let group_by = self.after("group by", Self::group_by)?;
        let having = self.after("having", Self::expression)?;

        let mut qualify = self.after("qualify", Self::expression)?;
        let windows = self.after("window", |parser| parser.list(Self::named_window))?;
        if qualify.is_none() {
            qualify = self.after("qualify", Self::expression)?;
        }
        Ok(Select {
            is_distinct,
            items,
            from,
            filter,
            group_by,
            having,
            windows: windows.unwrap_or_default(),
            qualify,
        })
    }

    fn named_window(&mut self) -> Parsed<(String, Window)> {
        let name = self.name()?;
        self.expect("as")?;
        Ok((name, self.window()?))
    }

    pub fn item(&mut self) -> Parsed<Item> {
        let start = self.position;
        let value = self.expression()?;
        let text = self.text_since(start);

        let aliases = if self.sees("as (") {
            self.advance();
            self.bracketed(Self::name)?
        } else {
            Vec::from_iter(self.optional_alias()?)
        };
        Ok(Item {
            value,
            aliases,
            text,
        })
    }

    fn group_by(&mut self) -> Parsed<GroupBy> {
        if !self.is_at(1, ",") && self.eat("all") {
            return Ok(GroupBy::All);
        }
        let has_sets = |choices: &Vec<Vec<Expr>>| choices.len() != 1 || choices[0].len() != 1;
        let elements = self.list(Self::grouping_element)?;
        if elements.iter().any(has_sets) {
            return product(elements).map(GroupBy::Sets);
        }

        let keys: Vec<Vec<Expr>> = elements.into_iter().flatten().collect();
        Ok(match self.eat_any(&["with rollup", "with cube"]) {
            Some("with rollup") => GroupBy::Sets(rollup(&keys)),
            Some(_) => GroupBy::Sets(cube(keys)?),
            None if self.sees("grouping sets") => GroupBy::Sets(self.grouping_element()?),
            None => GroupBy::Keys(keys.concat()),
        })
    }

    /// The sets of keys that one element of `group by` stands for.
    fn grouping_element(&mut self) -> Parsed<Vec<Vec<Expr>>> {
        if self.eat("grouping sets") {
            let sets = self.nested(|parser| parser.bracketed(Self::grouping_element))?;
            return Ok(sets.concat());
        }
        let key_group = |parser: &mut Self| parser.expression().map(row_values);
        if self.is_at(1, "(") && self.eat("rollup") {
            return Ok(rollup(&self.bracketed(key_group)?));
        }
        if self.is_at(1, "(") && self.eat("cube") {
            return cube(self.bracketed(key_group)?);
        }
        Ok(vec![key_group(self)?])
    }
}

fn rollup(groups: &[Vec<Expr>]) -> Vec<Vec<Expr>> {
    let prefixes = (0..=groups.len()).rev();
    prefixes.map(|length| groups[..length].concat()).collect()
}

fn cube(groups: Vec<Vec<Expr>>) -> Parsed<Vec<Vec<Expr>>> {
    let with_or_without = groups.into_iter().map(|group| vec![group, Vec::new()]);
    product(with_or_without.collect())
}

/// Each way to take one set from every element.
fn product(elements: Vec<Vec<Vec<Expr>>>) -> Parsed<Vec<Vec<Expr>>> {
    let mut sets = vec![Vec::new()];
    for choices in elements {
        if sets.len() * choices.len() > MOST_GROUPING_SETS {
            return Err(format!(
                "`group by` makes more than {MOST_GROUPING_SETS} sets"
            ));
        }
        let mut longer = Vec::new();
        for set in &sets {
            longer.extend(choices.iter().map(|choice| [&set[..], choice].concat()));
        }
        sets = longer;
    }
    Ok(sets)
}
