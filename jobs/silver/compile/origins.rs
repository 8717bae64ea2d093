//! What a column's `from` names: columns of the input, columns listed above, and paths into them.

use super::builder::{ProgramBuilder, working_type};
use crate::base::table_name::is_system_column;
use crate::base::text::normalise;
use crate::base::values::nested::ValuePath;
use crate::base::yaml::Placed;
use crate::pipeline::rules::{find_column, find_path};
use crate::silver::program::{Operation, PathUse, RequiredColumn, RequiredPath, Slot, Step};

/// One of the names under `from`.
enum Origin {
    InputColumn {
        name: String,
        slot: Slot,
    },
    Listed(Slot),
    Path {
        used: PathUse,
        slot: Slot,
    },
    /// With what is wrong with it.
    Absent(String),
}

impl ProgramBuilder<'_> {
    /// The slots of those that are there. `None` when none is, and one must be.
    pub fn origins(
        &mut self,
        column: &str,
        names: &[Placed],
        is_optional: bool,
    ) -> Option<Vec<Slot>> {
        let mut slots = Vec::new();
        let mut input_columns = Vec::new();
        let mut paths = Vec::new();
        let mut absences = Vec::new();
        for written in names {
            match self.origin(written) {
                Origin::InputColumn { name, slot } => {
                    self.taken.insert(name.clone());
                    input_columns.push(name);
                    slots.push(slot);
                }
                Origin::Listed(slot) => slots.push(slot),
                Origin::Path { used, slot } => {
                    paths.push(used);
                    slots.push(slot);
                }
                Origin::Absent(problem) => absences.push((written, problem)),
            }
        }
        if is_optional {
            return Some(slots);
        }
        if slots.is_empty() {
            for (written, problem) in absences {
                self.problems.add(&written.place, problem);
            }
            return None;
        }

        if paths.len() == slots.len() {
            self.required_paths.push(RequiredPath {
                column: Some(column.into()),
                alternatives: paths,
            });
        } else if input_columns.len() == slots.len()
            && !input_columns.iter().any(|name| is_system_column(name))
        {
            self.required.push(RequiredColumn {
                name: column.into(),
                origins: input_columns,
            });
        }
        Some(slots)
    }

    /// The input's columns come before those listed above, and a whole name before a path.
    fn origin(&mut self, written: &Placed) -> Origin {
        let text = &written.value;
        let input = self.input.clone();
        let listed = self.output_slot(&normalise(text));
        // Making the scope for each column of a wide table would take long.
        if text.contains(['.', '['])
            && let Some(path) = find_path(&self.scope(), text)
        {
            return self.path_origin(written, path);
        }

        match (find_column(&input, text), listed) {
            (Ok(field), _) => Origin::InputColumn {
                name: field.name().clone(),
                slot: self.input_slot(field),
            },
            (Err(_), Some(slot)) => Origin::Listed(slot),
            (Err(problem), None) => Origin::Absent(format!(
                "{problem} (no file of {} has it; `optional: true` allows that)",
                self.silver.from
            )),
        }
    }

    fn path_origin(&mut self, written: &Placed, path: ValuePath) -> Origin {
        let column = match self.input.clone().field_with_name(&path.column) {
            Ok(field) => self.input_slot(field),
            Err(_) => self.slot(&path.column),
        };
        match self.follow(column, written, path) {
            Ok((used, slot)) => Origin::Path { used, slot },
            Err(problem) => Origin::Absent(format!("{problem} (`optional: true` allows that)")),
        }
    }

    /// An item stands where its list did, so the path is found after `explode` if it was before.
    pub fn require_exploded_path(&mut self, path: &ValuePath) {
        let is_allowed_for = |step: &Step| match &step.operation {
            Operation::Path(steps) => {
                steps.starts_with(&path.steps)
                    && self.program.steps[step.inputs[0]].name == path.column
            }
            _ => false,
        };
        // A column's path through the list says whether it may be absent.
        let is_settled = path.steps.is_empty() || self.program.steps.iter().any(is_allowed_for);
        let input = self.input.clone();
        if let (Some(written), Ok(field)) =
            (&self.silver.explode, input.field_with_name(&path.column))
            && !is_settled
        {
            let column = self.input_slot(field);
            if let Ok((used, _)) = self.follow(column, written, path.clone()) {
                self.required_paths.push(RequiredPath {
                    column: None,
                    alternatives: vec![used],
                });
            }
        }
    }

    /// Adds the steps that follow a path into `column`. Gives the slot of its value, cleaned as a
    /// column of the input is.
    pub fn follow(
        &mut self,
        column: Slot,
        written: &Placed,
        path: ValuePath,
    ) -> Result<(PathUse, Slot), String> {
        let name = path.to_string();
        let data_type = working_type(&path.type_in(self.data_type(column))?, self.program.zone);
        let operation = Operation::Path(path.steps.clone());
        let slot = self.add_step(&name, data_type.clone(), vec![column], operation);

        let cleaned = self.add_step(&name, data_type, vec![slot], Operation::Clean);
        let written = written.clone();
        Ok((
            PathUse {
                written,
                path,
                slot,
            },
            cleaned,
        ))
    }
}
