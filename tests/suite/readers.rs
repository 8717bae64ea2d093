//! Other Delta readers skip files by our statistics, so each filter must find what a full scan finds.

use crate::support::*;

#[test]
fn filters_on_every_type_find_the_same_rows_in_every_reader() {
    let pipeline = "bronze: {t: {path: in}}
silver:
  t: {from: bronze.t}
  parted: {from: bronze.t, partition_by: [label, day]}
gold: {g: {sql: select * from silver.t}}";
    for seed in 0..if is_long() { 20 } else { 1 } {
        let project = Project::new(pipeline);
        let seed = seed.to_string();
        project.peer("filters.py", &["write", &seed]);
        project.ok("run", &[]);
        let tables = ["bronze.t", "silver.t", "silver.parted", "gold.g"];
        let filters = project.peer("filters.py", &[&["compare", &seed], &tables[..]].concat());
        assert!(filters.as_u64().unwrap() > 200);
    }
}
