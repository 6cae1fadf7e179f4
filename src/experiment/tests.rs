use proptest::prelude::*;

use super::Experiment;
use super::file::{ModelFile, keys_of, writer};

fn points(text: &str, settings: &[(&str, &str)]) -> Vec<String> {
    let parsed = Experiment::parse(&format!("equations.a.formula = 'y ~ x'\n{text}")).unwrap();
    let grid = settings
        .iter()
        .fold(parsed, |experiment, (name, values)| {
            experiment.with_parameter(name, values).unwrap()
        })
        .grid;
    (0..grid.len())
        .map(|index| grid.point(index).unwrap().describe(|_| true))
        .collect()
}

#[test]
fn the_grid_crosses_axes_and_cases_and_derives_parameters() {
    let axes = "[parameters]\nn = '10 * k'\nk = [1, 2]\nrho = [0.5, '-k / 4']";
    assert_eq!(
        points(axes, &[]),
        [
            "n = 10, k = 1, rho = 0.5",
            "n = 10, k = 1, rho = -0.25",
            "n = 20, k = 2, rho = 0.5",
            "n = 20, k = 2, rho = -0.5"
        ]
    );
    assert_eq!(
        points(axes, &[("k", "3,4"), ("rho", "0")]),
        ["n = 30, k = 3, rho = 0", "n = 40, k = 4, rho = 0"]
    );
    let cases = "parameters = { n = [5, 6], k = 1 }\ncases = [{ name = 'few', m = 2 }, { name = \
                 'many', k = 9, m = 'k + 1' }]";
    assert_eq!(
        points(cases, &[("n", "5")]),
        [
            "case few, n = 5, k = 1, m = 2",
            "case many, n = 5, k = 9, m = 10"
        ]
    );
    assert_eq!(
        points(cases, &[("case", "many"), ("k", "3")]),
        [
            "case many, n = 5, k = 3, m = 4",
            "case many, n = 6, k = 3, m = 4"
        ]
    );
}

#[test]
fn the_schema_knows_every_key() {
    let schema = serde_json::from_str::<serde_json::Value>(super::file::SCHEMA).unwrap();
    assert_eq!(
        schema["properties"].as_object().unwrap().len(),
        keys_of::<ModelFile>().len()
    );
    assert_eq!(
        schema["properties"]["equations"]["additionalProperties"]["properties"]["formula"]["type"],
        "string"
    );
    assert!(
        schema["properties"]["estimators"]
            .to_string()
            .contains("windmeijer")
    );
    assert!(
        schema["properties"]["tests"]
            .to_string()
            .contains(r#"["null","unrestricted"]"#)
    );
    assert_eq!(
        schema["properties"]["sampler"]["enum"],
        serde_json::json!(["rows", "wishart"])
    );
}

const RICH: &str = r#"replications = 3
estimators = ["ols", "2sls", { name = "fuller", alpha = 4 }, "cue", "hful", "jive1", "3sls", "fiml", "system_gmm"]
tests = ["ar", "sargan", "hausman", { name = "wald", restrictions = ["a.x = 1"] }]
covariance = "hc1"
identities = ["s = 0.5 * lag(s) + y"]
restrictions = ["b.z1 = b.z2"]
level = 0.9
burn_in = 5
initial = { s = 1 }
[parameters]
n = 40
k = [3, 4]
[exogenous]
z = { count = "k", correlation = 0.2 }
g = { distribution = "groups", groups = 4 }
w = "z1 * z2"
[equations.a]
formula = "y ~ x + lag(s) + factor(g)"
coefficients = { x = 1 }
variance = "1 + w^2"
[equations.b]
formula = "x ~ z + w"
coefficients = { z = 0.5 }
[errors]
correlation = 0.5
ar = 0.1
"#;

const PIECES: [&str; 24] = [
    "",
    "0",
    "-1",
    "1",
    "2",
    "0.5",
    "1e300",
    "99999999999",
    "x",
    "y",
    "k",
    "z",
    "n",
    "\"x\"",
    "\"1/0\"",
    "[]",
    "{}",
    "true",
    "[[1]]",
    "\"",
    "=",
    "(",
    "\n[",
    "é",
];

proptest! {
    #![proptest_config(crate::testing::seeded(3000))]

    /// Words of a valid file are replaced at random.
    #[test]
    fn a_damaged_file_runs_or_gives_an_error(
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..PIECES.len()), 1..3),
    ) {
        let mut words: Vec<&str> = Vec::new();
        let is_word = |c: char| c.is_alphanumeric() || c == '.' || c == '_';
        let mut rest = RICH;
        while let Some(first) = rest.chars().next() {
            let (word, after) = rest.split_at(if is_word(first) {
                rest.find(|c| !is_word(c)).unwrap()
            } else {
                1
            });
            words.push(word);
            rest = after;
        }
        let places: Vec<usize> = (0..words.len())
            .filter(|&i| words[i].starts_with(is_word))
            .collect();
        edits
            .iter()
            .for_each(|(place, piece)| words[*place.get(&places)] = PIECES[*piece]);
        let outcome = Experiment::parse(&words.concat())
            .and_then(|experiment| crate::run(&experiment.with_replications(2)));
        match outcome {
            Ok(results) => assert!(
                results
                    .to_string()
                    .lines()
                    .all(|line| line.chars().count() <= 100)
            ),
            Err(error) => assert!(error.to_string().starts_with("error: ")),
        }
    }
}

#[test]
fn the_undamaged_file_runs() {
    assert!(
        crate::run(&Experiment::parse(RICH).unwrap())
            .unwrap()
            .rows()
            .count()
            > 100
    );
}

/// The checksums of stored runs depend on the order in which a file wrote its keys.
#[test]
fn the_content_of_a_file_keeps_its_order_and_survives_writing() {
    let text = "tests = [{ covariance = { lags = 2.0, kind = 'hac' }, residuals = 'null', name = \
                'ar' }]\nseed = 18446744073709551615";
    let content = serde_json::Value::from(ModelFile::parse(text).unwrap().content());
    assert_eq!(
        content.to_string(),
        r#"{"tests":[{"covariance":{"lags":2,"kind":"hac"},"residuals":"null","name":"ar"}],"seed":18446744073709551615}"#
    );

    let content = ModelFile::parse(RICH).unwrap().content();
    assert_eq!(
        ModelFile::parse(&writer::write(&content, &[]).unwrap())
            .unwrap()
            .content(),
        content
    );
}
