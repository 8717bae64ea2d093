//! Finds the region layer whose ids a column holds.

use super::file::Pipeline;
use super::silver::ColumnOrigin;
use super::spec::{Job, TableSpec};
use crate::base::table_name::TableName;
use crate::base::text::normalise;

impl Pipeline {
    /// The layer that `locate` took a column of this name from, in the table or upstream of it; or
    /// else the layer that has the column's name.
    pub fn layer_of(&self, table: &TableName, column: &str) -> Option<&String> {
        let column = normalise(column);
        let namesake = || self.regions.keys().find(|name| normalise(name) == column);
        self.located_upstream(table, &column).or_else(namesake)
    }

    fn located_upstream(&self, table: &TableName, column: &str) -> Option<&String> {
        let mut wanted = vec![(table, column.to_string())];
        // Tables come after their inputs, so one walk backwards meets each after its readers.
        for spec in self.tables.iter().rev() {
            let found = wanted.iter().find(|(table, _)| **table == spec.name);
            let Some(mut column) = found.map(|it| it.1.clone()) else {
                continue;
            };
            match origin_of(spec, &column) {
                Some(ColumnOrigin::Locate { layer, .. }) => return Some(layer),
                Some(ColumnOrigin::Input { names, .. }) => {
                    column = normalise(&names.first()?.value)
                }
                Some(_) => continue,
                None => {}
            }
            wanted.extend(spec.inputs.iter().map(|input| (input, column.clone())));
        }
        None
    }
}

fn origin_of<'a>(spec: &'a TableSpec, column: &str) -> Option<&'a ColumnOrigin> {
    let Job::Silver(silver) = &spec.job else {
        return None;
    };
    silver
        .columns
        .iter()
        .find(|it| it.name == column)?
        .origin
        .as_ref()
}
