//! What `simeq list` prints.

use super::bundled::BUNDLED;
use crate::estimate::families::{DEFAULT, ESTIMATORS};
use crate::estimate::options::Declaration;
use crate::inference::registry::TESTS;

fn line(name: &str, summary: &str, options: &[Declaration]) -> String {
    let keys: Vec<&str> = options.iter().map(|option| option.key).collect();
    let options = if keys.is_empty() {
        String::new()
    } else {
        format!(" [{}]", keys.join(", "))
    };
    format!("  {name:<28} {summary}{options}\n")
}

pub fn text() -> String {
    let estimators: String = ESTIMATORS
        .iter()
        .map(|entry| line(entry.name, entry.summary, entry.options))
        .collect();
    let tests: String = TESTS
        .iter()
        .map(|entry| line(entry.name, entry.summary, entry.options))
        .collect();
    let files: String = BUNDLED
        .iter()
        .map(|bundled| line(bundled.name, bundled.title(), &[]))
        .collect();
    format!(
        "Estimators, with their options; the default is {}\n{estimators}\nTests\n{tests}\nBundled \
         files, which `simeq init NAME` writes\n{files}",
        DEFAULT.join(", ")
    )
}
