//! Parses SQL into trees that are shallow.
//!
//! DataFusion works out the type of every operand from scratch, so a chain of n operators costs it
//! n squared. Regrouped into a balanced tree, the same chain costs about n.

use std::ops::ControlFlow;

use datafusion::error::Result as PlanResult;
use datafusion::execution::SessionState;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    BinaryOperator, Expr, ExprWithAlias, Value, VisitMut, VisitorMut, visit_expressions,
    visit_expressions_mut,
};

use super::refusal::RefusedSql;
use super::sql_names::parse_expression;
use super::{passed_over, using};

/// Shorter chains keep their grouping, and with it their rounding and their decimal types.
const LONGEST_PLAIN_CHAIN: usize = 64;
/// The optimiser takes a filter apart at each `and`, and compares the parts in pairs.
const MOST_OPEN_CONDITIONS: usize = 128;
const DEEPEST: usize = 256;

pub const NO_SUBQUERY: &str = "an expression here sees one row, and cannot hold a subquery; use a `lookup`, a `references` rule or a table check such as `aggregate`";

pub fn statement(state: &SessionState, sql: &str) -> PlanResult<Statement> {
    let dialect = &state.config_options().sql_parser.dialect;
    let mut statement = state.sql_to_statement(sql, dialect)?;
    if let Statement::Statement(tree) = &mut statement {
        balance(tree)?;
        passed_over::check(tree)?;
        using::spell_out(state, tree);
    }
    Ok(statement)
}

pub fn expression(state: &SessionState, sql: &str) -> PlanResult<ExprWithAlias> {
    let dialect = &state.config_options().sql_parser.dialect;
    let mut parsed = state.sql_to_expr_with_alias(sql, dialect)?;
    balance(&mut parsed.expr)?;

    if has_subquery(&parsed.expr) {
        return Err(RefusedSql(NO_SUBQUERY.into()).into());
    }
    Ok(parsed)
}

fn has_subquery(expr: &Expr) -> bool {
    let search = visit_expressions(expr, |part| match part {
        Expr::Subquery(_) | Expr::InSubquery { .. } | Expr::Exists { .. } => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    search.is_break()
}

fn balance(tree: &mut impl VisitMut) -> PlanResult<()> {
    let is_too_deep = tree.visit(&mut Balancer { depth: 0 }).is_break();
    if is_too_deep {
        let problem = format!(
            "this SQL is nested more than {DEEPEST} operators deep; work out a part of it in a \
             column of its own"
        );
        return Err(RefusedSql(problem).into());
    }
    Ok(())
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
            *expr = balanced(chain, &operator);
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<()> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

fn balanced(chain: Expr, operator: &BinaryOperator) -> Expr {
    let mut terms = terms_of(chain, operator);
    if *operator == BinaryOperator::And && terms.len() > MOST_OPEN_CONDITIONS {
        let rest = regrouped(terms.split_off(MOST_OPEN_CONDITIONS), operator);
        terms.push(ChainTerm {
            is_subtracted: false,
            expr: sealed(rest),
        });
    }
    regrouped(terms, operator)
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

/// The operator of the chain that `expr` is, if it is long enough to regroup.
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
    let Some(mut call) = parse_expression("nullif(_, null)") else {
        return condition;
    };
    let mut unplaced = Some(condition);
    let _ = visit_expressions_mut(&mut call, |part| {
        if matches!(part, Expr::Identifier(_))
            && let Some(condition) = unplaced.take()
        {
            *part = condition;
        }
        ControlFlow::<()>::Continue(())
    });
    call
}

struct ChainTerm {
    is_subtracted: bool,
    expr: Expr,
}

fn terms_of(mut chain: Expr, operator: &BinaryOperator) -> Vec<ChainTerm> {
    let mut terms = Vec::new();
    loop {
        match chain {
            Expr::BinaryOp { left, op, right }
                if chain_operator(&op).as_ref() == Some(operator) =>
            {
                terms.push(ChainTerm {
                    is_subtracted: op == BinaryOperator::Minus,
                    expr: *right,
                });
                chain = *left;
            }
            first => {
                terms.push(ChainTerm {
                    is_subtracted: false,
                    expr: first,
                });
                terms.reverse();
                return terms;
            }
        }
    }
}

/// Joins neighbours in pairs until one is left.
fn regrouped(mut terms: Vec<ChainTerm>, operator: &BinaryOperator) -> Expr {
    while terms.len() > 1 {
        let mut unpaired = std::mem::take(&mut terms).into_iter();
        while let Some(first) = unpaired.next() {
            match unpaired.next() {
                Some(second) => terms.push(paired(first, second, operator)),
                None => terms.push(first),
            }
        }
    }
    terms
        .pop()
        .map_or(Expr::value(Value::Null), |whole| whole.expr)
}

/// A pair takes the sign of its first term: `- a + b` is `- (a - b)`.
fn paired(first: ChainTerm, second: ChainTerm, operator: &BinaryOperator) -> ChainTerm {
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
    ChainTerm {
        is_subtracted: first.is_subtracted,
        expr: Expr::Nested(pair.into()),
    }
}
