//! The syntax tree. Operators and special forms are calls, so that one table defines them all.

use serde::{Deserialize, Serialize};

use super::types::SparkType;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Expr {
    Literal(Literal),
    /// A column, with any table before it and any fields after it.
    Name(Vec<String>),
    /// `*`, or `name.*`.
    Star {
        qualifier: Vec<String>,
        except: Vec<Vec<String>>,
    },
    Call(Box<Call>),
    Cast {
        value: Box<Expr>,
        target: SparkType,
        is_try: bool,
    },
    Field(Box<Expr>, String),
    /// `value as name`, inside `struct()`.
    Named(Box<Expr>, String),
    Lambda(Lambda),
    Subquery(Box<Query>),
    Exists(Box<Query>),
    InQuery(Vec<Expr>, Box<Query>),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Literal {
    Null,
    Boolean(bool),
    /// Its digits, without the suffix.
    Number(String, SparkType),
    Text(String),
    Binary(Vec<u8>),
    /// In months or microseconds.
    Interval(i64, SparkType),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Lambda {
    pub parameters: Vec<String>,
    pub body: Box<Expr>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Call {
    /// In lower case.
    pub name: String,
    pub arguments: Vec<Expr>,
    pub is_distinct: bool,
    pub ignores_nulls: bool,
    pub filter: Option<Expr>,
    pub within_group: Vec<SortKey>,
    pub over: Option<Window>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SortKey {
    pub value: Expr,
    pub is_ascending: bool,
    pub nulls_first: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Window {
    Named(String),
    Written {
        partition_by: Vec<Expr>,
        order_by: Vec<SortKey>,
        frame: Option<Frame>,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Frame {
    pub counts_rows: bool,
    pub start: FrameBound,
    pub end: FrameBound,
}

/// An offset of `None` is `unbounded`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum FrameBound {
    Preceding(Option<Expr>),
    CurrentRow,
    Following(Option<Expr>),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Query {
    pub with: Vec<(Alias, Query)>,
    pub body: QueryBody,
    pub order_by: Vec<SortKey>,
    pub limit: Option<Expr>,
    pub offset: Option<Expr>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum QueryBody {
    Select(Box<Select>),
    Nested(Box<Query>),
    /// Two or more, from left to right.
    Set(SetOperation, Vec<QueryBody>),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct SetOperation {
    pub operator: SetOperator,
    pub keeps_repeats: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Select {
    pub is_distinct: bool,
    pub items: Vec<Item>,
    pub from: Option<Source>,
    pub filter: Option<Expr>,
    pub group_by: Option<GroupBy>,
    pub having: Option<Expr>,
    pub windows: Vec<(String, Window)>,
    pub qualify: Option<Expr>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Item {
    pub value: Expr,
    /// A generator may have several.
    pub aliases: Vec<String>,
    /// As it was written, which names a column that has no alias.
    pub text: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum GroupBy {
    All,
    Keys(Vec<Expr>),
    /// `rollup` and `cube` are spelt out.
    Sets(Vec<Vec<Expr>>),
}

/// What stands after `from`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Source {
    Table(Vec<String>),
    Query(Box<Query>),
    Values(Vec<Vec<Expr>>),
    Aliased(Box<Source>, Alias),
    Join(Box<Join>),
    /// A `lateral view`, or a table function, which may have no input.
    Generated(Option<Box<Source>>, Box<Generator>),
    Pivot(Box<Source>, Pivot),
    Unpivot(Box<Source>, Unpivot),
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Alias {
    pub name: String,
    pub columns: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Join {
    pub left: Source,
    pub right: Source,
    pub kind: JoinKind,
    pub condition: JoinCondition,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum JoinKind {
    Inner,
    Left,
    Right,
    Full,
    Semi,
    Anti,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum JoinCondition {
    On(Expr),
    Using(Vec<String>),
    Natural,
    None,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Generator {
    pub call: Call,
    pub is_outer: bool,
    pub alias: Alias,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Pivot {
    pub measures: Vec<Item>,
    pub by: Expr,
    pub values: Vec<Item>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Unpivot {
    pub keeps_nulls: bool,
    pub value_columns: Vec<String>,
    pub name_column: String,
    /// The columns that make one row each, under the alias's name.
    pub groups: Vec<Alias>,
}

impl Expr {
    pub fn call(name: &str, arguments: Vec<Expr>) -> Expr {
        Expr::Call(Box::new(Call {
            name: name.into(),
            arguments,
            ..Call::default()
        }))
    }

    pub fn text(text: impl Into<String>) -> Expr {
        Expr::Literal(Literal::Text(text.into()))
    }

    pub fn cast(value: Expr, target: SparkType) -> Expr {
        Expr::Cast {
            value: Box::new(value),
            target,
            is_try: false,
        }
    }
}

impl Select {
    /// `select * from source`.
    pub fn all_of(source: Source) -> Select {
        let star = Item {
            value: Expr::Star {
                qualifier: Vec::new(),
                except: Vec::new(),
            },
            aliases: Vec::new(),
            text: "*".into(),
        };
        Select {
            items: vec![star],
            from: Some(source),
            ..Select::default()
        }
    }
}
