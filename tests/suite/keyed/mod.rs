//! A keyed table is a function of its set of changes, however the files came and went.
//! `MEDALLION_TEST_SEEDS=FIRST..END` runs other seeds.

mod model;

use std::collections::BTreeMap;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use self::model::{BAD, Change, DEFAULT_OF_A, Partial, Settings, Version};
use crate::support::*;

const STEPS: u8 = 7;
const KEYS: u8 = 24;

/// The low bits of the seed go through the settings that matter most.
fn settings(seed: u64, random: &mut ChaCha8Rng) -> Settings {
    let keeps_history = seed % 2 == 1;
    let has_snapshots = seed % 3 == 2;
    let partials = [
        Partial::Nowhere,
        Partial::Everywhere,
        Partial::Nowhere,
        Partial::InA,
        Partial::InUpdates,
    ];
    Settings {
        order_columns: random.random_range(usize::from(keeps_history || has_snapshots)..3),
        has_deletes: random.random_bool(if has_snapshots { 0.3 } else { 0.9 }),
        keeps_history,
        tracks_b: random.random(),
        partial: partials[seed as usize % partials.len()],
        a_has_default: random.random_bool(0.3),
        has_snapshots,
    }
}

fn merge_yaml(settings: &Settings, random: &mut ChaCha8Rng) -> String {
    let mut keys = vec![
        format!(
            "key: {}",
            ["k", "name", "[half, k]"].choose(random).unwrap()
        ),
        format!("rows_per_file: {}", [2, 5, 1000].choose(random).unwrap()),
        format!("snapshots: {}", settings.has_snapshots),
    ];
    let mut add = |is_wanted: bool, text: &str| keys.extend(is_wanted.then(|| text.to_string()));
    add(settings.order_columns == 1, "order_by: t");
    add(settings.order_columns == 2, "order_by: [t, s]");
    add(
        settings.has_deletes,
        "delete_when: op = 'D', max_deleted: 100%",
    );
    add(
        settings.partial == Partial::Everywhere,
        "null_means_unchanged: true",
    );
    add(
        settings.partial == Partial::InA,
        "null_means_unchanged: [a]",
    );
    add(
        settings.partial == Partial::InUpdates,
        "null_means_unchanged: {where: op = 'U'}",
    );
    add(settings.keeps_history, "keep: history, version_id: id");
    add(
        settings.keeps_history && !settings.tracks_b,
        ["track: a", "ignore: b"].choose(random).unwrap(),
    );
    keys.join(", ")
}

