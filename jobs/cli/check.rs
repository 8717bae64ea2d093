//! `medallion check`: finds a pipeline's mistakes without writing, and lists its tables.

use arrow::datatypes::Schema;

use super::arguments::PipelineArgs;
use super::open::{OpenedPipeline, open};
use super::resources::Resources;
use crate::base::error::Result;
use crate::base::render::{aligned, print};
use crate::base::table_name::{Layer, is_system_column};
use crate::base::text::printable;
use crate::pipeline::TableSpec;
use crate::run::Options;
use crate::workflow::Workflow;

pub fn run(arguments: &PipelineArgs, resources: Resources) -> Result<()> {
    let options = Options {
        dry_run: true,
        ..Options::default()
    };
    let OpenedPipeline { run, problems } = open(arguments, resources, options)?;
    let workflow = Workflow::check(&run, Layer::JOBS, &arguments.tables, problems)?;
    workflow.check_none_failed()?;

    // Loading the region sets is what checks their files.
    let region_sets: Vec<_> = run.pipeline.regions.keys().cloned().collect();
    run.region_sets(&region_sets)?;

    let mut rows = Vec::new();
    for spec in &run.pipeline.tables {
        if let Some(schema) = workflow.shapes.get(&spec.name) {
            rows.push(table_row(spec, schema));
        }
    }
    let tables = aligned(
        &["table", "columns", "rules", "reads"],
        &rows,
        &[false, true, true],
    );
    let file = run.pipeline.file.to_string();
    print(&format!(
        "{tables}\n{}: no mistakes found\n",
        printable(&file)
    ))
}

fn table_row(spec: &TableSpec, schema: &Schema) -> Vec<String> {
    let names = schema.fields().iter().map(|field| field.name());
    let columns = names.filter(|name| !is_system_column(name)).count();
    let inputs: Vec<String> = spec.inputs.iter().map(ToString::to_string).collect();
    vec![
        spec.name.to_string(),
        columns.to_string(),
        spec.rules.rules.len().to_string(),
        inputs.join(", "),
    ]
}
