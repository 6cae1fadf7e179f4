//! `simeq draw --replications`.

use crate::common::{Sandbox, assert_close, weak_design};

#[test]
fn many_samples_are_the_single_ones_below_one_another() {
    let sandbox = Sandbox::with(&weak_design(""));
    sandbox.ok("draw --replications 3-5 --out all.csv");
    let text = sandbox.read("all.csv");
    assert!(
        text.starts_with("n,k,replication,y,x,z1,z2,z3,z4,z5,z6\n"),
        "{text}"
    );
    assert_eq!(sandbox.ok("draw --replications 3-5").stdout, text);

    let all = sandbox.table("all.csv");
    assert_eq!(all.0.len(), 2 * 3 * 100);
    for (k, replication) in [(2, 3), (2, 5), (6, 4)] {
        sandbox.ok(&format!(
            "draw --replication {replication} --set k={k} --out one.csv"
        ));
        let one = sandbox.table("one.csv");
        for variable in ["y", "x", &format!("z{k}")] {
            let rows = format!("k={k} replication={replication}");
            assert_eq!(all.numbers(&rows, variable), one.numbers("", variable));
        }
    }
    assert!(
        all.select("k=2")
            .0
            .iter()
            .all(|row| row.text("z3").is_empty())
    );
}

#[test]
fn cases_come_first_and_blocks_stay_together() {
    let sandbox = Sandbox::with(
        r#"
        cases = [{ name = "=few", k = 1 }, { name = "more, much more", k = 2 }]
        parameters.n = 9
        exogenous = { z.count = "k", w = {} }
        equations.a = { formula = "y ~ lag(y) + z + w", coefficients.z = 1 }
        "#,
    );
    let text = sandbox.ok("draw --replications 2").stdout;
    let lines: Vec<&str> = text.lines().collect();
    assert_eq!(lines[0], "case,n,k,replication,y,z1,z2,w");
    // Each sample has a row before its first, for the lag.
    assert_eq!(lines.len(), 1 + 2 * 2 * 10);
    assert!(lines[1].starts_with("'=few,9,1,1,"), "{text}");
    assert!(
        lines[40].starts_with("\"more, much more\",9,2,2,"),
        "{text}"
    );
}

#[test]
fn what_cannot_be_drawn_is_refused_and_replaces_nothing() {
    let sandbox = Sandbox::with(&weak_design(""));
    for range in ["0-5", "5-3", "1-", "a", "1-2-3"] {
        sandbox
            .simeq(&format!("draw --replications {range}"))
            .is(2, &["as in 1-500"]);
    }
    sandbox
        .simeq("draw --replications 2 --replication 2")
        .is(2, &["cannot be used with"]);
    sandbox
        .simeq("draw --replications 2 --out experiment.toml")
        .is(2, &["is an input"]);

    sandbox.write("kept.csv", "mine");
    sandbox.write(
        "clash.toml",
        weak_design("").replace("y ~ x", "replication ~ x"),
    );
    sandbox
        .simeq("draw clash.toml --replications 2 --out kept.csv")
        .is(2, &["`replication`", "rename"]);
    assert_eq!(sandbox.read("kept.csv"), "mine");
    assert_eq!(std::fs::read_dir(sandbox.path("")).unwrap().count(), 3);
}

#[test]
fn the_draws_of_tests_give_their_summaries() {
    let sandbox = Sandbox::with(
        &weak_design("replications = 200\ntests = ['ar', 'sargan']").replace("= 30", "= 5"),
    );
    sandbox.ok("run --draws --out out");
    let draws = sandbox.table("out/test_draws.csv");
    for row in sandbox.table("out/tests.csv").0 {
        let conditions = format!("k={} test={} status=ok", row.text("k"), row.text("test"));
        for (column, measure) in [
            ("statistic", "mean_statistic"),
            ("rejected", "rejection_rate"),
            ("unbounded", "unbounded_rate"),
        ] {
            if !row.text(measure).is_empty() {
                let mean = draws.numbers(&conditions, column).iter().sum::<f64>() / 200.0;
                assert_close(&[mean], &[row.number(measure)], 1e-12);
            }
        }
    }
    let experiment = simeq::Experiment::parse(&sandbox.read("experiment.toml")).unwrap();
    let results = simeq::run_with(&experiment, &simeq::RunOptions::new().with_draws(true)).unwrap();
    assert_eq!(
        results.test_draws_table().unwrap().to_csv(),
        sandbox.read("out/test_draws.csv")
    );
}
