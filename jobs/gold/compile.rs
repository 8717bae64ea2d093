//! Works out, without reading a row, what a gold table is to be and what it is made from.

use std::collections::BTreeMap;

use super::kind::TableKind;
use super::outline::{CheckedOutline, GoldOutline};
use super::planner::GoldPlanner;
use crate::base::error::{Error, Result};
use crate::base::yaml::Problems;
use crate::lake::{Basis, GoldState, Snapshot, TableState};
use crate::pipeline::TableSpec;
use crate::run::{
    Fingerprint, PendingWrite, Run, Shapes, TableCheck, check_partitions, input_revisions,
};

pub struct GoldProgram<'a> {
    pub spec: &'a TableSpec,
    pub kind: Box<dyn TableKind + 'a>,
    /// Of the inputs.
    pub shapes: Shapes,
    pub outline: GoldOutline,
    pub checks: Vec<TableCheck>,
    pub partition_by: Vec<String>,
    /// The names of those that the table or its checks use.
    pub region_sets: Vec<String>,
    /// The state that the table has once it is built from these inputs.
    pub state: TableState,
}

impl GoldProgram<'_> {
    /// Whether the same inputs always give the same rows.
    pub fn is_repeatable(&self) -> bool {
        let traits = &self.outline.traits;
        !traits.reads_clock && !traits.is_random
    }
}

pub fn compile<'a>(
    run: &Run,
    spec: &'a TableSpec,
    write: &PendingWrite,
    kind: Box<dyn TableKind + 'a>,
    checked: Option<CheckedOutline>,
) -> Result<GoldProgram<'a>> {
    let shapes = Shapes::of(run, &write.inputs);
    let problems = Problems::default();
    let mut outline = checked.and_then(|checked| checked.for_inputs(spec, &shapes));
    if outline.is_none() {
        let mut planner = GoldPlanner::without_rows(run, spec, &shapes, &problems)?;
        outline = kind.outline(&mut planner);
    }
    let Some(outline) = outline else {
        problems.into_result()?;
        return Err(Error::bug("a table could not be planned"));
    };

    // Mistakes in the checks stop the build only when the settings are new.
    let settings_digest = run.settings_digest(spec);
    let has_new_settings = write.table.state.settings != settings_digest;
    let check_problems = has_new_settings.then_some(&problems);
    let checks = run.plan_checks(spec, &outline.schema, &shapes, check_problems)?;
    let sensitive = outline.sensitive_columns(spec, &shapes);
    let partition_by = check_partitions(&spec.partition_by, &outline.schema, &sensitive, &problems);
    problems.into_result()?;

    let region_sets = region_sets_used(run, &outline, &checks);
    let region_digests = run.region_set_digests(&region_sets)?;
    let fingerprint = Fingerprint::new(settings_digest, &outline.schema, region_digests);
    let basis = match kind.main_input(write) {
        Some(input) => basis_in(input, &fingerprint)?,
        None => None,
    };
    let state = TableState {
        sensitive,
        gold: GoldState {
            basis,
            partials: BTreeMap::new(),
        },
        ..TableState::default()
    };
    let state = fingerprint
        .consulting(input_revisions(&write.inputs))
        .stamp(&write.inputs, state);

    Ok(GoldProgram {
        spec,
        kind,
        shapes,
        outline,
        checks,
        partition_by,
        region_sets,
        state,
    })
}

/// `None` if some of the input's rows belong to no revision of a source, as another tool's do.
fn basis_in(input: &Snapshot, fingerprint: &Fingerprint) -> Result<Option<Basis>> {
    if input.state.rows() != input.rows() || input.has_foreign_rows()? {
        return Ok(None);
    }
    let same_table = [(input.name.to_string(), input.id().to_string())].into();
    let all_but_rows = fingerprint
        .clone()
        .reading(&input.schema)
        .consulting(same_table);
    let sources = input.state.sources.iter();
    let revisions = sources.map(|(name, source)| (name.clone(), source.revision.clone()));
    Ok(Some(Basis {
        settings: all_but_rows.digest(),
        revisions: revisions.collect(),
    }))
}

fn region_sets_used(run: &Run, outline: &GoldOutline, checks: &[TableCheck]) -> Vec<String> {
    let mut traits = outline.traits.clone();
    for check in checks {
        traits.add(check.traits.clone());
    }
    run.region_sets_used_by(&traits)
}
