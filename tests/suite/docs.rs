//! The manual's examples run, and it mentions everything that the program offers.

use crate::common::{Sandbox, project};

fn page(name: &str) -> String {
    std::fs::read_to_string(project(name)).unwrap()
}

fn pages() -> Vec<String> {
    let names = std::fs::read_dir(project("docs"))
        .unwrap()
        .map(|entry| format!("docs/{}", entry.unwrap().file_name().display()));
    names
        .filter(|name| name.ends_with(".md"))
        .chain(["README.md".to_owned()])
        .collect()
}

/// A `toml` block whose first line is `# NAME` is written to that file, and each `simeq` line of an
/// `sh` block is run, in the order of the page.
#[test]
fn examples_run() {
    let mut commands = 0;
    for name in pages() {
        let sandbox = Sandbox::new();
        let text = page(&name);
        for (language, body) in text
            .split("```")
            .skip(1)
            .step_by(2)
            .filter_map(|block| block.split_once('\n'))
        {
            if language == "toml" {
                assert!(body.parse::<toml::Table>().is_ok(), "{name}: {body}");
                if let Some(file) = body.lines().next().and_then(|line| line.strip_prefix("# ")) {
                    sandbox.write(file, body);
                }
            }
            for line in body
                .lines()
                .filter(|_| language == "sh")
                .filter_map(|line| line.split(" #").next()?.strip_prefix("simeq "))
            {
                let shortened = if line.starts_with("run") && !line.contains("--replications") {
                    " --replications 40"
                } else {
                    ""
                };
                let outcome = sandbox.simeq(&format!("{line}{shortened}"));
                assert_eq!(
                    outcome.code,
                    Some(0),
                    "{name}: simeq {line}\n{}",
                    outcome.stderr
                );
                commands += 1;
            }
        }
    }
    assert!(commands >= 15);
}

#[test]
fn every_key_estimator_and_test_is_documented() {
    fn collect(schema: &serde_json::Value, words: &mut Vec<String>) {
        words.extend(
            schema["properties"]
                .as_object()
                .into_iter()
                .flat_map(|table| table.keys().cloned()),
        );
        words.extend(schema["const"].as_str().map(str::to_owned));
        let nested = schema
            .as_object()
            .into_iter()
            .flat_map(|table| table.values())
            .chain(schema.as_array().into_iter().flatten());
        for inner in nested {
            collect(inner, words);
        }
    }
    let (manual, mut words): (String, _) =
        (pages().iter().map(|name| page(name)).collect(), Vec::new());
    collect(
        &serde_json::from_str(&Sandbox::new().ok("schema").stdout).unwrap(),
        &mut words,
    );
    assert!(words.len() > 100);
    for word in words {
        assert!(
            [
                format!("`{word}`"),
                format!("{word} = "),
                format!("[{word}"),
                format!("`{word} ")
            ]
            .iter()
            .any(|form| manual.contains(form)),
            "{word} is not in the manual"
        );
    }
}

#[test]
fn the_starter_the_list_and_the_help_work() {
    let sandbox = Sandbox::new();
    sandbox.ok("init");
    sandbox
        .simeq("run --replications 20")
        .is(0, &["results/experiment"]);
    sandbox
        .simeq("list")
        .is(0, &["hful", "subvector_ar", "Haavelmo"]);
    sandbox.simeq("completions zsh").is(0, &["calibrate"]);
    for command in [
        "",
        "run",
        "fit",
        "check",
        "draw",
        "merge",
        "submit",
        "compare",
        "calibrate",
        "report",
        "init",
    ] {
        sandbox
            .simeq(&format!("{command} --help"))
            .is(0, &["Example"]);
    }
}
