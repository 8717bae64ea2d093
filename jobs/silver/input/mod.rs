//! What a silver table reads, in one form whether that is a table, a union or a query.

mod origin;
mod query;
mod union;

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;

pub use self::origin::{FileOrigin, Origins};
pub use self::query::{PlannedQuery, is_query_current};
pub use self::union::{WideIntegers, common_type};
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::table_name::TableName;
use crate::base::text::{counted, sql_name};
use crate::base::yaml::Problems;
use crate::engine::{RegionSets, Traits};
use crate::lake::{Snapshot, Sources};
use crate::pipeline::{Silver, SilverFrom, TableSpec};
use crate::run::{Inputs, Run, Shapes};

pub struct SilverInput {
    /// The columns of all the parts, by name.
    pub schema: SchemaRef,
    pub parts: Vec<InputPart>,
    /// Of all the parts, under the names that the table gives them.
    pub sources: Sources,
    /// Of the query, if it is one.
    pub traits: Traits,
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
) -> Result<Option<SchemaRef>> {
    match &silver.from {
        SilverFrom::Table(name) => Ok(shapes.0.get(name).cloned()),
        SilverFrom::Union(names) => {
            let schemas: Option<Vec<_>> = names.iter().map(|name| shapes.get(name)).collect();
            let unite = |schemas: Vec<_>| union::united_schema(&schemas, &|_| Ok(false));
            schemas.map(unite).transpose()
        }
        SilverFrom::Query(sql) => query::shape(run, spec, sql, shapes, problems),
    }
}

impl SilverInput {
    /// A query is run here, and its rows wait in scratch files.
    pub fn open(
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
