//! The driver's side of the passes over a silver table's input: what to read, and what each pass must know.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Schema};

use super::evaluator::{Evaluator, Item, SourceFacts};
use super::marks::{Marked, Reaching, WriteMarks, marks_schema};
use super::program::{Operation, Program};
use super::survey::{Answers, Ask, Question};
use crate::base::error::{Error, Result};
use crate::base::table_name::{SOURCE_FILE, TableName};
use crate::base::text::{counted, fingerprint};
use crate::base::values::TEXT;
use crate::engine::Traits;
use crate::lake::{Slice, Snapshot, Source, Survey};
use crate::pipeline::rules::ROWS;
use crate::pipeline::{Origin, Silver};
use crate::run::{Fingerprint, Outcome, PendingWrite, Run, input_revisions};

pub struct Work<'a> {
    run: &'a Run,
    pub target: &'a PendingWrite<'a>,
    silver: &'a Silver,
    pub input: Arc<Snapshot>,
    pub facts: BTreeMap<String, SourceFacts>,
}

fn facts_of(input: &Snapshot, source: &Source) -> SourceFacts {
    let layout = input.state.layout_of(source);
    let was_typed = |own: &DataType| {
        own.is_numeric() || own.is_temporal() || own.is_binary() || *own == DataType::Boolean
    };
    let widened = layout
        .into_iter()
        .flat_map(|layout| &layout.columns)
        .filter(|(name, own)| {
            was_typed(&own.0)
                && input
                    .schema
                    .field_with_name(name)
                    .is_ok_and(|field| *field.data_type() == TEXT)
        });
    SourceFacts {
        loaded_at: source.loaded_at,
        own_types: widened.cloned().collect(),
        opaque: layout
            .map(|layout| layout.opaque.clone())
            .unwrap_or_default(),
        day_orders: BTreeMap::new(),
        marks: Vec::new(),
    }
}

