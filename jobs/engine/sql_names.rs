//! The names that some SQL uses, read from its syntax tree.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{Expr, Ident, ObjectName, Visit, visit_expressions};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use crate::base::dialect::spark_text;
use crate::base::spark_sql::words_in;

/// The names that an expression uses, in lower case. One that does not parse uses none.
pub fn names_in(sql: &str) -> BTreeSet<String> {
    if let Some(text) = spark_text(sql) {
        return words_in(&text);
    }
    let mut names = BTreeSet::new();
    let Some(tree) = parse_expression(sql) else {
        return names;
    };
    for_each_expression(&tree, |part| {
        for name in path_of(part) {
            names.insert(name.value.to_lowercase());
        }
    });
    names
}

/// The parts of a name such as `a.b`. Any other expression has none.
fn path_of(expr: &Expr) -> &[Ident] {
    match expr {
        Expr::Identifier(name) => std::slice::from_ref(name),
        Expr::CompoundIdentifier(path) => path,
        _ => &[],
    }
}

pub(super) fn parse_expression(sql: &str) -> Option<Expr> {
    let mut parser = Parser::new(&GenericDialect).try_with_sql(sql).ok()?;
    parser.parse_expr().ok()
}

pub(super) fn for_each_expression(tree: &impl Visit, mut visit: impl FnMut(&Expr)) {
    let _ = visit_expressions(tree, |expr| {
        visit(expr);
        ControlFlow::<()>::Continue(())
    });
}

/// A name as DataFusion looks it up: in lower case, unless it is quoted.
pub(super) fn folded(name: &Ident) -> String {
    if name.quote_style.is_some() {
        name.value.clone()
    } else {
        name.value.to_lowercase()
    }
}

/// The folded last part of a name such as `a.b`.
pub(super) fn last_name(name: &ObjectName) -> Option<String> {
    name.0.last()?.as_ident().map(folded)
}
