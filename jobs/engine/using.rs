//! Spells out `JOIN ... USING` as `JOIN ... ON`, where DataFusion would get it wrong.
//!
//! It calls a key ambiguous once two joins use it. And it always takes the key from the left table,
//! which has none for the rows that only the right table brings to a RIGHT or FULL join.

use std::ops::ControlFlow;

use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::Statement as PlannedStatement;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Cte, ExcludeSelectItem, Expr, Ident, Join, JoinConstraint, JoinOperator,
    OrderBy, OrderByKind, Query, Select, SelectItem, SetExpr, Statement, TableFactor,
    TableWithJoins, VisitMut, VisitorMut, WildcardAdditionalOptions,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use super::sql_names::{folded, last_name, parse_expression};
use crate::base::runtime::block_on;

/// A `SELECT` that cannot be spelled out is left as it is, for DataFusion to plan or refuse.
pub fn spell_out(state: &SessionState, statement: &mut Statement) {
    let is_needed = statement.visit(&mut UsingFinder).is_break();
    if is_needed {
        let mut speller = UsingSpeller {
            state,
            scopes: Vec::new(),
        };
        let _ = statement.visit(&mut speller);
    }
}

/// Stops at the first `SELECT` that needs spelling out.
struct UsingFinder;

impl VisitorMut for UsingFinder {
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
    let joins = select.from.iter_mut().flat_map(|from| &mut from.joins);
    for (key_from, constraint) in joins.filter_map(constraint_of) {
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

fn quoted(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

/// A column of the joined tables, as `*` lists it.
#[derive(Clone)]
struct JoinedColumn {
    name: String,
    value: Expr,
    is_key: bool,
}

struct SpelledSelect {
    select: Select,
    columns: Vec<JoinedColumn>,
}

struct UsingSpeller<'a> {
    state: &'a SessionState,
    /// The `WITH` tables of each query that encloses the place at hand.
    scopes: Vec<Vec<Cte>>,
}

impl VisitorMut for UsingSpeller<'_> {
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

impl UsingSpeller<'_> {
    fn spell_body(&self, body: &mut SetExpr, order_by: Option<&mut OrderBy>) {
        match body {
            SetExpr::SetOperation { left, right, .. } => {
                self.spell_body(left, None);
                self.spell_body(right, None);
            }
            SetExpr::Select(select) => {
                if needs_spelling(select)
                    && let Some(spelled) = self.spell_select(Select::clone(select))
                {
                    **select = spelled.select;
                    if let Some(order_by) = order_by {
                        spell_order(order_by, select, &spelled.columns);
                    }
                }
            }
            _ => {}
        }
    }

    fn spell_select(&self, mut select: Select) -> Option<SpelledSelect> {
        // The tables are set aside, so that replacing keys in the rest does not reach into them.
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

        select.projection = expand_wildcards(select.projection, &columns)?;
        select.from = tables;
        Some(SpelledSelect { select, columns })
    }

    fn spell_joins(&self, table: &mut TableWithJoins) -> Option<Vec<JoinedColumn>> {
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

    fn columns_of(&self, table: &TableFactor) -> Option<Vec<JoinedColumn>> {
        let qualifier = qualifier_of(table)?;
        let plan = self.plan_alone(table)?;

        let mut columns = Vec::new();
        for field in plan.schema().fields() {
            let mut path = qualifier.clone();
            path.push(quoted(field.name()));
            columns.push(JoinedColumn {
                name: field.name().clone(),
                value: Expr::CompoundIdentifier(path),
                is_key: false,
            });
        }
        Some(columns)
    }

    /// Plans `select *` from one table, with the `WITH` tables that it can see.
    fn plan_alone(&self, table: &TableFactor) -> Option<LogicalPlan> {
        let ctes: Vec<String> = self.scopes.iter().flatten().map(Cte::to_string).collect();
        let with = if ctes.is_empty() {
            String::new()
        } else {
            format!("with {}", ctes.join(", "))
        };
        let sql = format!("{with} select * from {table}");

        let query = Parser::parse_sql(&GenericDialect, &sql).ok()?.pop()?;
        let statement = PlannedStatement::Statement(query.into());
        block_on(self.state.statement_to_plan(statement)).ok()
    }
}

/// The name that goes in front of a table's columns.
fn qualifier_of(table: &TableFactor) -> Option<Vec<Ident>> {
    match table {
        TableFactor::Table {
            alias: Some(alias), ..
        }
        | TableFactor::Derived {
            alias: Some(alias), ..
        } => Some(vec![alias.name.clone()]),
        TableFactor::Table { name, .. } => {
            name.0.iter().map(|part| part.as_ident().cloned()).collect()
        }
        _ => None,
    }
}

/// Makes each key one column on the left, and gives the `ON` that matches them.
fn merge_keys(
    using: &JoinConstraint,
    key_from: KeyFrom,
    left: &mut [JoinedColumn],
    right: &mut Vec<JoinedColumn>,
) -> Option<JoinConstraint> {
    let JoinConstraint::Using(keys) = using else {
        return None;
    };
    let mut conditions = Vec::new();
    for key in keys {
        let key = last_name(key)?;
        let merged = only_column_named(left, &key)?;
        let right_position = right.iter().position(|column| column.name == key)?;
        let right_value = right.remove(right_position).value;
        conditions.push(joined_by(
            merged.value.clone(),
            BinaryOperator::Eq,
            right_value.clone(),
        ));

        merged.is_key = true;
        match key_from {
            KeyFrom::Left => {}
            KeyFrom::Right => merged.value = right_value,
            KeyFrom::Either => {
                let either = format!("coalesce({}, {right_value})", merged.value);
                merged.value = parse_expression(&either)?;
            }
        }
    }
    conditions
        .into_iter()
        .reduce(|all, next| joined_by(all, BinaryOperator::And, next))
        .map(JoinConstraint::On)
}

fn only_column_named<'a>(
    columns: &'a mut [JoinedColumn],
    name: &str,
) -> Option<&'a mut JoinedColumn> {
    let mut named = columns.iter_mut().filter(|column| column.name == name);
    let first = named.next()?;
    named.next().is_none().then_some(first)
}