impl<'a> Work<'a> {
    pub fn new(run: &'a Run, target: &'a PendingWrite, silver: &'a Silver) -> Result<Work<'a>> {
        let input = target
            .inputs
            .get(&silver.from)
            .ok_or_else(|| Error::bug("the input was not opened"))?
            .clone();
        let facts = input
            .state
            .sources
            .iter()
            .map(|(name, source)| (name.clone(), facts_of(&input, source)))
            .collect();
        Ok(Work {
            run,
            target,
            silver,
            input,
            facts,
        })
    }

    /// Whether a lookup or a rule reads this table, so that any change to it may change any row.
    fn is_consulted(&self, name: &TableName) -> bool {
        let is_looked_up = self.silver.columns.iter().any(
            |column| matches!(&column.origin, Some(Origin::Lookup { table, .. }) if table == name),
        );
        is_looked_up
            || self.target.settings.rules.rules.iter().any(|rule| {
                rule.other_table
                    .as_ref()
                    .is_some_and(|other| other.value == *name)
            })
    }

    /// Of what `program` makes, with the columns `output`. `traits` are those of all its SQL.
    pub fn fingerprint(
        &self,
        program: &Program,
        output: &Schema,
        traits: &Traits,
    ) -> Result<Fingerprint> {
        let regions = self
            .run
            .region_set_digests(&self.run.region_sets_used_by(traits))?;
        let mut consulted = self.target.inputs.clone();
        consulted.retain(|name, _| self.is_consulted(name));
        let reads = program.reads(&self.input.schema, &vec![true; program.steps.len()], &[]);

        let settings = self.run.settings_digest(self.target.settings);
        Ok(Fingerprint::new(settings, output, regions)
            .reading(&reads)
            .consulting(input_revisions(&consulted)))
    }

    /// Rows that another tool put into the input belong to no source file, and would be passed over.
    pub fn check_input(&self, outcome: &mut Outcome) -> Result<()> {
        let (name, held, recorded) = (&self.input.name, self.input.rows(), self.input.state.rows());
        if held > recorded {
            let extra = counted(held - recorded, "row");
            return Err(Error::input(format!(
                "another tool added {extra} to {name}; remove them, or rebuild that table with --full-refresh"
            )));
        } else if held < recorded {
            outcome.warn(format!(
                "another tool removed {} from {name}",
                counted(recorded - held, "row")
            ));
        }
        Ok(())
    }

    fn evaluator(&self, program: &Program) -> Result<Evaluator> {
        let is_looked_up = |name: &TableName| {
            program.steps.iter().any(
                |step| matches!(&step.operation, Operation::Lookup { table, .. } if table == name),
            )
        };
        Ok(Evaluator {
            program: Arc::new(program.clone()),
            input_location: self.input.location.clone(),
            input_schema: self.input.schema.clone(),
            tables: self
                .target
                .inputs
                .iter()
                .filter(|(name, _)| is_looked_up(name))
                .map(|(name, table)| (name.clone(), table.contents().without_statistics()))
                .collect(),
            layers: self
                .run
                .region_sets(&self.run.region_sets_used_by(&program.traits()))?,
            now: self.run.started_at,
            marks_location: None,
            prepared: Arc::default(),
        })
    }

    pub fn items(&self, sources: &BTreeSet<String>) -> Vec<(u64, Item)> {
        let item = |slices: Vec<Slice>| {
            let wanted: Vec<&String> = slices
                .first()
                .and_then(|slice| slice.file.source.as_ref())
                .map_or_else(|| sources.iter().collect(), |only| vec![only]);
            Item {
                sources: wanted
                    .into_iter()
                    .filter_map(|name| Some((name.clone(), self.facts.get(name)?.clone())))
                    .collect(),
                slices,
            }
        };
        Slice::work(&self.input.files_of(sources), self.run.engine.parallelism())
            .into_iter()
            .map(|(rows, slices)| (rows, item(slices)))
            .collect()
    }

    /// Every file's evidence, read afresh only where the record has none for the same questions.
    pub fn survey(
        &self,
        program: &Program,
        questions: &[Question],
    ) -> Result<BTreeMap<String, Survey>> {
        if questions.is_empty() {
            return Ok(BTreeMap::new());
        }
        let names: Vec<&String> = questions.iter().map(|question| &question.name).collect();
        let asked = (
            self.fingerprint(program, &Schema::empty(), &program.traits())?,
            names,
        );
        let asked = fingerprint(&asked);
        let known = &self.target.table.state.silver.surveys;
        let (mut surveys, mut unread) = (BTreeMap::new(), BTreeSet::new());
        for (name, source) in &self.input.state.sources {
            let question = fingerprint(&(&asked, &source.revision));
            let kept = known
                .get(name)
                .filter(|survey| survey.question == question && !self.run.options.full_refresh)
                .cloned();
            unread.extend(kept.is_none().then(|| name.clone()));
            surveys.insert(
                name.clone(),
                kept.unwrap_or(Survey {
                    question,
                    columns: BTreeMap::new(),
                }),
            );
        }
        if unread.is_empty() {
            return Ok(surveys);
        }
        let answers: Vec<Answers> = self.run.engine.run(
            Ask {
                evaluator: self.evaluator(program)?,
                questions: questions.to_vec(),
            },
            self.items(&unread),
        )?;
        for (source, columns) in answers.into_iter().flatten() {
            let survey = surveys.entry(source).or_default();
            columns.into_iter().for_each(|(column, evidence)| {
                survey.columns.entry(column).or_default().merge(evidence)
            });
        }
        Ok(surveys)
    }

    /// Runs the checks across rows, in order. Gives the machine for the main pass, and for each source
    /// file a digest of the marks that depend on other files.
    pub fn mark(
        &mut self,
        program: &Program,
        stale: &BTreeSet<String>,
    ) -> Result<(Evaluator, BTreeMap<String, u64>)> {
        let (run, mut evaluator, mut digests) = (
            self.run,
            self.evaluator(program)?,
            BTreeMap::<String, u64>::new(),
        );
        let queries: Vec<_> = program
            .rules
            .iter()
            .enumerate()
            .flat_map(|(index, rule)| rule.queries.iter().map(move |query| (index, query)))
            .collect();
        if queries.is_empty() {
            return Ok((evaluator, digests));
        }
        let folder = run.lake.scratch()?.join(&self.target.table.name.name);
        let destination =
            run.lake
                .destination_at(folder.clone(), &marks_schema(), &[SOURCE_FILE.into()])?;
        evaluator.marks_location = Some(folder);
        let everything: BTreeSet<String> = self.facts.keys().cloned().collect();
        let sources = if queries.iter().any(|(_, query)| query.compares_files) {
            &everything
        } else {
            stale
        };
        for (rule, query) in queries {
            let mut session =
                run.session(self.target.inputs.values(), Vec::new(), &evaluator.layers)?;
            session.add_scratch(
                ROWS,
                run.engine.stage_table(
                    Reaching {
                        evaluator: evaluator.clone(),
                        rule,
                        query: query.clone(),
                    },
                    self.items(sources),
                )?,
            )?;
            let marked = session
                .plan(&query.sql)
                .map_err(Error::from)
                .and_then(|plan| session.run::<_, Marked>(&plan, WriteMarks(destination.clone())));
            for Marked {
                files,
                digests: parts,
            } in
                marked.map_err(|error| error.at(format!("rule {}", program.rules[rule].name)))?
            {
                for file in files {
                    let source = file
                        .partition
                        .get(SOURCE_FILE)
                        .cloned()
                        .flatten()
                        .unwrap_or_default();
                    self.facts
                        .entry(source)
                        .and_modify(|facts| facts.marks.push((rule, file)));
                }
                for (source, part) in parts.into_iter().filter(|_| query.compares_files) {
                    let digest = digests.entry(source).or_default();
                    *digest = digest.wrapping_add(part.wrapping_mul(2 * rule as u64 + 1));
                }
            }
        }
        Ok((evaluator, digests))
    }
}
