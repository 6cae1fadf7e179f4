//! Imports run one way, in the order of the table in docs/architecture.md.

use std::path::{Path, PathBuf};

use regex::Regex;

use crate::common::project;

/// The folders of the table's first column, from the top.
fn documented_order() -> Vec<String> {
    let page = std::fs::read_to_string(project("docs/architecture.md")).unwrap();
    let mut order = Vec::new();
    for row in page.lines().filter(|line| line.starts_with("| `")) {
        for name in row.split('|').nth(1).unwrap().split(',') {
            order.push(name.trim_matches([' ', '`', '/']).to_owned());
        }
    }
    order
}

/// The source files at or under a path, without those of tests.
fn sources(path: &Path) -> Vec<PathBuf> {
    if path.ends_with("tests") || path.extension().is_some_and(|extension| extension != "rs") {
        return Vec::new();
    }
    if path.is_dir() {
        let entries = std::fs::read_dir(path).unwrap();
        return entries
            .flat_map(|entry| sources(&entry.unwrap().path()))
            .collect();
    }
    let file = path.with_extension("rs");
    if file.ends_with("tests.rs") {
        Vec::new()
    } else {
        vec![file]
    }
}

#[test]
fn a_folder_imports_only_from_those_below_it() {
    let order = documented_order();
    let library = std::fs::read_to_string(project("src/lib.rs")).unwrap();
    for declared in Regex::new(r"(?m)^mod (\w+);")
        .unwrap()
        .captures_iter(&library)
    {
        let name = declared[1].to_owned();
        assert!(
            order.contains(&name) || name == "testing",
            "{name} is not in the table"
        );
    }

    let import = Regex::new(r"\bcrate::(\w+|\{)").unwrap();
    // The command line, which is first, may import anything.
    for (place, folder) in order.iter().enumerate().skip(1) {
        for file in sources(Path::new(&project(&format!("src/{folder}")))) {
            let text = std::fs::read_to_string(&file).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            for line in code
                .lines()
                .filter(|line| !line.trim_start().starts_with("//"))
            {
                for found in import.captures_iter(line) {
                    let is_below = order[place..].iter().any(|name| *name == found[1]);
                    assert!(
                        is_below || &found[1] == "testing",
                        "{}: {line}",
                        file.display()
                    );
                }
            }
        }
    }
}
