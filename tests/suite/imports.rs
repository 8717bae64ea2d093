//! Imports run one way: between the top modules, and between the modules of each folder.

use std::collections::{BTreeMap, BTreeSet};

use regex::Regex;

use crate::support::*;

/// Each source file's path from `jobs/`, and its text without its unit tests.
fn sources() -> Vec<(String, String)> {
    let folder = repository().join("jobs");
    let mut sources = Vec::new();
    for file in files_in(&folder) {
        if !file.ends_with(".rs") || file.starts_with("bin/") || file.contains("tests") {
            continue;
        }
        let text = std::fs::read_to_string(folder.join(&file)).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        sources.push((file, code.to_string()));
    }
    sources
}

/// The module that a file is, as the names from the crate's root.
fn module_of(file: &str) -> Vec<&str> {
    let path = file.trim_end_matches(".rs").trim_end_matches("/mod");
    path.split('/').collect()
}

/// The paths that start with `crate::` or `super::`, as names from the crate's root.
fn imports_of<'a>(module: &[&'a str], code: &'a str) -> Vec<Vec<&'a str>> {
    let pattern = Regex::new(r"\b((?:crate|super)(?:::\w+)*)(?:::\{([^}]*)\})?").unwrap();
    let mut imports = Vec::new();
    for found in pattern.captures_iter(code) {
        let mut path = module.to_vec();
        for name in found.get(1).unwrap().as_str().split("::") {
            match name {
                "crate" => path.clear(),
                "super" => drop(path.pop()),
                name => path.push(name),
            }
        }
        let group = found.get(2).map_or("", |group| group.as_str());
        for item in group.split(',') {
            let first_name = item.trim().split("::").next().unwrap();
            imports.push([&path[..], &[first_name]].concat());
        }
    }
    imports
}

#[test]
fn each_top_module_imports_only_from_those_above_it() {
    let library = std::fs::read_to_string(repository().join("jobs/lib.rs")).unwrap();
    let position = |name: &str| library.find(&format!("mod {name};"));

    for (file, code) in sources() {
        let module = module_of(&file);
        let Some(own_position) = position(module[0]) else {
            continue;
        };
        // `pub(crate)` is a path with no name in it.
        for import in imports_of(&module, &code)
            .iter()
            .filter(|path| !path[0].is_empty())
        {
            let imported = position(import[0]).expect(import[0]);
            assert!(
                imported <= own_position,
                "jobs/{file} imports {}",
                import[0]
            );
        }
    }
}

#[test]
fn no_modules_of_a_folder_import_each_other_in_a_circle() {
    let sources = sources();
    let mut uses: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for (file, code) in &sources {
        let module = module_of(file);
        for import in imports_of(&module, code) {
            // Where the two paths part, one module of a folder uses another.
            let parting = module
                .iter()
                .zip(&import)
                .position(|(own, other)| own != other);
            if let Some(depth) = parting {
                let user = module[..=depth].join("::");
                uses.entry(user)
                    .or_default()
                    .insert(import[..=depth].join("::"));
            }
        }
    }

    // Take away what uses nothing that is left, and what nothing uses. Only circles stay.
    loop {
        let before = uses.clone();
        uses.retain(|name, _| before.values().any(|used| used.contains(name)));
        for used in uses.values_mut() {
            used.retain(|name| before.contains_key(name));
        }
        uses.retain(|_, used| !used.is_empty());
        if uses == before {
            break;
        }
    }
    assert!(uses.is_empty(), "these import each other: {uses:#?}");
}
