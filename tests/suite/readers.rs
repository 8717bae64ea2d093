//! Other Delta readers skip files by our statistics, so each filter must find what a full scan
//! finds.

use crate::support::*;

const PIPELINE: &str = "\
bronze: {t: {path: in}}
silver:
  t: {from: bronze.t}
  parted: {from: bronze.t, partition_by: [label, day]}
gold: {g: {sql: select * from silver.t}}";

const TABLES: &[&str] = &["bronze.t", "silver.t", "silver.parted", "gold.g"];

#[test]
fn filters_on_every_type_find_the_same_rows_in_every_reader() {
    let seeds = if is_long() { 20 } else { 1 };
    for seed in 0..seeds {
        let project = Project::new(PIPELINE);
        let seed = seed.to_string();
        project.peer("filters.py", &["write", &seed]);

        project.ok("run", &[]);

        let filters = project.peer("filters.py", &[&["compare", &seed], TABLES].concat());
        assert!(filters.as_u64().unwrap() > 200);
    }
}
