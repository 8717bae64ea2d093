//! Spells out `JOIN ... USING` as `JOIN ... ON`, where DataFusion would get it wrong.
//!
//! It calls a key ambiguous once two joins use it. And it always takes the key from the left table, which has none
//! for the rows that only the right table brings to a RIGHT or FULL join.

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement as PlannedStatement;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Cte, ExcludeSelectItem, Expr, Ident, Join, JoinConstraint, JoinOperator,
    ObjectName, OrderBy, OrderByKind, Query, Select, SelectItem, SetExpr, Statement, TableFactor,
    TableWithJoins, VisitMut, VisitorMut, WildcardAdditionalOptions,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use crate::base::runtime::block_on;

/// A `SELECT` that cannot be spelled out is left as it is, for DataFusion to plan or refuse.
pub fn spell_out(state: &SessionState, statement: &mut Statement) {
    let mut finder = Finder;
    if statement.visit(&mut finder).is_break() {
        let _ = statement.visit(&mut Speller {
            state,
            scopes: Vec::new(),
        });
    }
}

struct Finder;

impl VisitorMut for Finder {
    type Break = ();

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        if needs_spelling(select) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

/// Which table's value the key has after a join.
#[derive(Clone, Copy, PartialEq)]
enum KeyFrom {
    Left,
    Right,
    Either,
}

fn constraint_of(join: &mut Join) -> Option<(KeyFrom, &mut JoinConstraint)> {
    use JoinOperator::{FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
    match &mut join.join_operator {
        Join(constraint) | Inner(constraint) | Left(constraint) | LeftOuter(constraint) => {
            Some((KeyFrom::Left, constraint))
        }
        Right(constraint) | RightOuter(constraint) => Some((KeyFrom::Right, constraint)),
        FullOuter(constraint) => Some((KeyFrom::Either, constraint)),
        _ => None,
    }
}

fn needs_spelling(select: &mut Select) -> bool {
    let mut used = Vec::new();
    for (key_from, constraint) in select
        .from
        .iter_mut()
        .flat_map(|from| &mut from.joins)
        .filter_map(constraint_of)
    {
        let JoinConstraint::Using(keys) = constraint else {
            continue;
        };
        for key in keys.iter().filter_map(last_name) {
            if key_from != KeyFrom::Left || used.contains(&key) {
                return true;
            }
            used.push(key);
        }
    }
    false
}

fn folded(name: &Ident) -> String {
    if name.quote_style.is_some() {
        name.value.clone()
    } else {
        name.value.to_lowercase()
    }
}

fn last_name(name: &ObjectName) -> Option<String> {
    name.0.last()?.as_ident().map(folded)
}

fn quoted(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

/// A column of the joined tables, as `*` lists it.
#[derive(Clone)]
struct Joined {
    name: String,
    value: Expr,
    is_key: bool,
}

struct Speller<'a> {
    state: &'a SessionState,
    /// The `WITH` tables of each query that encloses the place at hand.
    scopes: Vec<Vec<Cte>>,
}

impl VisitorMut for Speller<'_> {
    type Break = ();

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        self.scopes.push(Vec::new());
        for cte in query.with.iter_mut().flat_map(|with| &mut with.cte_tables) {
            cte.query.visit(self)?;
            if let Some(scope) = self.scopes.last_mut() {
                scope.push(cte.clone());
            }
        }
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<()> {
        self.spell_body(&mut query.body, query.order_by.as_mut());
        self.scopes.pop();
        ControlFlow::Continue(())
    }
}

impl Speller<'_> {
    fn spell_body(&self, body: &mut SetExpr, order_by: Option<&mut OrderBy>) {
        match body {
            SetExpr::SetOperation { left, right, .. } => {
                self.spell_body(left, None);
                self.spell_body(right, None);
            }
            SetExpr::Select(select) => {
                if needs_spelling(select)
                    && let Some((spelled, columns)) = self.spell_select(Select::clone(select))
                {
                    **select = spelled;
                    order_by
                        .into_iter()
                        .for_each(|order_by| spell_order(order_by, select, &columns));
                }
            }
            _ => {}
        }
    }

    fn spell_select(&self, mut select: Select) -> Option<(Select, Vec<Joined>)> {
        let mut tables = std::mem::take(&mut select.from);
        let mut columns = Vec::new();
        for table in &mut tables {
            columns.extend(self.spell_joins(table)?);
        }

        // A bare key keeps its name in the result, whatever comes to stand for it.
        for item in &mut select.projection {
            if let SelectItem::UnnamedExpr(Expr::Identifier(name)) = item {
                *item = SelectItem::ExprWithAlias {
                    alias: quoted(&folded(name)),
                    expr: Expr::Identifier(name.clone()),
                };
            }
        }
        replace_keys(&mut select, &columns);

        let mut projection = Vec::new();
        for item in std::mem::take(&mut select.projection) {
            match item {
                SelectItem::Wildcard(options) => {
                    projection.extend(all_columns(&columns, &options)?)
                }
                other => projection.push(other),
            }
        }
        Some((
            Select {
                from: tables,
                projection,
                ..select
            },
            columns,
        ))
    }

    fn spell_joins(&self, table: &mut TableWithJoins) -> Option<Vec<Joined>> {
        let mut columns = self.columns_of(&table.relation)?;
        for join in &mut table.joins {
            let mut right = self.columns_of(&join.relation)?;
            let is_cross = matches!(join.join_operator, JoinOperator::CrossJoin(_));
            match constraint_of(join) {
                Some((_, JoinConstraint::On(condition))) => replace_keys(condition, &columns),
                Some((key_from, constraint)) => {
                    *constraint = merge_keys(constraint, key_from, &mut columns, &mut right)?
                }
                None if is_cross => {}
                None => return None,
            }
            columns.extend(right);
        }
        Some(columns)
    }

