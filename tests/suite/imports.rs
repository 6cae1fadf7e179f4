//! Another program's estimates, by `draw --replications` and `run --import`.

use crate::common::{Row, Sandbox, Table, assert_close, weak_design};

const HEAD: &str = "replications = 30\nestimators = ['2sls']";
const HEADER: &str = "k,replication,estimator,equation,term,estimate,std_error";

fn centred(mut values: Vec<f64>) -> Vec<f64> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter_mut().for_each(|value| *value -= mean);
    values
}

fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

/// The 2SLS slope and its standard error, with the instruments made orthogonal one by one.
fn two_stage(sample: &Table, k: usize) -> (f64, f64) {
    let y = centred(sample.numbers("", "y"));
    let x = centred(sample.numbers("", "x"));
    let mut basis: Vec<Vec<f64>> = Vec::new();
    let mut fitted = vec![0.0; x.len()];
    for j in 1..=k {
        let mut z = centred(sample.numbers("", &format!("z{j}")));
        for earlier in &basis {
            let slope = dot(earlier, &z) / dot(earlier, earlier);
            z.iter_mut().zip(earlier).for_each(|(z, e)| *z -= slope * e);
        }
        let slope = dot(&z, &x) / dot(&z, &z);
        fitted.iter_mut().zip(&z).for_each(|(f, z)| *f += slope * z);
        basis.push(z);
    }
    let b = dot(&fitted, &y) / dot(&fitted, &x);
    let squares: f64 = y.iter().zip(&x).map(|(y, x)| (y - b * x).powi(2)).sum();
    (b, (squares / y.len() as f64 / dot(&fitted, &x)).sqrt())
}

/// A sandbox with the rows of 2SLS on its drawn samples.
fn estimated() -> (Sandbox, Vec<String>) {
    let sandbox = Sandbox::with(&weak_design(HEAD));
    sandbox.ok("draw --replications 1-30 --out samples.csv");
    let samples = sandbox.table("samples.csv");
    let mut rows = Vec::new();
    for sample in samples.0.chunks(100) {
        let k = sample[0].number("k") as usize;
        let replication = sample[0].text("replication");
        let (b, se) = two_stage(&Table(sample.to_vec()), k);
        rows.push(format!("{k},{replication},mine,outcome,x,{b},{se}"));
    }
    (sandbox, rows)
}

fn file(rows: &[String]) -> String {
    format!("{HEADER}\n{}\n", rows.join("\n"))
}

/// Every column from `truth` to the last measure.
fn measures(sandbox: &Sandbox, row: &Row) -> Vec<f64> {
    let text = sandbox.read("out/summary.csv");
    let names = text
        .lines()
        .next()
        .unwrap()
        .split(',')
        .skip_while(|name| *name != "truth");
    names
        .filter(|name| *name != "finite_moments")
        .map(|name| row.number(name))
        .collect()
}

#[test]
fn imported_2sls_gives_the_built_in_row() {
    let (sandbox, mut rows) = estimated();
    rows.reverse();
    sandbox.write("mine.csv", file(&rows));
    let outcome = sandbox.ok("run --import mine.csv --out out");
    assert_eq!(outcome.stderr, "");
    let summary = sandbox.table("out/summary.csv");
    for k in [2, 6] {
        let mine = measures(&sandbox, &summary.one(&format!("k={k} estimator=mine")));
        let built_in = measures(&sandbox, &summary.one(&format!("k={k} estimator=2sls")));
        assert!(mine.len() > 30);
        assert_close(&mine, &built_in, 1e-8);
    }

    // In two files, and in shards, whose merge finds the files itself.
    sandbox.write("a.csv", file(&rows[..17]));
    sandbox.write("b.csv", file(&rows[17..]));
    for shard in ["1/2", "2/2"] {
        sandbox.ok(&format!(
            "run --import a.csv --import b.csv --out parts --shard {shard}"
        ));
    }
    sandbox.ok("merge --out parts");
    assert_eq!(
        sandbox.read("parts/summary.csv"),
        sandbox.read("out/summary.csv")
    );

    sandbox.write("mine.csv", file(&rows[1..]));
    sandbox
        .simeq("run --import mine.csv --out out")
        .is(0, &["the imported `mine` changed", "previous-1"]);
}

