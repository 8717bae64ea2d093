//! A round routes some sources' changes to buckets, and then merges each bucket.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::deletions::Deletions;
use super::next_files::NextFiles;
use super::snapshots::Snapshots;
use crate::base::error::{Error, Result};
use crate::base::identity::SourceId;
use crate::base::table_name::VALID_TO;
use crate::engine::RegionSets;
use crate::lake::{DataFile, Destination, Files, Merged};
use crate::run::Run;
use crate::silver::execute::{KeptRows, Passes, Written};
use crate::silver::merge::{
    BucketResult, BucketTask, ChangeRouting, KeyRange, KeyedFile, KeyedStore, MergeBuckets,
    RowsBySource, Segment, SnapshotList, add_rows, crowded, cut, segments,
};
use crate::silver::program::Program;
use crate::storage;

/// A bucket's edges are set by about this many sampled keys.
const SAMPLES_PER_BUCKET: u64 = 64;

pub struct Merging<'a, 'p> {
    pub run: &'a Run,
    pub passes: &'a mut Passes<'p>,
    pub program: &'a Program,
    pub store: KeyedStore,
    pub rows_per_file: u64,
    /// What the rounds so far have come to.
    pub next: NextFiles,
    pub deletions: Deletions,
}

pub struct Round {
    /// Each with the positions of the buckets that it is cut into.
    segments: Vec<(Segment, Range<usize>)>,
    buckets: Vec<KeyRange>,
    pub written: Written,
}

impl Round {
    fn new_files(&self, buckets: &Range<usize>) -> impl Iterator<Item = &KeyedFile> {
        let routed = self.written.changes.buckets.range(buckets.clone());
        routed.flat_map(|(_, bucket)| &bucket.files)
    }

    fn new_rows(&self, buckets: &Range<usize>) -> RowsBySource {
        let mut rows = RowsBySource::new();
        for (_, bucket) in self.written.changes.buckets.range(buckets.clone()) {
            add_rows(&mut rows, bucket.rows.clone());
        }
        rows
    }

    fn task(&self, segment: &Segment, index: usize) -> BucketTask {
        let range = self.buckets[index].clone();
        let held = segment
            .files
            .iter()
            .filter(|held| held.span().is_none_or(|span| range.meets(span)));
        let files = held
            .chain(self.new_files(&(index..index + 1)))
            .cloned()
            .collect();
        BucketTask {
            index,
            range,
            files,
        }
    }
}

impl Merging<'_, '_> {
    /// A change whose key lies in none of the segments is dropped.
    pub fn route(
        &mut self,
        segments: Vec<Segment>,
        sources: &BTreeSet<SourceId>,
        rejects: Option<Destination>,
    ) -> Result<Round> {
        let stride = self.rows_per_file.div_ceil(SAMPLES_PER_BUCKET);
        let input = &self.passes.input.sources;
        let stored: u64 = sources
            .iter()
            .filter_map(|id| input.get(id))
            .map(|source| source.rows)
            .sum();
        let mut sample = Vec::new();
        if stored > 2 * self.rows_per_file || self.passes.reshape().multiplies_rows() {
            sample = self
                .passes
                .sample_keys(self.program, sources, stride as usize)?;
        }

        let mut buckets = Vec::new();
        let mut placed = Vec::new();
        for segment in segments {
            let first = buckets.len();
            buckets.extend(cut(
                &segment.range,
                &sample,
                (self.rows_per_file / stride) as usize,
            ));
            placed.push((segment, first..buckets.len()));
        }

        let routing = ChangeRouting {
            store: self.store.clone(),
            buckets: buckets.clone(),
        };
        let kept = KeptRows::Changes(Box::new(routing));
        let stage = self.passes.main_pass(self.program, kept, rejects)?;
        Ok(Round {
            written: self.passes.split_rows(stage, sources)?,
            segments: placed,
            buckets,
        })
    }

    /// Gives the segments that must be replayed: those that `is_undone`, and those with a late
    /// change.
    pub fn merge(
        &mut self,
        round: &Round,
        snapshots: &Snapshots,
        is_undone: &dyn Fn(&Segment) -> bool,
    ) -> Result<Vec<Segment>> {
        self.next.note_written(round.written.changes.files());
        // A snapshot also speaks of the keys that it lacks.
        let has_news = |buckets| !snapshots.is_empty() || round.new_files(buckets).next().is_some();
        let (undone, mut active): (Vec<_>, Vec<_>) = round
            .segments
            .iter()
            .partition(|(segment, _)| is_undone(segment));
        active.retain(|(_, buckets)| has_news(buckets));

        // A stored file may reach into several buckets of its segment, so all of them take part.
        let mut tasks = Vec::new();
        for (segment, buckets) in &active {
            tasks.extend(buckets.clone().map(|index| round.task(segment, index)));
        }
        let mut results = self.run_tasks(tasks, snapshots.list(), false)?;

        let mut to_replay: Vec<Segment> = undone
            .into_iter()
            .map(|(segment, _)| segment.clone())
            .collect();
        for (segment, buckets) in active {
            let mut result = BucketResult::default();
            for part in buckets.clone().filter_map(|index| results.remove(&index)) {
                result.add(part);
            }
            self.next.note_written(&result.written);
            if result.is_late {
                to_replay.push(segment.clone());
                continue;
            }
            let given: Vec<KeyedFile> = segment
                .files
                .iter()
                .chain(round.new_files(buckets))
                .cloned()
                .collect();
            self.next.replace(&given, round.new_rows(buckets), &result);
            self.deletions.add(&result);
        }
        to_replay.sort_by(|a, b| a.range.from.cmp(&b.range.from));
        Ok(to_replay)
    }

