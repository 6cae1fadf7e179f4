//! Every bundled experiment against its committed baseline. After a change that is meant to move
//! results, `SIMEQ_UPDATE_BASELINES=1 cargo test baselines` rewrites them.

use std::path::Path;

use crate::common::{Outcome, Sandbox, project};

#[test]
fn bundled_experiments_match_their_baselines() {
    let files = std::fs::read_dir(project("experiments"))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Vec<String> = files
        .filter_map(|file| Some(file.strip_suffix(".toml")?.to_owned()))
        .collect();
    assert!(names.len() >= 20);
    for name in names {
        let sandbox = Sandbox::new();
        let baseline = project(&format!("tests/baselines/{name}"));
        sandbox.ok(&format!("init {name}"));
        assert!(
            sandbox.read(&format!("{name}.toml")).starts_with("# "),
            "{name} opens with its question"
        );
        sandbox.ok(&format!("run {name}.toml --replications 40 --out out"));
        if std::env::var_os("SIMEQ_UPDATE_BASELINES").is_some() {
            std::fs::create_dir_all(&baseline).unwrap();
            for file in ["summary.csv", "tests.csv", "manifest.json"] {
                std::fs::copy(
                    sandbox.path("out").join(file),
                    Path::new(&baseline).join(file),
                )
                .unwrap();
            }
        }
        Outcome::of(&mut sandbox.command(["compare", &baseline, "out"]))
            .is(0, &["and 0 statistically"]);
    }
}