#[test]
fn what_is_missing_or_failed_is_counted_with_its_reason() {
    let sandbox = Sandbox::with(&weak_design(HEAD));
    sandbox.write(
        "mine.csv",
        "n,k,replication,estimator,equation,term,estimate,std_error,status,lower,upper,seconds
         100,2,1,mean,outcome,x,1.5,0.1,ok,,,3
         100,2,1,mean,outcome,_cons,7,0.1,,,,3
         100,2,2,mean,outcome,x,1.5,.,NA,0.5,Inf,3
         100,2,3,mean,outcome,x,1.5,0.1,'=not converged,,,3
         100,2,4,mean,outcome,x,.,.,OK,,,3
         ,,,,,,,,,,,
         100,2.0000001,5,mean,outcome,x,1.5,,no standard error: singular,,,3
         100,2,6,mean,outcome,x,1.5,-1,ok,,,3",
    );
    let warnings = [
        "has 6 of 60 estimates",
        "--replications 6",
        "ignored: `seconds`",
    ];
    for shard in ["1/2", "2/2"] {
        sandbox
            .simeq(&format!(
                "run --import mine.csv --out out --draws --shard {shard}"
            ))
            .is(0, &warnings);
    }
    sandbox.ok("merge --out out");

    let summary = sandbox.table("out/summary.csv");
    let row = summary.one("k=2 estimator=mean");
    assert_eq!(
        [
            row.number("failures"),
            row.number("mean_bias"),
            row.number("coverage")
        ],
        [26.0, 0.5, 0.5]
    );
    assert_eq!(summary.one("k=6 estimator=mean").number("failures"), 30.0);
    let draws = sandbox.table("out/draws.csv").select("k=2 estimator=mean");
    let statuses: Vec<&str> = draws.0[..7].iter().map(|row| row.text("status")).collect();
    assert_eq!(
        statuses,
        [
            "ok",
            "ok",
            "'=not converged",
            "no finite estimate was given",
            "no standard error: singular",
            "no standard error: it is negative",
            "missing from the imported file"
        ]
    );
}

#[test]
fn a_run_imports_its_own_draws_with_cases_and_random_coefficients() {
    let design = r#"
        replications = 40
        cases = [{ name = "null", b = 0 }, { name = "-1", b = -1 }]
        parameters = { n = 30, lower = [0.1, 0.7], third = "lower / 3" }
        exogenous.x = {}
        equations.a = { formula = "y ~ x + I(x^2)", coefficients.x = { mean = "b", sd = "third" } }
    "#;
    let sandbox = Sandbox::with(&format!("estimators = ['ols']{design}"));
    sandbox.write("none.toml", format!("estimators = []{design}"));
    sandbox.ok("run --draws --out first");
    sandbox.ok("run none.toml --import first/draws.csv --draws --out second");
    sandbox.ok("run none.toml --import second/draws.csv --out third");
    assert!(
        sandbox
            .read("second/draws.csv")
            .contains(",truth,interval_lower,interval_upper\n")
    );
    assert_eq!(
        sandbox.read("second/summary.csv"),
        sandbox.read("third/summary.csv")
    );
    sandbox
        .simeq("compare first second")
        .is(0, &["and 0 statistically"]);
    sandbox
        .simeq("run none.toml --import first/draws.csv --out first")
        .is(2, &["is an input"]);
}

#[test]
fn duplicate_and_foreign_rows_are_refused_by_name() {
    let sandbox = Sandbox::with(&weak_design(HEAD));
    let sound = "2,1,mine,outcome,x,1,1";
    for (row, parts) in [
        (
            sound,
            [
                "a duplicate",
                "`outcome.x` in replication 1 (in the cell k = 2)",
            ],
        ),
        (
            "3,1,mine,outcome,x,1,1",
            ["no cell of the run has k = 3", "k = 2, 6"],
        ),
        (",1,mine,outcome,x,1,1", ["`k` is empty", ""]),
        (
            "2,31,mine,outcome,x,1,1",
            ["no replication 31", "--replications"],
        ),
        (
            "2,0,mine,outcome,x,1,1",
            ["`replication` is 0", "at least 1"],
        ),
        (
            "2,1.5,mine,outcome,x,1,1",
            ["`replication` is 1.5", "whole"],
        ),
        ("2,Inf,mine,outcome,x,1,1", ["`replication` is inf", ""]),
        ("2,1,,outcome,x,1,1", ["`estimator` is empty", ""]),
        (
            "2,1,mine,outcom,x,1,1",
            ["unknown equation `outcom`", "`outcome`"],
        ),
        (
            "2,1,mine,first_stage,z3,1,1",
            ["unknown term `z3`", "k = 2"],
        ),
    ] {
        sandbox.write("mine.csv", format!("{HEADER}\n{sound}\n{row}\n"));
        sandbox
            .simeq("run --import mine.csv --out out")
            .is(2, &parts)
            .is(2, &["mine.csv, row 2"]);
    }
    for (text, part) in [
        (
            format!("{HEADER}\n2,1,2sls,outcome,x,1,1"),
            "duplicate label `2sls`",
        ),
        (
            format!("{HEADER}\n2,1,mine,outcome,const,1,1"),
            "nothing that is in `focus`",
        ),
        (
            format!("{HEADER}\n2,1,mine,outcome,x,one,1"),
            "`one` is not a number",
        ),
        (format!("{HEADER},lower\n{sound},0"), "no column `upper`"),
        (format!("{}\n{}", &HEADER[2..], &sound[2..]), "add `k`"),
        (
            "k,replication,b\n2,1,1".to_owned(),
            "no column `estimator`, `equation`, `term`, `estimate`",
        ),
        (HEADER.to_owned(), "no rows"),
    ] {
        sandbox.write("mine.csv", text);
        sandbox
            .simeq("run --import mine.csv --out out")
            .is(2, &[part]);
    }
    sandbox
        .simeq("run --import absent.csv --out out")
        .is(2, &["absent.csv"]);
    assert!(!sandbox.path("out").exists());
}