    /// `records` are those of all the sources, and `marked` those that have been through the checks
    /// across rows.
    pub fn replay(
        &mut self,
        mut replayed: Vec<Segment>,
        records: &BTreeMap<SourceId, Merged>,
        marked: &BTreeSet<SourceId>,
        snapshots: &Snapshots,
    ) -> Result<()> {
        let held: Vec<KeyedFile> = replayed
            .iter_mut()
            .flat_map(|segment| std::mem::take(&mut segment.files))
            .collect();
        self.next.remove(&held, self.count_by_source(&held)?);

        let is_wanted = |span| replayed.iter().any(|segment| segment.range.meets(span));
        let wanted = records
            .iter()
            .filter(|(_, record)| record.keys.iter().any(is_wanted));
        let sources: BTreeSet<SourceId> = wanted.map(|(id, _)| id.clone()).collect();
        self.passes.mark_more(self.program, &(&sources - marked))?;

        let round = self.route(replayed, &sources, None)?;
        self.next.touch(
            round
                .written
                .changes
                .buckets
                .values()
                .flat_map(|bucket| bucket.rows.keys()),
        );
        if !self.merge(&round, snapshots, &|_| false)?.is_empty() {
            return Err(Error::bug(
                "a change was late among all the changes of its key",
            ));
        }
        Ok(())
    }

    /// Joins small files, where this run has added to them.
    pub fn repack(&mut self) -> Result<()> {
        let mut runs = crowded(
            segments(self.next.files().cloned().collect()),
            self.rows_per_file,
        );
        runs.retain(|run| {
            run.files
                .iter()
                .any(|held| self.next.is_from_this_run(held))
        });

        let task = |(index, run): (usize, &Segment)| BucketTask {
            index,
            range: run.range.clone(),
            files: run.files.clone(),
        };
        let tasks = runs.iter().enumerate().map(task).collect();
        for (index, result) in self.run_tasks(tasks, SnapshotList::default(), true)? {
            self.next.note_written(&result.written);
            self.next
                .replace(&runs[index].files, RowsBySource::new(), &result);
        }
        Ok(())
    }

    fn run_tasks(
        &self,
        tasks: Vec<BucketTask>,
        snapshots: SnapshotList,
        only_repacks: bool,
    ) -> Result<BTreeMap<usize, BucketResult>> {
        let stage = MergeBuckets {
            store: self.store.clone(),
            snapshots,
            rows_per_file: self.rows_per_file,
            only_repacks,
        };
        let weighed = |task: BucketTask| (task.files.iter().map(|held| held.file.rows).sum(), task);
        let results: Vec<BucketResult> = self
            .run
            .engine
            .run(stage, tasks.into_iter().map(weighed).collect())?;
        Ok(results
            .into_iter()
            .map(|result| (result.index, result))
            .collect())
    }

    pub fn delete_spent_files(&self) -> Result<()> {
        for held in self.next.spent() {
            storage::delete(
                &self
                    .store
                    .destination(held.kind)
                    .location
                    .join(&held.file.path),
            )?;
        }
        Ok(())
    }

    pub fn count_live_keys(&self) -> Result<u64> {
        let files = self.as_table(self.next.data_files());
        if self.store.layout.history.is_none() {
            return Ok(files.rows());
        }
        let session = self
            .run
            .session([], vec![("_next", files)], &RegionSets::new())?;
        session.count(&format!(
            "select count(*) from _next where {VALID_TO} is null"
        ))
    }

    fn count_by_source(&self, held: &[KeyedFile]) -> Result<RowsBySource> {
        let data_files = held.iter().filter(|held| held.kind.has_values());
        let files = self.as_table(data_files.map(|held| &held.file));
        self.run.count_files_by_source(files)
    }

    fn as_table<'f>(&self, files: impl Iterator<Item = &'f DataFile>) -> Files {
        let Destination {
            location,
            schema,
            partition_by,
            ..
        } = self.store.rows.clone();
        Files {
            location,
            schema,
            partition_by,
            files: files.cloned().collect(),
        }
    }
}
