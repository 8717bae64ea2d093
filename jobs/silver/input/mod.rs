//! What a silver table reads, in one form whether that is a table, a union or a query.

mod origin;
mod query;
mod union;

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};

pub use self::origin::{FileOrigin, Origins};
pub use self::query::{PlannedQuery, is_query_current};
pub use self::union::{WideIntegers, common_type};
use super::fixes::{FixTargets, Fixes};
use crate::base::error::{Error, Result};
use crate::base::identity::{SourceId, folder_columns};
use crate::base::table_name::{FIXED, TableName, rule_names_type};
use crate::base::text::{counted, sql_name};
use crate::base::yaml::Problems;
use crate::engine::{RegionSets, Traits};
use crate::lake::{Snapshot, Sources};
use crate::pipeline::{Silver, SilverFrom, TableSpec};
use crate::run::{Inputs, Run, Shapes, TableShape};

pub struct SilverInput {
    /// The columns of all the parts, by name.
    pub schema: SchemaRef,
    pub parts: Vec<InputPart>,
    /// Of all the parts, under the names that the table gives them. Fixes are part of a revision.
    pub sources: Sources,
    /// Of the query, if it is one.
    pub traits: Traits,
    sensitive: BTreeSet<String>,
    /// `None` for a table that takes none.
    pub fixes: Option<Fixes>,
}

pub struct InputPart {
    pub table: Arc<Snapshot>,
    /// Its name, if it is a part of a union.
    pub label: Option<TableName>,
}

impl InputPart {
    /// What the table calls one of this part's sources.
    pub fn outer_id(&self, own: &SourceId) -> SourceId {
        match &self.label {
            Some(label) => own.within(label),
            None => own.clone(),
        }
    }

    /// Those of its own sources that are among `outer`.
    pub fn own_ids(&self, outer: &BTreeSet<SourceId>) -> BTreeSet<SourceId> {
        let own = self.table.state.sources.keys();
        own.filter(|id| outer.contains(&self.outer_id(id)))
            .cloned()
            .collect()
    }
}

/// The input's columns, without reading a row. `None` while they cannot be told.
pub fn shape(
    run: &Run,
    spec: &TableSpec,
    silver: &Silver,
    shapes: &Shapes,
    problems: &Problems,
) -> Result<Option<TableShape>> {
    if let SilverFrom::Query(sql) = &silver.from {
        return query::shape(run, spec, sql, shapes, problems);
    }
    let names = silver.from.tables();
    let Some(parts) = Option::<Vec<_>>::from_iter(names.iter().map(|name| shapes.get(name))) else {
        return Ok(None);
    };
    let schema = match &silver.from {
        SilverFrom::Table(_) => Arc::new(parts[0].clone()),
        _ => union::united_schema(&parts, &|_| Ok(false))?,
    };
    Ok(Some(TableShape {
        schema: if silver.fixes.is_empty() {
            schema
        } else {
            with_fixed(schema)
        },
        sensitive: shapes.sensitive_in(names),
    }))
}

fn with_fixed(schema: SchemaRef) -> SchemaRef {
    if schema.index_of(FIXED).is_ok() {
        return schema;
    }
    let mut fields = schema.fields().to_vec();
    fields.push(Field::new(FIXED, rule_names_type(), true).into());
    Arc::new(Schema::new(fields))
}

impl SilverInput {
    /// A query is run here, and its rows wait in scratch files.
    pub fn open(
        run: &Run,
        spec: &TableSpec,
        silver: &Silver,
        inputs: &Inputs,
    ) -> Result<SilverInput> {
        let mut input = SilverInput::as_stored(run, spec, silver, inputs)?;
        if !silver.from.is_query() {
            input.sensitive = Shapes::of(run, inputs).sensitive_in(silver.from.tables());
        }
        if !silver.fixes.is_empty() {
            input.take_fixes(run, spec, silver)?;
        }
        Ok(input)
    }

    pub fn shape(&self) -> TableShape {
        TableShape {
            schema: self.schema.clone(),
            sensitive: self.sensitive.clone(),
        }
    }

    fn take_fixes(&mut self, run: &Run, spec: &TableSpec, silver: &Silver) -> Result<()> {
        let targets = FixTargets {
            schema: &self.schema,
            sources: self.sources.keys().collect(),
            file_columns: &|source| self.file_columns(source),
        };
        let fixes = Fixes::read(run, spec, silver, &targets)?;
        for (id, source) in &mut self.sources {
            if let Some(digest) = fixes.digest_of(id) {
                Arc::make_mut(source).revision = format!("{}+{digest}", source.revision);
            }
        }
        self.schema = with_fixed(self.schema.clone());
        self.fixes = Some(fixes);
        Ok(())
    }

