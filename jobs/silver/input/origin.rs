//! The columns that each source file came with, which only its bronze table knows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::base::error::Result;
use crate::base::identity::SourceId;
use crate::base::table_name::{Layer, TableName};
use crate::formats::Format;
use crate::lake::{Layout, Snapshot, Source};
use crate::pipeline::{Job, Pipeline, Silver, SilverFrom};
use crate::run::{Inputs, Run};

/// The bronze tables that a silver table's rows come from, at any distance.
pub struct Origins<'a> {
    pipeline: &'a Pipeline,
    silver: &'a Silver,
    bronze: BTreeMap<TableName, Arc<Snapshot>>,
}

pub struct FileOrigin<'a> {
    pub layout: &'a Layout,
    /// A text file says nothing of its columns' types.
    pub is_typed: bool,
    /// The columns that tables on the way have made, and that no file need have for them.
    pub made_on_the_way: BTreeSet<&'a str>,
}

impl<'a> Origins<'a> {
    pub fn open(run: &'a Run, silver: &'a Silver, inputs: &Inputs) -> Result<Origins<'a>> {
        let mut bronze = BTreeMap::new();
        let mut visited = BTreeSet::new();
        let mut unvisited: Vec<&TableName> = silver.from.tables().iter().collect();
        if silver.from.is_query() {
            unvisited.extend(inputs.keys());
        }
        while let Some(name) = unvisited.pop() {
            if !visited.insert(name) {
                continue;
            }
            if let Some(upstream) = silver_named(&run.pipeline, name) {
                unvisited.extend(upstream.from.tables());
            } else if name.layer == Layer::Bronze {
                let table = match inputs.get(name) {
                    Some(table) => table.clone(),
                    None => run.lake.open(name)?,
                };
                bronze.insert(name.clone(), table);
            }
        }
        Ok(Origins {
            pipeline: &run.pipeline,
            silver,
            bronze,
        })
    }

    /// Whether bronze holds as text what a file stores as numbers: in JSON, or beside words in a
    /// workbook.
    pub fn hold_numbers_as_text(&self) -> bool {
        let is_json = |source: &Arc<Source>| source.was_detected_as(Format::Json);
        self.bronze.values().any(|table| {
            let mut layouts = table.state.bronze.layouts.iter();
            layouts.any(|layout| !layout.points.is_empty())
                || table.state.sources.values().any(is_json)
        })
    }

    /// `None` for the rows of a query, and for a file that bronze has since replaced.
    pub fn of(&self, id: &SourceId, source: &Source) -> Option<FileOrigin<'_>> {
        let mut made_on_the_way = BTreeSet::new();
        let mut id = id.clone();
        let mut silver = self.silver;
        let bronze = loop {
            if let Some(unpivot) = &silver.unpivot {
                made_on_the_way.extend([unpivot.name.value.as_str(), &unpivot.value.value]);
            }
            let input;
            (input, id) = match &silver.from {
                SilverFrom::Table(name) => (name.clone(), id),
                SilverFrom::Union(_) => id.in_input()?,
                SilverFrom::Query(_) => return None,
            };
            match silver_named(self.pipeline, &input) {
                Some(upstream) => silver = upstream,
                None => break self.bronze.get(&input)?,
            }
            made_on_the_way.extend(silver.columns.iter().map(|column| column.name.as_str()));
        };

        let held = bronze.state.sources.get(&id)?;
        let layout = bronze.state.layout_of(held)?;
        (held.content == source.content).then(|| FileOrigin {
            layout,
            is_typed: bronze.state.is_typed(held),
            made_on_the_way,
        })
    }
}

fn silver_named<'a>(pipeline: &'a Pipeline, name: &TableName) -> Option<&'a Silver> {
    match &pipeline.table(name)?.job {
        Job::Silver(silver) => Some(silver),
        _ => None,
    }
}