    fn columns_of(&self, table: &TableFactor) -> Option<Vec<Joined>> {
        let qualifier = match table {
            TableFactor::Table {
                alias: Some(alias), ..
            }
            | TableFactor::Derived {
                alias: Some(alias), ..
            } => {
                vec![alias.name.clone()]
            }
            TableFactor::Table { name, .. } => name
                .0
                .iter()
                .map(|part| part.as_ident().cloned())
                .collect::<Option<_>>()?,
            _ => return None,
        };

        let ctes: Vec<String> = self.scopes.iter().flatten().map(Cte::to_string).collect();
        let with = if ctes.is_empty() {
            String::new()
        } else {
            format!("with {}", ctes.join(", "))
        };
        let query = Parser::parse_sql(&GenericDialect, &format!("{with} select * from {table}"))
            .ok()?
            .pop()?;
        let plan = block_on(
            self.state
                .statement_to_plan(PlannedStatement::Statement(query.into())),
        )
        .ok()?;

        let column = |name: &String| Joined {
            name: name.clone(),
            value: Expr::CompoundIdentifier([qualifier.clone(), vec![quoted(name)]].concat()),
            is_key: false,
        };
        Some(
            plan.schema()
                .fields()
                .iter()
                .map(|field| column(field.name()))
                .collect(),
        )
    }
}

/// Makes each key one column on the left, and gives the `ON` that matches them.
fn merge_keys(
    using: &JoinConstraint,
    key_from: KeyFrom,
    left: &mut [Joined],
    right: &mut Vec<Joined>,
) -> Option<JoinConstraint> {
    let JoinConstraint::Using(keys) = using else {
        return None;
    };
    let mut conditions = Vec::new();
    for key in keys {
        let key = last_name(key)?;
        let mut named = left.iter_mut().filter(|column| column.name == key);
        let (Some(ours), None) = (named.next(), named.next()) else {
            return None;
        };
        let theirs = right
            .remove(right.iter().position(|column| column.name == key)?)
            .value;

        conditions.push(joined_by(
            ours.value.clone(),
            BinaryOperator::Eq,
            theirs.clone(),
        ));
        ours.is_key = true;
        match key_from {
            KeyFrom::Left => {}
            KeyFrom::Right => ours.value = theirs,
            KeyFrom::Either => {
                let either = format!("coalesce({}, {theirs})", ours.value);
                ours.value = Parser::new(&GenericDialect)
                    .try_with_sql(&either)
                    .ok()?
                    .parse_expr()
                    .ok()?;
            }
        }
    }
    conditions
        .into_iter()
        .reduce(|all, next| joined_by(all, BinaryOperator::And, next))
        .map(JoinConstraint::On)
}

fn joined_by(left: Expr, op: BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp {
        left: left.into(),
        op,
        right: right.into(),
    }
}

fn all_columns(columns: &[Joined], options: &WildcardAdditionalOptions) -> Option<Vec<SelectItem>> {
    if options.opt_replace.is_some() || options.opt_rename.is_some() || options.opt_ilike.is_some()
    {
        return None;
    }
    let mut left_out: Vec<String> = match &options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => vec![last_name(name)?],
        Some(ExcludeSelectItem::Multiple(names)) => {
            names.iter().map(last_name).collect::<Option<_>>()?
        }
        None => Vec::new(),
    };
    if let Some(except) = &options.opt_except {
        left_out.extend(
            [&except.first_element]
                .into_iter()
                .chain(&except.additional_elements)
                .map(folded),
        );
    }
    let item = |column: &Joined| match &column.value {
        plain @ Expr::CompoundIdentifier(_) => SelectItem::UnnamedExpr(plain.clone()),
        merged => SelectItem::ExprWithAlias {
            expr: merged.clone(),
            alias: quoted(&column.name),
        },
    };
    Some(
        columns
            .iter()
            .filter(|column| !left_out.contains(&column.name))
            .map(item)
            .collect(),
    )
}

/// In `ORDER BY`, a bare name means the result's column if there is one.
fn spell_order(order_by: &mut OrderBy, select: &Select, columns: &[Joined]) {
    let OrderByKind::Expressions(terms) = &mut order_by.kind else {
        return;
    };
    let is_output = |name: &Ident| {
        let mut items = select.projection.iter();
        items.any(|item| matches!(item, SelectItem::ExprWithAlias { alias, .. } if folded(alias) == folded(name)))
    };
    for term in terms {
        if !matches!(&term.expr, Expr::Identifier(name) if is_output(name)) {
            replace_keys(&mut term.expr, columns);
        }
    }
}

/// Puts each key's value in place of its bare name, but not inside subqueries, which have names of their own.
fn replace_keys(tree: &mut impl VisitMut, columns: &[Joined]) {
    let _ = tree.visit(&mut KeyReplacer {
        columns,
        subqueries: 0,
    });
}

struct KeyReplacer<'a> {
    columns: &'a [Joined],
    subqueries: usize,
}

impl VisitorMut for KeyReplacer<'_> {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.subqueries += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.subqueries -= 1;
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if let (Expr::Identifier(name), 0) = (&*expr, self.subqueries)
            && let Some(key) = self
                .columns
                .iter()
                .find(|column| column.is_key && column.name == folded(name))
        {
            *expr = key.value.clone();
        }
        ControlFlow::Continue(())
    }
}