    /// Without those that the file's folders give.
    fn file_columns(&self, id: &SourceId) -> Vec<String> {
        let label = id.in_input().map(|(table, _)| table);
        let mut parts = self.parts.iter().filter(|part| part.label == label);
        let layout = parts.find_map(|part| part.table.state.layout_of(self.sources.get(id)?));
        let mut names: Vec<String> = layout
            .iter()
            .flat_map(|layout| &layout.columns)
            .map(|(name, _)| name.clone())
            .collect();
        let folders = folder_columns(id.file_name());
        names.retain(|name| !folders.contains_key(name));
        names
    }

    fn as_stored(
        run: &Run,
        spec: &TableSpec,
        silver: &Silver,
        inputs: &Inputs,
    ) -> Result<SilverInput> {
        let part = |name: &TableName, label: Option<&TableName>| match inputs.get(name) {
            Some(table) => Ok(InputPart {
                table: table.clone(),
                label: label.cloned(),
            }),
            None => Err(Error::bug(format!("{name} was not opened"))),
        };
        match &silver.from {
            SilverFrom::Table(name) => Ok(SilverInput::of_one(part(name, None)?)),
            SilverFrom::Union(names) => {
                let parts = names.iter().map(|name| part(name, Some(name)));
                SilverInput::of_several(run, parts.collect::<Result<_>>()?)
            }
            SilverFrom::Query(sql) => {
                let result = query::run(run, spec, sql, inputs)?;
                let part = InputPart {
                    table: Arc::new(result.rows),
                    label: None,
                };
                Ok(SilverInput {
                    traits: result.traits,
                    sensitive: result.sensitive,
                    ..SilverInput::of_one(part)
                })
            }
        }
    }

    fn of_one(part: InputPart) -> SilverInput {
        SilverInput {
            schema: part.table.schema.clone(),
            sources: part.table.state.sources.clone(),
            parts: vec![part],
            traits: Traits::default(),
            sensitive: BTreeSet::new(),
            fixes: None,
        }
    }

    fn of_several(run: &Run, parts: Vec<InputPart>) -> Result<SilverInput> {
        let mut sources = Sources::new();
        for part in &parts {
            for (id, source) in &part.table.state.sources {
                sources.insert(part.outer_id(id), source.clone());
            }
        }

        let schemas: Vec<_> = parts
            .iter()
            .map(|part| part.table.schema.as_ref())
            .collect();
        let is_wide = |column: &str| has_wide_integers(run, &parts, column);
        Ok(SilverInput {
            schema: union::united_schema(&schemas, &is_wide)?,
            parts,
            sources,
            traits: Traits::default(),
            sensitive: BTreeSet::new(),
            fixes: None,
        })
    }

    /// Whether it has exactly the rows that its tables' states speak of.
    pub fn is_untouched(&self) -> bool {
        let mut tables = self.parts.iter().map(|part| &part.table);
        tables.all(|table| table.rows() == table.state.rows())
    }

    pub fn has_wide_integers(&self, run: &Run, column: &str) -> Result<bool> {
        has_wide_integers(run, &self.parts, column)
    }

    /// Rows that another tool put into an input belong to no source, and would be passed over.
    /// Rows that it removed are only warned of.
    pub fn check_foreign_rows(&self) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        for InputPart { table, .. } in &self.parts {
            let name = &table.name;
            let held = table.rows();
            let recorded = table.state.rows();
            if held > recorded {
                return Err(Error::input(format!(
                    "another tool added {} to {name}; remove them, or rebuild that table with \
                     --full-refresh",
                    counted(held - recorded, "row")
                )));
            }
            if held < recorded {
                let rows = counted(recorded - held, "row");
                warnings.push(format!("another tool removed {rows} from {name}"));
            }
        }
        Ok(warnings)
    }
}

/// The files' statistics mostly answer this without a row being read.
fn has_wide_integers(run: &Run, parts: &[InputPart], column: &str) -> Result<bool> {
    const LARGEST_EXACT: i64 = 1 << 53;

    for InputPart { table, .. } in parts {
        let field = table.schema.field_with_name(column);
        if !field.is_ok_and(|field| field.data_type().is_integer()) {
            continue;
        }
        let session = run.session([], vec![("_part", table.contents())], &RegionSets::new())?;
        let value = sql_name(column);
        let wide = session.count(&format!(
            "select count(*) from _part where {value} > {LARGEST_EXACT} or {value} < \
             -{LARGEST_EXACT}"
        ))?;
        if wide > 0 {
            return Ok(true);
        }
    }
    Ok(false)
}
