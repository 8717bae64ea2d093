//! The manual's lists of Spark's functions: those that we have, and those that are refused.

use std::collections::BTreeSet;

use super::functions::{FAMILIES, REFUSALS};

/// As Markdown.
fn lists() -> String {
    let code = |names: Vec<&str>| format!("`{}`", names.join("`, `"));
    let mut page = String::from("| Family | Functions |\n|---|---|\n");
    for families in FAMILIES.chunk_by(|one, next| one.title == next.title) {
        let signatures = families.iter().flat_map(|family| family.functions);
        let names = signatures.filter_map(|function| function.0.split('(').next());
        let public: BTreeSet<&str> = names
            .filter(|name| name.starts_with(char::is_alphabetic))
            .collect();
        page += &format!(
            "| {} | {} |\n",
            families[0].title,
            code(Vec::from_iter(public))
        );
    }

    page += "\n| Refused | Instead |\n|---|---|\n";
    for refusal in REFUSALS {
        let (first, rest) = refusal.cure.split_at(1);
        let names = code(refusal.names.split(' ').collect());
        page += &format!("| {names} | {}{rest} |\n", first.to_uppercase());
    }
    page
}

#[test]
fn the_generated_references_of_spark_are_current() {
    const MARK: &str = "<!-- Generated from here on. -->\n\n";
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/spark.md");
    let page = std::fs::read_to_string(path).unwrap();
    let (written, _) = page.split_once(MARK).unwrap();

    let current = [written, MARK, &lists()].concat();
    if std::env::var_os("UPDATE_ANSWERS").is_some() {
        return std::fs::write(path, current).unwrap();
    }
    assert!(
        page == current,
        "docs/spark.md is stale; run UPDATE_ANSWERS=1 tests/run.sh references"
    );
}