fn joined_by(left: Expr, op: BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp {
        left: left.into(),
        op,
        right: right.into(),
    }
}

fn expand_wildcards(
    projection: Vec<SelectItem>,
    columns: &[JoinedColumn],
) -> Option<Vec<SelectItem>> {
    let mut expanded = Vec::new();
    for item in projection {
        match item {
            SelectItem::Wildcard(options) => expanded.extend(all_columns(columns, &options)?),
            other => expanded.push(other),
        }
    }
    Some(expanded)
}

fn all_columns(
    columns: &[JoinedColumn],
    options: &WildcardAdditionalOptions,
) -> Option<Vec<SelectItem>> {
    if options.opt_replace.is_some() || options.opt_rename.is_some() || options.opt_ilike.is_some()
    {
        return None;
    }
    let left_out = left_out_by(options)?;
    let kept = columns
        .iter()
        .filter(|column| !left_out.contains(&column.name));
    Some(kept.map(select_item).collect())
}

/// The names after `EXCLUDE` and `EXCEPT`.
fn left_out_by(options: &WildcardAdditionalOptions) -> Option<Vec<String>> {
    let mut names: Vec<String> = match &options.opt_exclude {
        Some(ExcludeSelectItem::Single(name)) => vec![last_name(name)?],
        Some(ExcludeSelectItem::Multiple(names)) => {
            names.iter().map(last_name).collect::<Option<_>>()?
        }
        None => Vec::new(),
    };
    if let Some(except) = &options.opt_except {
        names.push(folded(&except.first_element));
        names.extend(except.additional_elements.iter().map(folded));
    }
    Some(names)
}

fn select_item(column: &JoinedColumn) -> SelectItem {
    match &column.value {
        plain @ Expr::CompoundIdentifier(_) => SelectItem::UnnamedExpr(plain.clone()),
        merged => SelectItem::ExprWithAlias {
            expr: merged.clone(),
            alias: quoted(&column.name),
        },
    }
}

/// In `ORDER BY`, a bare name means the result's column if there is one.
fn spell_order(order_by: &mut OrderBy, select: &Select, columns: &[JoinedColumn]) {
    let OrderByKind::Expressions(terms) = &mut order_by.kind else {
        return;
    };
    for term in terms {
        if !matches!(&term.expr, Expr::Identifier(name) if has_alias(select, name)) {
            replace_keys(&mut term.expr, columns);
        }
    }
}

fn has_alias(select: &Select, name: &Ident) -> bool {
    select.projection.iter().any(|item| match item {
        SelectItem::ExprWithAlias { alias, .. } => folded(alias) == folded(name),
        _ => false,
    })
}

/// Puts each key's value in place of its bare name, but not inside subqueries, which have names of
/// their own.
fn replace_keys(tree: &mut impl VisitMut, columns: &[JoinedColumn]) {
    let _ = tree.visit(&mut KeyReplacer {
        columns,
        subquery_depth: 0,
    });
}

struct KeyReplacer<'a> {
    columns: &'a [JoinedColumn],
    subquery_depth: usize,
}

impl VisitorMut for KeyReplacer<'_> {
    type Break = ();

    fn pre_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.subquery_depth += 1;
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<()> {
        self.subquery_depth -= 1;
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        if self.subquery_depth == 0
            && let Expr::Identifier(name) = expr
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