fn pipeline(settings: &Settings, random: &mut ChaCha8Rng) -> String {
    let default = if settings.a_has_default {
        format!(", default: {DEFAULT_OF_A}")
    } else {
        String::new()
    };
    format!(
        "\
bronze: {{t: {{path: in, mode: snapshot, allow_empty: true}}}}
silver:
  t:
    from: bronze.t
    other_columns: drop
    columns:
      k: int
      name: {{sql: \"'key ' || k\"}}
      half: {{sql: k % 2}}
      t: int
      a: {{type: int{default}}}
      b: int
    rules: [{{name: good, column: a, not_in: [{BAD}], if_null: pass}}]
    max_rejected_total: 100%
    partition_by: {}
    merge: {{{}}}
  follower: {{from: silver.t}}
gold:
  sums: {{aggregate: {{from: silver.t, measures: {{rows: count(*), total: sum(k)}}}}}}",
        ["[]", "b"].choose(random).unwrap(),
        merge_yaml(settings, random)
    )
}

/// Most files come later than those before them, and hold a few neighbouring keys.
fn changes_of(file: u8, step: u8, settings: &Settings, random: &mut ChaCha8Rng) -> Vec<Change> {
    let earliest = if random.random_bool(0.3) {
        random.random_range(0..=3 * step)
    } else {
        3 * step
    };
    let is_wide = step == 0 || settings.has_snapshots || random.random_bool(0.3);
    let width = if is_wide { KEYS } else { 4 };
    let lowest = random.random_range(0..=KEYS - width);
    let moments = if settings.has_snapshots {
        random.random_range(1..3)
    } else {
        4
    };

    let mut changes = Vec::new();
    for row in 1..=random.random_range(1..2 * usize::from(width)) {
        changes.push(Change {
            op: *['I', 'U', 'U', 'U', 'D'].choose(random).unwrap(),
            key: random
                .random_bool(0.98)
                .then(|| lowest + random.random_range(0..width)),
            t: earliest + random.random_range(0..moments),
            s: *[None, Some(9), Some(10)].choose(random).unwrap(),
            a: *[None, None, Some(1), Some(1), Some(1), Some(2), Some(BAD)]
                .choose(random)
                .unwrap(),
            b: *[None, Some(1), Some(1), Some(2)].choose(random).unwrap(),
            file,
            row,
        });
    }
    changes
}

fn cell(value: Option<u8>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn csv(changes: &[Change]) -> String {
    let mut csv = "op,k,t,s,a,b\n".to_string();
    for Change {
        op,
        key,
        t,
        s,
        a,
        b,
        ..
    } in changes
    {
        csv += &format!(
            "{op},{},{t},{},{},{}\n",
            cell(*key),
            cell(*s),
            cell(*a),
            cell(*b)
        );
    }
    csv
}

fn line(version: &Version, keeps_history: bool) -> String {
    let Change {
        key,
        a,
        b,
        file,
        row,
        ..
    } = &version.change;
    let bounds = if keeps_history {
        format!(",{},{}", version.from, cell(version.to))
    } else {
        String::new()
    };
    format!(
        "{},{},{},in/{file}.csv,{row}{bounds}",
        cell(*key),
        cell(*a),
        cell(*b)
    )
}

fn assert_as_modelled(project: &Project, settings: &Settings, all: &[Change], what: &str) {
    let versions = settings.table(all);
    let expected: Vec<String> = versions
        .iter()
        .map(|version| line(version, settings.keeps_history))
        .collect();
    let (bounds, order) = if settings.keeps_history {
        (", _valid_from, _valid_to", ", _valid_from")
    } else {
        ("", "")
    };
    for table in ["t", "follower"] {
        let columns = format!("k, a, b, _source_file, _source_row{bounds}");
        let found = project.lines(&format!(
            "select {columns} from silver.{table} order by k{order}"
        ));
        assert_eq!(found, expected.join(" | "), "{table} {what}");
    }

    let rejected = all.iter().filter(|change| settings.rejects(change)).count();
    let ids = if settings.keeps_history {
        "count(distinct id)"
    } else {
        "count(*)"
    };
    let counts = project.lines(&format!(
        "select (select count(*) from silver.t_rejects) a, (select {ids} from silver.t) b,
                (select coalesce(sum(rows), 0) from gold.sums)"
    ));
    assert_eq!(
        counts,
        format!("{rejected},{0},{0}", versions.len()),
        "{what}"
    );
}

fn follow_one_history(seed: u64) {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let settings = settings(seed, random);
    let yaml = pipeline(&settings, random);
    let project = Project::new(&yaml);
    let mut files: BTreeMap<u8, Vec<Change>> = BTreeMap::new();

    for step in 0..STEPS {
        let known = files
            .keys()
            .copied()
            .choose(random)
            .filter(|_| files.len() > 1 && random.random_bool(0.35));
        match known {
            Some(file) if random.random() => {
                files.remove(&file);
                project.remove(&format!("in/{file}.csv"));
            }
            _ => {
                let file = known.unwrap_or_else(|| random.random_range(1..40));
                let changes = changes_of(file, step, &settings, random);
                project.write(&format!("in/{file}.csv"), csv(&changes));
                files.insert(file, changes);
            }
        }
        project.ok("run", &[]);
        let all: Vec<Change> = files.values().flatten().cloned().collect();
        assert_as_modelled(
            &project,
            &settings,
            &all,
            &format!("at step {step} of seed {seed}\n{yaml}"),
        );
    }
    project.ok("status", &[]);
}

#[test]
fn any_history_of_files_gives_the_table_of_the_model() {
    let asked = std::env::var("MEDALLION_TEST_SEEDS").unwrap_or("0..12".into());
    let (first, end) = asked.split_once("..").unwrap();
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        follow_one_history(seed);
    }
}
