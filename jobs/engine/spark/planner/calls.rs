//! Plans calls: finds the form that fits the arguments, converts them, and follows its definition.

use arrow::array::{ArrayRef, new_empty_array};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result as PlanResult;
use datafusion::logical_expr::{ScalarUDF, cast, lit};

use super::function::{Definition, Overload, Role};
use super::kernel_call::KernelCall;
use super::scope::{Column, Scope};
use super::signature::Fit;
use super::{Planner, Typed, mistyped, refused};
use crate::base::error::{Error, Kind, contain_panic};
use crate::base::spark_sql::tree::{Call, Expr};
use crate::base::spark_sql::{SparkType, parse_expression};
use crate::base::text::slip_for;
use crate::engine::functions::SqlFunction;
use crate::engine::functions::spatial::Locate;

/// Of one expression. A definition may use an argument twice, so nested calls can double in size.
const MOST_NODES: usize = 200_000;

impl Planner<'_> {
    pub(super) fn written_call(&self, call: &Call) -> PlanResult<Typed> {
        if let Some(function) = self.own_function(call) {
            return self.own_call(function, self.arguments(&call.arguments)?);
        }

        let value = match self.role(call)? {
            Role::Scalar => self.scalar_call(call)?,
            Role::Aggregate | Role::Window => self.aggregate_call(call)?,
            Role::Generator => {
                return refused(format!(
                    "{}() makes rows, so it stands alone in a select list, or after `lateral \
                     view`; in silver, use the key `explode`",
                    call.name
                ));
            }
        };
        check_size(&value)?;
        Ok(value)
    }

    pub(super) fn role(&self, call: &Call) -> PlanResult<Role> {
        let functions = self.environment.functions;
        let name = &call.name;
        if let Some(role) = functions.role(name)
            && (self.is_in_definition || !name.starts_with('_'))
        {
            return Ok(role);
        }
        self.check_not_refused(name)?;

        let slip = slip_for(name, functions.names());
        let cure = match slip {
            Some(near) => format!("did you mean `{near}`?"),
            None => "docs/spark.md lists those that `sql_dialect: spark` has".into(),
        };
        refused(format!("unknown function `{name}`; {cure}"))
    }

    pub(super) fn check_not_refused(&self, name: &str) -> PlanResult<()> {
        match self.environment.functions.refusal(name) {
            Some(refusal) => refused(format!(
                "Spark's {name}() is not supported; {}",
                refusal.cure
            )),
            None => Ok(()),
        }
    }

    fn scalar_call(&self, call: &Call) -> PlanResult<Typed> {
        let has_clause = call.is_distinct
            || call.ignores_nulls
            || call.filter.is_some()
            || call.over.is_some()
            || !call.within_group.is_empty();
        if has_clause {
            return refused(format!(
                "{}() is no aggregate, and takes no `distinct`, `filter` or `over`",
                call.name
            ));
        }

        for overload in self.environment.functions.overloads(&call.name) {
            if let Definition::FromSyntax(plan) = overload.definition
                && overload.signature.takes_count(call.arguments.len())
            {
                return plan(self, &call.arguments);
            }
        }
        self.call(&call.name, self.arguments(&call.arguments)?)
    }

    /// `*` stands for one argument a column.
    pub fn arguments(&self, written: &[Expr]) -> PlanResult<Vec<Typed>> {
        let mut values = Vec::new();
        for argument in written {
            match argument {
                Expr::Star { qualifier, except } => {
                    let columns = self.star(qualifier, except)?;
                    values.extend(columns.into_iter().map(|column| column.value));
                }
                _ => values.push(self.expression(argument)?),
            }
        }
        Ok(values)
    }

    pub fn call(&self, name: &str, arguments: Vec<Typed>) -> PlanResult<Typed> {
        let (overload, fit) = self.overload(name, &arguments)?;
        let mut values = Vec::new();
        for (argument, target) in arguments.into_iter().zip(&fit.targets) {
            values.push(self.cast(argument, target)?);
        }

        let value = match (overload.definition, fit.result) {
            (Definition::Kernel(_), Some(result)) => self.invoke(overload, values, result)?,
            (Definition::Sql(body), _) => {
                let names = overload.signature.parameter_names.iter().copied();
                self.sql(body, names.zip(values))?
            }
            (Definition::Planned(plan), _) => plan(self, values)?,
            (Definition::Try(other), _) => Planner {
                is_try: true,
                ..*self
            }
            .call(other, values)?,
            _ => return Err(Error::bug(format!("{name}() cannot be called with values")).into()),
        };
        Ok(Typed::new(value.expr, value.data_type))
    }

    /// The one that converts the fewest arguments, and of those the first.
    fn overload(&self, name: &str, arguments: &[Typed]) -> PlanResult<(&Overload, Fit)> {
        let types: Vec<&SparkType> = arguments.iter().map(|value| &value.data_type).collect();
        let all = self.environment.functions.overloads(name).iter();
        let candidates: Vec<&Overload> = all
            .filter(|own| own.signature.takes_count(types.len()))
            .collect();
        if candidates.is_empty() {
            return refused(format!(
                "{name}() with {} arguments is not supported",
                types.len()
            ));
        }

        let conversions = |fit: &Fit| {
            let pairs = fit.targets.iter().zip(&types);
            pairs
                .filter(|(target, own)| target != *own && **own != &SparkType::Void)
                .count()
        };
        let fitting = candidates
            .into_iter()
            .filter_map(|own| Some((own, own.signature.fit(&types)?)));
        if let Some(best) = fitting.min_by_key(|(_, fit)| conversions(fit)) {
            return Ok(best);
        }
        let names: Vec<String> = types.iter().map(ToString::to_string).collect();
        mistyped(format!(
            "{}({}) is not supported; cast an argument",
            name.trim_start_matches('_'),
            names.join(", ")
        ))
    }

    /// Plans a definition that is written in Spark SQL.
    pub fn sql<'n>(
        &self,
        body: &str,
        values: impl IntoIterator<Item = (&'n str, Typed)>,
    ) -> PlanResult<Typed> {
        let tree = parse_expression(body).map_err(Error::bug)?;
        let columns: Vec<Column> = values
            .into_iter()
            .map(|(name, value)| Column::new(name, value))
            .collect();
        let scope = Scope::of(&columns);
        let inner = Planner {
            scope: &scope,
            row_scope: None,
            is_in_definition: true,
            ..*self
        };
        inner.expression(&tree)
    }

    /// Calls a kernel that has one form, and whose result's type the caller works out.
    pub fn run(&self, name: &str, arguments: Vec<Typed>, result: SparkType) -> PlanResult<Typed> {
        match self.environment.functions.overloads(name) {
            [overload] => self.invoke(overload, arguments, result),
            _ => Err(Error::bug(format!("{name} is not one kernel")).into()),
        }
    }

    fn invoke(
        &self,
        overload: &Overload,
        arguments: Vec<Typed>,
        result: SparkType,
    ) -> PlanResult<Typed> {
        let signature = overload.signature.text;
        let call = KernelCall {
            signature: signature.into(),
            kernel: self.environment.functions.kernel(signature),
            types: arguments
                .iter()
                .map(|value| value.data_type.clone())
                .collect(),
            result: result.clone(),
            zone: self.environment.zone,
            is_try: self.is_try,
        };
        let run = |arrays: &[ArrayRef], rows| contain_panic(Kind::Usage, || call.run(arrays, rows));

        let mut arrays = Vec::new();
        for value in &arguments {
            arrays.push(match value.constant() {
                Some(constant) => constant.to_array()?,
                None => new_empty_array(&value.data_type.to_arrow(call.zone)),
            });
        }

        // A constant that fails may stand in a branch that no row takes, so it is left to the run.
        let is_constant = arguments.iter().all(|value| value.constant().is_some());
        if is_constant && let Ok(folded) = run(&arrays, 1) {
            return Ok(Typed::new(
                lit(ScalarValue::try_from_array(&folded, 0)?),
                result,
            ));
        }
        if let Err(error) = run(&arrays, 0) {
            return refused(error.message);
        }
        let exprs = arguments.into_iter().map(|value| value.expr).collect();
        Ok(Typed::new(call.call(exprs), result))
    }

    /// `locate` is Spark's, unless its first argument names a region layer.
    fn own_function(&self, call: &Call) -> Option<&ScalarUDF> {
        let environment = self.environment;
        let is_layer = |first: &Expr| {
            environment
                .region_sets
                .iter()
                .any(|name| *first == Expr::text(name))
        };
        let is_ours = environment.functions.role(&call.name).is_none()
            || (call.name == Locate::NAME
                && call.arguments.len() == 3
                && is_layer(&call.arguments[0]));
        let mut own = environment.own_functions.iter().map(AsRef::as_ref);
        own.find(|function: &&ScalarUDF| is_ours && function.name() == call.name)
    }

    fn own_call(&self, function: &ScalarUDF, arguments: Vec<Typed>) -> PlanResult<Typed> {
        let zone = self.environment.zone;
        let types: Vec<_> = arguments
            .iter()
            .map(|value| value.data_type.to_arrow(zone))
            .collect();
        let result = SparkType::from_arrow(&function.return_type(&types)?);
        let call = function.call(arguments.into_iter().map(|value| value.expr).collect());
        Ok(Typed::new(cast(call, result.to_arrow(zone)), result))
    }
}

fn check_size(value: &Typed) -> PlanResult<()> {
    let mut nodes = 0;
    value.expr.apply(|_| {
        nodes += 1;
        if nodes > MOST_NODES {
            return refused(
                "this expression is too large; work out a part of it in a column of its own",
            );
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(())
}
