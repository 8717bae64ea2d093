//! The ways to define a function, and the table of them all.

use std::collections::BTreeMap;

use datafusion::error::Result as PlanResult;

use super::signature::Signature;
use super::{Planner, Typed};
use crate::base::spark_sql::tree;
use crate::engine::spark::kernels::batch::Kernel;

/// Takes arguments that have been converted as the signature asks.
pub type Plan = fn(&Planner, Vec<Typed>) -> PlanResult<Typed>;
/// Takes arguments as they were written.
pub type PlanFromSyntax = fn(&Planner, &[tree::Expr]) -> PlanResult<Typed>;

#[derive(Clone, Copy)]
pub enum Definition {
    Kernel(Kernel),
    /// Spark SQL over the parameters' names.
    Sql(&'static str),
    Planned(Plan),
    FromSyntax(PlanFromSyntax),
    /// Another function, with null for each row on which that fails.
    Try(&'static str),
    Alias(&'static str),
}

/// One form of a function. Users cannot call one whose name starts with `_`.
#[derive(Clone, Copy)]
pub struct Function(pub &'static str, pub Definition);

pub const fn kernel(signature: &'static str, kernel: Kernel) -> Function {
    Function(signature, Definition::Kernel(kernel))
}

pub const fn sql(signature: &'static str, body: &'static str) -> Function {
    Function(signature, Definition::Sql(body))
}

pub const fn planned(signature: &'static str, plan: Plan) -> Function {
    Function(signature, Definition::Planned(plan))
}

pub const fn from_syntax(signature: &'static str, plan: PlanFromSyntax) -> Function {
    Function(signature, Definition::FromSyntax(plan))
}

pub const fn trying(signature: &'static str, other: &'static str) -> Function {
    Function(signature, Definition::Try(other))
}

pub const fn alias(name: &'static str, other: &'static str) -> Function {
    Function(name, Definition::Alias(other))
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Scalar,
    Aggregate,
    Window,
    /// Gives an array of structs, each of which becomes a row.
    Generator,
}

pub struct Family {
    /// In the manual, which a test writes.
    #[cfg_attr(not(test), expect(dead_code))]
    pub title: &'static str,
    pub role: Role,
    pub functions: &'static [Function],
}

/// Functions of Spark that are refused, with what to write in their place.
pub struct Refusal {
    /// With spaces between. One that ends in `*` is a prefix.
    pub names: &'static str,
    pub cure: &'static str,
}

pub struct Overload {
    pub signature: Signature,
    pub definition: Definition,
    pub role: Role,
}

pub struct Functions {
    overloads: BTreeMap<&'static str, Vec<Overload>>,
    aliases: BTreeMap<&'static str, &'static str>,
    refusals: &'static [Refusal],
}

impl Functions {
    pub fn new(families: &[Family], refusals: &'static [Refusal]) -> Functions {
        let mut overloads: BTreeMap<_, Vec<_>> = BTreeMap::new();
        let mut aliases = BTreeMap::new();
        for family in families {
            for Function(text, definition) in family.functions {
                if let Definition::Alias(other) = definition {
                    aliases.insert(*text, *other);
                } else if let Some(signature) = Signature::parse(text) {
                    overloads.entry(signature.name).or_default().push(Overload {
                        signature,
                        definition: *definition,
                        role: family.role,
                    });
                }
            }
        }
        Functions {
            overloads,
            aliases,
            refusals,
        }
    }

    /// Empty for an unknown name.
    pub fn overloads(&self, name: &str) -> &[Overload] {
        let name = self.aliases.get(name).copied().unwrap_or(name);
        self.overloads.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn role(&self, name: &str) -> Option<Role> {
        self.overloads(name).first().map(|overload| overload.role)
    }

    /// Those that users may call.
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        let all = self.overloads.keys().chain(self.aliases.keys()).copied();
        all.filter(|name| name.starts_with(|c: char| c.is_ascii_alphabetic()))
    }

    pub fn refusal(&self, name: &str) -> Option<&Refusal> {
        let covers = |listed: &str| match listed.strip_suffix('*') {
            Some(prefix) => name.starts_with(prefix),
            None => listed == name,
        };
        self.refusals
            .iter()
            .find(|refusal| refusal.names.split(' ').any(covers))
    }

    pub fn kernel(&self, signature: &str) -> Option<Kernel> {
        let (name, _) = signature.split_once('(')?;
        let mut overloads = self.overloads(name).iter();
        match overloads
            .find(|overload| overload.signature.text == signature)?
            .definition
        {
            Definition::Kernel(kernel) => Some(kernel),
            _ => None,
        }
    }
}
