//! Parses SQL into trees that are shallow.
//!
//! DataFusion works out the type of every operand from scratch, so a chain of n operators costs it n squared.
//! Regrouped into a balanced tree, the same chain costs about n.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use datafusion::error::Result as PlanResult;
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, ExprWithAlias, Value, VisitMut, VisitorMut, visit_expressions,
    visit_expressions_mut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;

use super::diagnose::Refusal;

/// Shorter chains keep their grouping, and with it their rounding and their decimal types.
const LONGEST_PLAIN_CHAIN: usize = 64;
/// The optimiser takes a filter apart at each `and`, and compares the parts in pairs.
const MOST_OPEN_CONDITIONS: usize = 128;
const DEEPEST: usize = 256;

pub fn statement(state: &SessionState, sql: &str) -> PlanResult<Statement> {
    let mut statement = state.sql_to_statement(sql, &state.config_options().sql_parser.dialect)?;
    if let Statement::Statement(tree) = &mut statement {
        balance(tree)?;
        super::using::spell_out(state, tree);
    }
    Ok(statement)
}

pub fn expression(state: &SessionState, sql: &str) -> PlanResult<ExprWithAlias> {
    let mut parsed =
        state.sql_to_expr_with_alias(sql, &state.config_options().sql_parser.dialect)?;
    balance(&mut parsed.expr)?;
    let subquery = visit_expressions(&parsed.expr, |part| match part {
        Expr::Subquery(_) | Expr::InSubquery { .. } | Expr::Exists { .. } => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    if subquery.is_break() {
        let cure = "use a `lookup`, a `references` rule or a table check such as `aggregate`";
        return Err(Refusal(format!(
            "an expression here sees one row, and cannot hold a subquery; {cure}"
        ))
        .into());
    }
    Ok(parsed)
}

/// The names that an expression uses, in lower case. One that does not parse uses none.
pub fn names_in(sql: &str) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    if let Ok(tree) = Parser::new(&GenericDialect)
        .try_with_sql(sql)
        .and_then(|mut parser| parser.parse_expr())
    {
        let _ = visit_expressions(&tree, |part| {
            match part {
                Expr::Identifier(name) => names.extend([name.value.to_lowercase()]),
                Expr::CompoundIdentifier(path) => {
                    names.extend(path.iter().map(|name| name.value.to_lowercase()))
                }
                _ => {}
            }
            ControlFlow::<()>::Continue(())
        });
    }
    names
}

fn balance(tree: &mut impl VisitMut) -> PlanResult<()> {
    match tree.visit(&mut Balancer { depth: 0 }) {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(()) => Err(Refusal(format!(
            "this SQL is nested more than {DEEPEST} operators deep; work out a part of it in a column of its own"
        ))
        .into()),
    }
}

struct Balancer {
    depth: usize,
}

impl VisitorMut for Balancer {
    type Break = ();

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return ControlFlow::Break(());
        }
        if let Some(operator) = long_chain(expr) {
            let chain = std::mem::replace(expr, Expr::value(Value::Null));
            let mut terms = terms_of(chain, &operator);
            if operator == BinaryOperator::And && terms.len() > MOST_OPEN_CONDITIONS {
                let rest = regrouped(terms.split_off(MOST_OPEN_CONDITIONS), &operator);
                terms.push(Term {
                    is_subtracted: false,
                    expr: sealed(rest),
                });
            }
            *expr = regrouped(terms, &operator);
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

/// The operator whose chains this one may be regrouped within. A subtraction is part of a sum.
fn chain_operator(operator: &BinaryOperator) -> Option<BinaryOperator> {
    use BinaryOperator::{And, Minus, Multiply, Or, Plus, StringConcat};
    match operator {
        Plus | Minus => Some(Plus),
        And | Or | Multiply | StringConcat => Some(operator.clone()),
        _ => None,
    }
}

fn long_chain(expr: &Expr) -> Option<BinaryOperator> {
    let Expr::BinaryOp { op, .. } = expr else {
        return None;
    };
    let operator = chain_operator(op)?;
    let mut rest = expr;
    for _ in 0..LONGEST_PLAIN_CHAIN {
        match rest {
            Expr::BinaryOp { left, op, .. } if chain_operator(op).as_ref() == Some(&operator) => {
                rest = left
            }
            _ => return None,
        }
    }
    Some(operator)
}

/// `nullif(condition, null)`: the same condition, in a form that the optimiser leaves whole.
fn sealed(condition: Expr) -> Expr {
    let template = Parser::new(&GenericDialect)
        .try_with_sql("nullif(_, null)")
        .and_then(|mut parser| parser.parse_expr());
    let Ok(mut call) = template else {
        return condition;
    };
    let mut condition = Some(condition);
    let _ = visit_expressions_mut(&mut call, |part| {
        if let Some(condition) = condition.take_if(|_| matches!(part, Expr::Identifier(_))) {
            *part = condition;
        }
        ControlFlow::<()>::Continue(())
    });
    call
}

struct Term {
    is_subtracted: bool,
    expr: Expr,
}

fn terms_of(mut chain: Expr, operator: &BinaryOperator) -> Vec<Term> {
    let mut terms = Vec::new();
    loop {
        match chain {
            Expr::BinaryOp { left, op, right }
                if chain_operator(&op).as_ref() == Some(operator) =>
            {
                terms.push(Term {
                    is_subtracted: op == BinaryOperator::Minus,
                    expr: *right,
                });
                chain = *left;
            }
            first => {
                terms.push(Term {
                    is_subtracted: false,
                    expr: first,
                });
                terms.reverse();
                return terms;
            }
        }
    }
}

/// Joins neighbours in pairs until one is left. A pair takes the sign of its first term: `- a + b` is `- (a - b)`.
fn regrouped(mut terms: Vec<Term>, operator: &BinaryOperator) -> Expr {
    while terms.len() > 1 {
        let mut unpaired = std::mem::take(&mut terms).into_iter();
        while let Some(first) = unpaired.next() {
            let Some(second) = unpaired.next() else {
                terms.push(first);
                break;
            };
            let op = if first.is_subtracted == second.is_subtracted {
                operator.clone()
            } else {
                BinaryOperator::Minus
            };
            let pair = Expr::BinaryOp {
                left: first.expr.into(),
                op,
                right: second.expr.into(),
            };
            terms.push(Term {
                is_subtracted: first.is_subtracted,
                expr: Expr::Nested(pair.into()),
            });
        }
    }
    terms
        .pop()
        .map_or(Expr::value(Value::Null), |whole| whole.expr)
}
