//! Parses what stands after `from`.

use super::expressions::row_values;
use super::lexer::Token;
use super::parser::{Parsed, Parser, unsupported};
use super::tree::{Alias, Expr, Generator, Join, JoinCondition, JoinKind, Pivot, Source, Unpivot};

const JOINS: [(&str, JoinKind); 14] = [
    (",", JoinKind::Inner),
    ("join", JoinKind::Inner),
    ("inner join", JoinKind::Inner),
    ("cross join", JoinKind::Inner),
    ("left join", JoinKind::Left),
    ("left outer join", JoinKind::Left),
    ("right join", JoinKind::Right),
    ("right outer join", JoinKind::Right),
    ("full join", JoinKind::Full),
    ("full outer join", JoinKind::Full),
    ("semi join", JoinKind::Semi),
    ("left semi join", JoinKind::Semi),
    ("anti join", JoinKind::Anti),
    ("left anti join", JoinKind::Anti),
];

fn joined(left: Source, right: Source, kind: JoinKind, condition: JoinCondition) -> Source {
    Source::Join(Box::new(Join {
        left,
        right,
        kind,
        condition,
    }))
}

fn generated(input: Source, generator: Generator) -> Source {
    Source::Generated(Some(Box::new(input)), Box::new(generator))
}

impl Parser<'_> {
    /// A comma binds as tightly as `join`.
    pub fn sources(&mut self) -> Parsed<Source> {
        let mut source = self.aliased_source()?;
        loop {
            let is_natural = self.eat("natural");
            let join = JOINS.iter().find(|(phrase, _)| self.eat(phrase));
            source = match join {
                Some((_, kind)) if self.eat("lateral") => self.lateral_join(source, *kind)?,
                Some((_, kind)) => {
                    let right = self.aliased_source()?;
                    joined(source, right, *kind, self.join_condition(is_natural)?)
                }
                None if self.eat("lateral view") => generated(source, self.lateral_view()?),
                None if self.sees("pivot") || self.sees("unpivot") => self.reshaped(source)?,
                None => return Ok(source),
            };
            self.descend()?;
        }
    }

    fn join_condition(&mut self, is_natural: bool) -> Parsed<JoinCondition> {
        Ok(if is_natural {
            JoinCondition::Natural
        } else if self.eat("on") {
            JoinCondition::On(self.expression()?)
        } else if self.eat("using") {
            JoinCondition::Using(self.bracketed(Self::name)?)
        } else {
            JoinCondition::None
        })
    }

    fn lateral_join(&mut self, input: Source, kind: JoinKind) -> Parsed<Source> {
        let generator = self.table_function()?;
        self.eat("on true");
        if self.sees("on") || kind != JoinKind::Inner {
            return unsupported(
                "`join lateral` that is outer, or has a condition,",
                "use `lateral view outer`, and `where`",
            );
        }
        Ok(generated(input, generator))
    }

    pub fn aliased_source(&mut self) -> Parsed<Source> {
        let source = if self.sees_bracketed_query() {
            Source::Query(self.bracketed_query()?)
        } else if self.eat("(") {
            let source = self.nested(Self::sources)?;
            self.expect(")")?;
            source
        } else if self.eat("values") {
            Source::Values(self.values()?)
        } else if self.is_at(1, "(") {
            return Ok(Source::Generated(None, Box::new(self.table_function()?)));
        } else {
            let path = self.path()?;
            self.tables.insert(path.join(".").to_lowercase());
            Source::Table(path)
        };

        if self.sees("tablesample") {
            return unsupported("`tablesample`", "filter on pmod(hash(key), 100)");
        }
        if self.sees("version as of") || self.sees("timestamp as of") {
            return unsupported("`as of`", "a query reads each table as it is now");
        }
        self.with_alias(source)
    }

    fn values(&mut self) -> Parsed<Vec<Vec<Expr>>> {
        let rows = self.list(Self::expression)?;
        Ok(rows.into_iter().map(row_values).collect())
    }

    fn with_alias(&mut self, source: Source) -> Parsed<Source> {
        Ok(match self.table_alias()? {
            Some(alias) => Source::Aliased(Box::new(source), alias),
            None => source,
        })
    }

    fn table_alias(&mut self) -> Parsed<Option<Alias>> {
        let Some(name) = self.optional_alias()? else {
            return Ok(None);
        };
        let mut columns = Vec::new();
        if self.sees("(") {
            columns = self.bracketed(Self::name)?;
        }
        Ok(Some(Alias { name, columns }))
    }

    fn generator(&mut self) -> Parsed<Generator> {
        if self.sees("(") {
            return unsupported(
                "`lateral` subquery",
                "write it as a join, or in the select list",
            );
        }
        let name = self.name()?.to_lowercase();
        self.expect("(")?;
        Ok(Generator {
            call: self.plain_call(name)?,
            is_outer: false,
            alias: Alias::default(),
        })
    }

    fn table_function(&mut self) -> Parsed<Generator> {
        let mut generator = self.generator()?;
        generator.alias = self.table_alias()?.unwrap_or_default();
        Ok(generator)
    }

    fn lateral_view(&mut self) -> Parsed<Generator> {
        let is_outer = self.eat("outer");
        let mut generator = self.generator()?;
        generator.is_outer = is_outer;

        if self.is_name_at(0) && !self.sees_clause() {
            generator.alias.name = self.name()?;
        }
        if self.eat("as") || (self.is_name_at(0) && !self.sees_clause()) {
            generator.alias.columns = self.list(Self::name)?;
        }
        Ok(generator)
    }

    fn reshaped(&mut self, input: Source) -> Parsed<Source> {
        let input = Box::new(input);
        let source = if self.eat("pivot") {
            Source::Pivot(input, self.pivot()?)
        } else {
            Source::Unpivot(input, self.unpivot()?)
        };
        self.expect(")")?;
        self.with_alias(source)
    }

    fn pivot(&mut self) -> Parsed<Pivot> {
        self.expect("(")?;
        let measures = self.list(Self::item)?;
        self.expect("for")?;
        let by = self.value()?;
        self.expect("in")?;
        let values = self.bracketed(Self::item)?;
        Ok(Pivot {
            measures,
            by,
            values,
        })
    }

    fn unpivot(&mut self) -> Parsed<Unpivot> {
        self.expect("unpivot")?;
        let keeps_nulls =
            self.eat_any(&["include nulls", "exclude nulls"]) == Some("include nulls");
        self.expect("(")?;
        let value_columns = self.one_or_more_names()?;
        self.expect("for")?;
        let name_column = self.name()?;
        self.expect("in")?;
        let groups = self.bracketed(Self::unpivoted_group)?;
        Ok(Unpivot {
            keeps_nulls,
            value_columns,
            name_column,
            groups,
        })
    }

    fn one_or_more_names(&mut self) -> Parsed<Vec<String>> {
        if self.sees("(") {
            return self.bracketed(Self::name);
        }
        Ok(vec![self.name()?])
    }

    /// Without an alias, its name is empty.
    fn unpivoted_group(&mut self) -> Parsed<Alias> {
        let columns = self.one_or_more_names()?;
        let name = match self.peek(usize::from(self.sees("as"))).clone() {
            Token::Text(name) => {
                self.eat("as");
                self.advance();
                name
            }
            _ => self.optional_alias()?.unwrap_or_default(),
        };
        Ok(Alias { name, columns })
    }
}
