//! The content of a model file as TOML, in the order that it has.

use serde_json::{Map, Value as Json};

use crate::error::{Error, Result};

/// The tables that are written as sections, in their order.
const SECTIONS: [&str; 6] = [
    "parameters",
    "exogenous",
    EQUATIONS,
    "errors",
    "table",
    "verdict",
];
/// Each of its entries is a section of its own.
const EQUATIONS: &str = "equations";
/// The tables within a section that may be long, and so get a line for each entry.
const DOTTED: [&str; 2] = ["coefficients", "correlation"];

/// The lists that get a line for each item.
const LISTED: [&str; 3] = ["cases", "notes", "observed"];

/// A remark to write above a parameter.
pub struct Comment {
    pub parameter: String,
    pub text: String,
}

pub fn write(content: &Map<String, Json>, comments: &[Comment]) -> Result<String> {
    let mut lines = Vec::new();
    for (key, value) in content {
        if !SECTIONS.contains(&key.as_str()) || !value.is_object() {
            lines.push(line(key, value)?);
        }
    }
    for name in SECTIONS {
        let Some(Json::Object(table)) = content.get(name) else {
            continue;
        };
        if name == EQUATIONS && table.values().all(Json::is_object) {
            for (equation, keys) in table {
                lines.push(format!("\n[{name}.{}]", key_text(equation)));
                lines.extend(keyed_lines(keys.as_object().unwrap_or(&Map::new()))?);
            }
            continue;
        }
        lines.push(format!("\n[{name}]"));
        if name == "errors" {
            lines.extend(keyed_lines(table)?);
            continue;
        }
        for (key, value) in table {
            if let Some(comment) = comments
                .iter()
                .find(|comment| name == "parameters" && comment.parameter == *key)
            {
                lines.push(format!("# {}", comment.text));
            }
            lines.push(line(key, value)?);
        }
    }
    Ok(lines.join("\n") + "\n")
}

/// The lines of a section whose keys are the format's, and not the user's names.
fn keyed_lines(section: &Map<String, Json>) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    for (key, value) in section {
        match value {
            Json::Object(table) if DOTTED.contains(&key.as_str()) && !table.is_empty() => {
                for (name, entry) in table {
                    lines.push(format!("{key}.{}", line(name, entry)?));
                }
            }
            _ => lines.push(line(key, value)?),
        }
    }
    Ok(lines)
}

fn line(key: &str, value: &Json) -> Result<String> {
    Ok(format!("{} = {}", key_text(key), value_text(key, value)?))
}

fn key_text(key: &str) -> String {
    let is_bare = !key.is_empty() && key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if is_bare { key.to_owned() } else { quoted(key) }
}

/// TOML's basic strings are JSON's, but for the delete character.
fn quoted(text: &str) -> String {
    Json::from(text).to_string().replace('\u{7f}', "\\u007f")
}

/// A value on one line.
fn value_text(key: &str, value: &Json) -> Result<String> {
    match value {
        Json::Null => Err(Error::new(format!(
            "`{key}` holds a null, or a number that is not finite"
        ))
        .help("give it a value, or leave it out")),
        Json::Array(items) => {
            let items: Vec<String> = items
                .iter()
                .map(|item| value_text(key, item))
                .collect::<Result<_>>()?;
            if LISTED.contains(&key) && !items.is_empty() {
                return Ok(format!("[\n    {},\n]", items.join(",\n    ")));
            }
            Ok(format!("[{}]", items.join(", ")))
        }
        Json::Object(table) => {
            let entries: Vec<String> = table
                .iter()
                .map(|(key, entry)| line(key, entry))
                .collect::<Result<_>>()?;
            Ok(format!("{{ {} }}", entries.join(", ")))
        }
        Json::String(text) => Ok(quoted(text)),
        Json::Bool(_) | Json::Number(_) => Ok(value.to_string()),
    }
}
