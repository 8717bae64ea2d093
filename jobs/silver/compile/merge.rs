//! A table's `merge`, with its names resolved.

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};

use super::builder::ProgramBuilder;
use crate::base::table_name::{FIXED, VALID_FROM, VALID_TO, is_history, is_system_column};
use crate::base::text::normalise;
use crate::base::values::{storable, to_text};
use crate::base::yaml::Placed;
use crate::pipeline::rules::find_column;
use crate::pipeline::{History, Merge};
use crate::silver::merge::{CarriedColumn, KeyedLayout, Versioning};
use crate::silver::program::{CarriedSlots, ChangeReading, NamedSlot, Slot};

/// Starts the name of an `order_by` column that the table would otherwise not hold.
const ORDER_PREFIX: &str = "_order_";

impl ProgramBuilder<'_> {
    pub fn carry_fixed(&mut self) {
        if self.input.index_of(FIXED).is_ok() {
            let slot = self.slot(FIXED);
            self.program.output.push(NamedSlot {
                name: FIXED.into(),
                slot,
            });
        }
    }

    /// A table that is built row for row on a history is one too.
    pub fn carry_bounds(&mut self) {
        if !is_history(&self.input) {
            return;
        }
        for name in [VALID_FROM, VALID_TO] {
            let slot = self.slot(name);
            self.program.output.push(NamedSlot {
                name: name.into(),
                slot,
            });
        }
    }

    /// The layout's schema has only the table's own columns, and lacks those that the jobs add.
    pub fn add_merge(&mut self, merge: &Merge) -> KeyedLayout {
        let scope = self.scope();
        let own = Schema::new(self.program.fields(&self.program.output));
        let partial = merge.partial.as_ref();
        let mut condition =
            |sql: Option<&Placed>| sql.and_then(|sql| self.filter(&sql.value, &sql.place, &scope));
        let delete_when = condition(merge.delete_when.as_ref());
        let partial_when = condition(partial.and_then(|partial| partial.filter.as_ref()));
        self.own_columns(&own, partial.map_or(&[], |partial| &partial.columns));
        let (carried, carried_slots) = self.carried_columns(merge).into_iter().unzip();

        let key: Vec<NamedSlot> = merge
            .key
            .iter()
            .filter_map(|name| self.key_column(name))
            .collect();
        let order_by: Vec<NamedSlot> = merge
            .order_by
            .iter()
            .filter_map(|name| self.order_column(name))
            .collect();
        let history = merge
            .history
            .as_ref()
            .map(|history| self.versioning(merge, history, &own));

        let mut fields = self.program.fields(&self.program.output);
        if let (Some(history), Some(moment)) = (&history, order_by.first()) {
            fields.extend(version_fields(history, self.data_type(moment.slot)));
        }
        let slots = |columns: &[NamedSlot]| columns.iter().map(|column| column.slot).collect();
        self.program.changes = Some(ChangeReading {
            key: slots(&key),
            order_by: slots(&order_by),
            delete_when,
            partial_when,
            carried: carried_slots,
        });
        KeyedLayout {
            schema: SchemaRef::new(Schema::new(fields)),
            key: key.into_iter().map(|column| column.name).collect(),
            order_by: order_by.into_iter().map(|column| column.name).collect(),
            identity: self.identity,
            history,
            carried,
            has_snapshots: merge.has_snapshots,
        }
    }

    /// Their names in the table. Notes those that it lacks.
    fn own_columns(&self, own: &Schema, names: &[Placed]) -> Vec<String> {
        let find = |name: &Placed| {
            let note = |problem| self.problems.add(&name.place, problem);
            Some(
                find_column(own, &name.value)
                    .map_err(note)
                    .ok()?
                    .name()
                    .clone(),
            )
        };
        names.iter().filter_map(find).collect()
    }

    /// A column in scope whose values can be put in order.
    fn placing_column(&mut self, written: &Placed) -> Option<NamedSlot> {
        let scope = self.scope();
        let note = |problem| self.problems.add(&written.place, problem);
        let field = find_column(&scope, &written.value).map_err(note).ok()?;
        let name = field.name().clone();
        if field.data_type().is_nested() {
            let problem =
                format!("`{name}` is nested; make a column of a value in it, and name that");
            self.problems.add(&written.place, problem);
            return None;
        }
        let slot = self.slot(&name);
        Some(NamedSlot { name, slot })
    }

    fn is_stored(&self, name: &str) -> bool {
        self.output_slot(name).is_some() || self.identity.columns().contains(&name)
    }

    fn key_column(&mut self, written: &Placed) -> Option<NamedSlot> {
        let column = self.placing_column(written)?;
        if !self.is_stored(&column.name) {
            let problem = format!("the table drops `{}`; list it under `columns`", column.name);
            self.problems.add(&written.place, problem);
            return None;
        }
        Some(column)
    }

    /// A later run must know where each row stands, so the table holds it in any case.
    fn order_column(&mut self, written: &Placed) -> Option<NamedSlot> {
        let mut column = self.placing_column(written)?;
        if !self.is_stored(&column.name) {
            column.name = format!("{ORDER_PREFIX}{}", column.name.trim_start_matches('_'));
            if !self.is_stored(&column.name) {
                self.program.output.push(column.clone());
            }
        }
        Some(column)
    }

    fn carried_columns(&mut self, merge: &Merge) -> Vec<(CarriedColumn, CarriedSlots)> {
        // A file of changes need not have the columns that none of them changes.
        self.required.retain(|column| !merge.carries(&column.name));
        for path in &mut self.required_paths {
            path.column.take_if(|name| merge.carries(name));
        }

        let mut carried = Vec::new();
        for NamedSlot { name, slot } in &self.program.output {
            if merge.carries(name) {
                let given = self.before_default.get(name).copied();
                let column = CarriedColumn {
                    name: name.clone(),
                    default: given.and_then(|given| self.spelled_default(name, given)),
                };
                let slots = CarriedSlots {
                    output: *slot,
                    given: given.unwrap_or(*slot),
                };
                carried.push((column, slots));
            }
        }
        carried
    }

    /// One that does not fit has been noted.
    fn spelled_default(&self, name: &str, slot: Slot) -> Option<String> {
        let column = self
            .silver
            .columns
            .iter()
            .find(|column| column.name == name)?;
        let written = &column.default.as_ref()?.value;
        let value = self.program.steps[slot].default_value(written, self.program.zone);
        Some(to_text(&value.ok()?).ok()?.value(0).into())
    }

    fn versioning(&self, merge: &Merge, history: &History, own: &Schema) -> Versioning {
        let mut tracked = self.own_columns(own, &history.track);
        if history.track.is_empty() {
            tracked.extend(own.fields().iter().map(|field| field.name().clone()));
            tracked.retain(|name| !is_system_column(name) && !merge.places_changes_by(name));
        }
        let ignored = self.own_columns(own, &history.ignore);
        tracked.retain(|name| !ignored.contains(name));

        let id_column = history.version_id.as_ref().and_then(|written| {
            let name = normalise(&written.value);
            if own.index_of(&name).is_ok() || name.is_empty() {
                self.problems.add(
                    &written.place,
                    "choose a name that no column of the table has",
                );
                return None;
            }
            Some(name)
        });
        Versioning { tracked, id_column }
    }
}

fn version_fields(history: &Versioning, moment: &DataType) -> Vec<Field> {
    let id = history
        .id_column
        .iter()
        .map(|name| Field::new(name, DataType::Int64, true));
    let bounds = [VALID_FROM, VALID_TO].map(|name| Field::new(name, storable(moment), true));
    id.chain(bounds).collect()
}
