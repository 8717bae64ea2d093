//! The steps that make a table's columns.

use std::collections::BTreeMap;

use arrow::datatypes::{DataType, Field, Schema};

use super::builder::{ProgramBuilder, SqlUse, working_type};
use crate::base::table_name::is_system_column;
use crate::base::values::{ColumnType, TEXT, Typing, widen};
use crate::base::yaml::Placed;
use crate::pipeline::rules::find_column;
use crate::pipeline::{ColumnOrigin, ColumnSpec, OtherColumns, PointSystem};
use crate::silver::program::{NamedSlot, Operation, Slot};

impl ProgramBuilder<'_> {
    pub fn add_listed_columns(&mut self) {
        for column in &self.silver.columns {
            let name = column.name.clone();
            let slot = self
                .listed_column(column)
                .unwrap_or_else(|| self.of_unknown_type(&name));
            self.taken.insert(name.clone());
            self.program.output.push(NamedSlot { name, slot });
            self.scope_has_changed();
        }
    }

    /// The input's columns that the table keeps without listing them.
    pub fn unlisted_columns(&self) -> Vec<Field> {
        let unpivot = self.silver.unpivot.iter();
        let made: Vec<&String> = unpivot
            .flat_map(|unpivot| [&unpivot.name.value, &unpivot.value.value])
            .collect();
        let keeps_others = self.silver.other_columns != OtherColumns::Drop;

        let mut unlisted = Vec::new();
        for field in self.input.fields() {
            let name = field.name();
            let is_wanted = keeps_others || made.contains(&name);
            if is_wanted && !is_system_column(name) && !self.taken.contains(name) {
                unlisted.push(Field::clone(field));
            }
        }
        unlisted
    }

    /// Those that `types` does not name stay as they are.
    pub fn add_unlisted_columns(&mut self, fields: &[Field], types: &BTreeMap<String, ColumnType>) {
        let mut columns = Vec::new();
        for field in fields {
            let name = field.name().clone();
            let mut slot = self.input_slot(field);
            if let Some(column_type) = types.get(&name) {
                slot = self.typed(&name, slot, *column_type);
            }
            columns.push(NamedSlot { name, slot });
        }
        self.place_unlisted(columns);
    }

    /// For checking a table whose unlisted columns are still to be inferred.
    pub fn add_columns_of_unknown_type(&mut self, fields: &[Field]) {
        let mut columns = Vec::new();
        for field in fields {
            let name = field.name().clone();
            let slot = match field.data_type() {
                DataType::Utf8View | DataType::Timestamp(_, None) => self.of_unknown_type(&name),
                _ => self.input_slot(field),
            };
            columns.push(NamedSlot { name, slot });
        }
        self.place_unlisted(columns);
    }

    fn place_unlisted(&mut self, columns: Vec<NamedSlot>) {
        let output = &mut self.program.output;
        // A table that adds to another silver table reads better with that table's columns first.
        if self.silver.from.is_silver() {
            output.splice(0..0, columns);
        } else {
            output.extend(columns);
        }
        self.scope_has_changed();
    }

    /// Makes these columns hold what a partition can, so that the rules judge what is published.
    pub fn add_partitions(&mut self, columns: &[Placed]) {
        let own = Schema::new(self.program.fields(&self.program.output));
        for column in columns {
            // A wrong name is noted when the partitions are checked.
            let Ok(field) = find_column(&own, &column.value) else {
                continue;
            };
            let Ok(position) = own.index_of(field.name()) else {
                continue;
            };
            let inputs = vec![self.program.output[position].slot];
            let data_type = field.data_type().clone();
            let slot = self.add_step(field.name(), data_type, inputs, Operation::Partition);
            self.program.output[position].slot = slot;
        }
    }

    /// `None` when it has a mistake.
    fn listed_column(&mut self, column: &ColumnSpec) -> Option<Slot> {
        let name = &column.name;
        let inputs = match column.origin.as_ref()? {
            ColumnOrigin::Input { names, is_optional } => {
                self.origins(name, names, *is_optional || column.default.is_some())?
            }
            ColumnOrigin::Sql(sql) => vec![self.computed(name, sql)?],
            ColumnOrigin::Lookup {
                table,
                column,
                matches,
                as_of,
            } => vec![self.looked_up(name, table, column, matches, as_of.as_ref())?],
            ColumnOrigin::Locate {
                layer,
                lat,
                lon,
                crs,
            } => vec![self.located(name, layer, [lat, lon], crs.as_ref())?],
        };

        let is_as_it_is = column.typing.is_none() && column.default.is_none();
        if let [only] = inputs[..]
            && is_as_it_is
            && self.program.steps[only].name == *name
        {
            return Some(only);
        }

        let typing = match &column.typing {
            // An optional column that no file has yet needs some type.
            None if inputs.is_empty() => Some(Typing::plain(ColumnType::String)),
            typing => typing.clone(),
        };
        let default = column.default.as_ref().map(|default| default.value.clone());
        let is_carried = self
            .silver
            .merge
            .as_ref()
            .is_some_and(|merge| merge.carries(name));
        if is_carried && default.is_some() {
            let given = self.convert(name, inputs.clone(), typing.clone(), None);
            self.before_default.insert(name.clone(), given);
        }
        let slot = self.convert(name, inputs, typing, default);
        if let Some(default) = &column.default {
            self.check_default(slot, default);
        }
        Some(slot)
    }

    fn check_default(&self, slot: Slot, default: &Placed) {
        let step = &self.program.steps[slot];
        if !step.data_type.is_null()
            && let Err(error) = step.default_value(&default.value, self.program.zone)
        {
            self.problems.add(&default.place, error);
        }
    }

    fn computed(&mut self, name: &str, sql: &Placed) -> Option<Slot> {
        let (call, data_type) = self.call(&SqlUse {
            sql: &sql.value,
            place: &sql.place,
            scope: &self.scope(),
            subject: None,
            is_condition: false,
        })?;
        let data_type = working_type(&data_type, self.program.zone);
        let operation = Operation::Expression(call.expression);
        Some(self.add_step(name, data_type, call.inputs, operation))
    }

    fn located(
        &mut self,
        name: &str,
        region_set: &str,
        point: [&Placed; 2],
        system: Option<&PointSystem>,
    ) -> Option<Slot> {
        let is_planar = system.is_some_and(|system| system.is_planar);
        let [lat, lon] = point.map(|name| self.coordinate(name, is_planar));
        let operation = Operation::Locate {
            region_set: region_set.into(),
            crs: system.map(|system| system.crs.clone()),
        };
        Some(self.add_step(name, TEXT, vec![lat?, lon?], operation))
    }

    fn coordinate(&mut self, name: &Placed, is_planar: bool) -> Option<Slot> {
        let slot = self.find(name)?;
        let column_type = if self.data_type(slot).is_string() && !is_planar {
            ColumnType::Coordinate
        } else {
            ColumnType::Double
        };
        Some(self.typed(&name.value, slot, column_type))
    }

    /// The slot of a name in scope. Notes one that is not.
    pub fn find(&mut self, name: &Placed) -> Option<Slot> {
        match find_column(&self.scope(), &name.value) {
            Ok(field) => Some(self.slot(field.name())),
            Err(problem) => {
                self.problems.add(&name.place, problem);
                None
            }
        }
    }

    /// Converts with the table's own conventions, such as `decimal_comma`.
    pub fn typed(&mut self, name: &str, slot: Slot, target: ColumnType) -> Slot {
        let typing = Typing {
            target,
            ..self.silver.typing.clone()
        };
        self.convert(name, vec![slot], Some(typing), None)
    }

    pub fn of_unknown_type(&mut self, name: &str) -> Slot {
        self.convert(name, Vec::new(), None, None)
    }

    fn convert(
        &mut self,
        name: &str,
        inputs: Vec<Slot>,
        typing: Option<Typing>,
        default: Option<String>,
    ) -> Slot {
        let data_type = match &typing {
            Some(typing) => typing.target.data_type(self.program.zone),
            None => self.shared_type(&inputs),
        };
        self.add_step(
            name,
            data_type,
            inputs,
            Operation::Convert { typing, default },
        )
    }

    fn shared_type(&self, slots: &[Slot]) -> DataType {
        // The values are not known here, so any long may be too large for a double.
        let has_wide_integers = true;
        let mut shared = DataType::Null;
        for slot in slots {
            shared = widen(&shared, self.data_type(*slot), has_wide_integers);
        }
        shared
    }
}
