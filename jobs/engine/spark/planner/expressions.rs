//! Plans what is not a call: literals, names, casts and fields.

use datafusion::common::ScalarValue;
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::lit;

use super::coercion::{TextRule, common_type};
use super::scope::{Column, Scope, is_same_name};
use super::{Planner, Typed, mistyped, refused};
use crate::base::spark_sql::SparkType;
use crate::base::spark_sql::tree::{Expr, Literal};
use crate::base::text::unknown;
use crate::engine::spark::kernels::casts::can_cast;

impl Planner<'_> {
    pub fn expression(&self, expr: &Expr) -> PlanResult<Typed> {
        match expr {
            Expr::Literal(literal) => self.literal(literal),
            Expr::Name(path) => self.named(path),
            Expr::Call(call) => self.written_call(call),
            Expr::Cast {
                value,
                target,
                is_try,
            } => {
                let value = self.expression(value)?;
                let is_try = self.is_try || *is_try;
                let cast = Planner { is_try, ..*self }.cast(value, target)?;
                Ok(Typed::new(cast.expr, cast.data_type))
            }
            Expr::Field(value, name) => self.field(self.expression(value)?, name),
            Expr::Subquery(query) => self.scalar_subquery(query),
            Expr::Exists(query) => self.sql(
                "rows > 0",
                [("rows", self.row_count(self.subquery(query)?)?)],
            ),
            Expr::InQuery(values, query) => self.in_query(values, query, false),
            Expr::Star { .. } => refused("`*` cannot stand here"),
            Expr::Named(_, name) => refused(format!("`as {name}` cannot stand here")),
            Expr::Lambda(_) => {
                refused("`->` stands only in a function such as transform or filter")
            }
        }
    }

    pub fn condition(&self, expr: &Expr) -> PlanResult<Typed> {
        self.as_condition(self.expression(expr)?)
    }

    pub fn as_condition(&self, value: Typed) -> PlanResult<Typed> {
        match value.data_type {
            SparkType::Boolean | SparkType::Void => self.cast(value, &SparkType::Boolean),
            other => mistyped(format!(
                "a condition must be true or false, and this has the type {other}"
            )),
        }
    }

    fn literal(&self, literal: &Literal) -> PlanResult<Typed> {
        let value = match literal {
            Literal::Null => Typed::null(),
            Literal::Boolean(truth) => Typed::condition(lit(*truth)),
            Literal::Text(text) => Typed::text(text),
            Literal::Binary(bytes) => Typed::new(lit(bytes.clone()), SparkType::Binary),
            Literal::Number(digits, data_type) => self.cast(Typed::text(digits), data_type)?,
            Literal::Interval(count, data_type) => self.relabel(Typed::long(*count), data_type)?,
        };
        if value.constant().is_none() {
            return refused(format!(
                "a literal does not fit the type {}",
                value.data_type
            ));
        }
        Ok(Typed {
            is_literal: true,
            ..value
        })
    }

    /// The same count as another type: days as a date, microseconds as a timestamp, or back.
    pub fn relabel(&self, count: Typed, data_type: &SparkType) -> PlanResult<Typed> {
        self.run("_count", vec![count], data_type.clone())
    }

    fn named(&self, path: &[String]) -> PlanResult<Typed> {
        let Some(found) = self.scope.find(path, self.environment.zone)? else {
            let name = path.join(".").to_lowercase();
            if ["current_date", "current_timestamp"].contains(&name.as_str()) {
                return self.call(&name, Vec::new());
            }
            if name == "grouping__id" {
                return self.expression(&Expr::call("grouping_id", Vec::new()));
            }
            return refused(self.scope.unknown_column(path));
        };
        let mut value = found.value;
        for name in found.fields {
            value = self.field(value, name)?;
        }
        Ok(value)
    }

    pub fn field(&self, value: Typed, name: &str) -> PlanResult<Typed> {
        let holder = match &value.data_type {
            SparkType::Void => return Ok(value),
            SparkType::Map(..) => return self.call("[]", vec![value, Typed::text(name)]),
            SparkType::Array(item) => item,
            other => other,
        };
        let SparkType::Struct(fields) = holder else {
            return mistyped(format!(
                "a {} has no field `{name}`; for JSON text, write get_json_object(column, \
                 '$.{name}')",
                value.data_type
            ));
        };

        let Some(index) = fields.iter().position(|(own, _)| is_same_name(own, name)) else {
            return mistyped(unknown("field", name, fields.iter().map(|(own, _)| own)));
        };
        self.field_at(value, index)
    }

    /// Of a struct, or of each struct in an array.
    pub fn field_at(&self, value: Typed, index: usize) -> PlanResult<Typed> {
        let result = match (&value.data_type, value.data_type.item()) {
            (SparkType::Struct(fields), _) => fields[index].1.clone(),
            (_, SparkType::Struct(fields)) => SparkType::array(fields[index].1.clone()),
            _ => return mistyped(format!("a {} has no fields", value.data_type)),
        };
        self.run("_field", vec![value, Typed::int(index as i32)], result)
    }

    /// The columns, or the fields of a struct, that `*` stands for.
    pub fn star(&self, qualifier: &[String], except: &[Vec<String>]) -> PlanResult<Vec<Column>> {
        let mut columns = self.scope.columns.to_vec();
        columns.retain(|column| column.is_in(qualifier));
        // The keys of `using` come first.
        columns.sort_by_key(|column| !column.is_hidden);
        if columns.is_empty() && !qualifier.is_empty() {
            columns = self.fields_as_columns(self.named(qualifier)?)?;
        }

        for path in except {
            let scope = Scope::of(&columns);
            let left_out = match scope.find(path, self.environment.zone)? {
                Some(found) if found.fields.is_empty() => found.value.expr,
                Some(_) => return refused("`except` takes columns, and no fields within them"),
                None => return refused(scope.unknown_column(path)),
            };
            columns.retain(|column| column.value.expr != left_out);
        }
        Ok(columns)
    }

    pub fn fields_as_columns(&self, value: Typed) -> PlanResult<Vec<Column>> {
        let SparkType::Struct(fields) = &value.data_type else {
            return mistyped(format!("a {} has no fields to spread", value.data_type));
        };
        let mut columns = Vec::new();
        for (index, (name, _)) in fields.iter().enumerate() {
            columns.push(Column::new(name, self.field_at(value.clone(), index)?));
        }
        Ok(columns)
    }

    pub fn cast(&self, value: Typed, target: &SparkType) -> PlanResult<Typed> {
        if value.data_type == *target {
            return Ok(value);
        }
        // Another value without a type may be a call of raise_error.
        if value.data_type == SparkType::Void && value.constant().is_some() {
            let null = ScalarValue::try_new_null(&target.to_arrow(self.environment.zone))?;
            return Ok(Typed::new(lit(null), target.clone()));
        }
        if !can_cast(&value.data_type, target) {
            return mistyped(format!(
                "Spark cannot cast a {} to {target}",
                value.data_type
            ));
        }
        self.run("_cast", vec![value], target.clone())
    }

    /// Casts values that stand in for each other to one type.
    pub fn unify(&self, values: Vec<Typed>, what: &str) -> PlanResult<Vec<Typed>> {
        let types = || values.iter().map(|value| &value.data_type);
        let Some(common) = common_type(types(), TextRule::Promoted) else {
            let mut names: Vec<String> = types().map(ToString::to_string).collect();
            names.dedup();
            return mistyped(format!(
                "{what} have no type in common: {}; cast one",
                names.join(", ")
            ));
        };
        values
            .into_iter()
            .map(|value| self.cast(value, &common))
            .collect()
    }

    /// The value in a form that Arrow compares, sorts and groups as Spark does.
    pub fn comparable(&self, value: Typed) -> PlanResult<Typed> {
        if value
            .data_type
            .holds(|own| matches!(own, SparkType::Map(..)))
        {
            return mistyped("maps cannot be compared; use map_entries or to_json");
        }
        if value.data_type.holds(SparkType::is_floating) {
            return self.call("_normal", vec![value]);
        }
        Ok(value)
    }
}
