//! Tables and plots, and `simeq report`.

use crate::common::{Sandbox, weak_design};

#[test]
fn report_redraws_everything_from_the_stored_results() {
    let sandbox = Sandbox::with(&weak_design("replications = 200\ntests = ['ar']"));
    sandbox.ok("run --out run");
    sandbox
        .on("fit", "tests/reference/klein.toml", "--out fit")
        .is(0, &[]);
    let drawn = [
        "run/summary.md",
        "run/summary.tex",
        "run/report.html",
        "run/plots/by-k-outcome-x.svg",
        "fit/report.html",
        "fit/plots/responses-g.svg",
    ];
    let before = drawn.map(|name| sandbox.read(name));
    for name in drawn.iter().chain(&["experiment.toml"]) {
        std::fs::remove_file(sandbox.path(name)).unwrap();
    }
    sandbox.ok("report run");
    sandbox.ok("report fit");
    assert!(drawn.map(|name| sandbox.read(name)) == before);
    assert!(!before[2].contains("src=") && before[2].matches("<svg").count() == 3);
}

#[test]
fn the_user_chooses_rows_columns_and_measures() {
    let table =
        "[table]\nrows = ['estimator']\ncolumns = ['measure', 'k']\nmeasures = ['sd', 'coverage']";
    let sandbox =
        Sandbox::with(&(weak_design("replications = 200\nestimators = ['ols', 'liml']") + table));
    sandbox
        .simeq("run --out out")
        .is(0, &["sd coverage estimator k = 2 k = 6 k = 2 k = 6"]);
    let markdown = sandbox.read("out/summary.md");
    assert!(
        markdown
            .contains("| estimator | sd, k = 2 | sd, k = 6 | coverage, k = 2 | coverage, k = 6 |")
    );
    let marks = |label: &str| {
        markdown
            .lines()
            .find(|line| line.starts_with(label))
            .unwrap()
            .matches('\u{2020}')
            .count()
    };
    assert_eq!((marks("| ols"), marks("| liml")), (0, 2));
    sandbox
        .simeq("report out --rows k --columns estimator --measures rmse")
        .is(0, &["outcome.x, rmse k ols liml"]);
    sandbox
        .simeq("report out --rows kk")
        .is(2, &["did you mean `k`?"]);
}

#[test]
fn users_text_stays_text_and_the_terminal_keeps_to_100_columns() {
    let label = format!(
        "=<script>a_b & 5% | \\end{{x}} $#~^ \u{3bc}\u{4e2d}\u{1b}{}",
        "long".repeat(30)
    );
    let quoted = serde_json::to_string(&label).unwrap();
    let sandbox = Sandbox::with(&weak_design(&format!(
        "title = {quoted}\nreplications = 50\nestimators = ['ols', {{ name = '2sls', label = \
         {quoted} }}]"
    )));
    for line in ["run --out out", "report out --columns k,estimator,measure"] {
        let printed = sandbox.ok(line).stdout;
        assert!(
            !printed.contains('\u{1b}')
                && printed
                    .lines()
                    .all(|line| unicode_width::UnicodeWidthStr::width(line) <= 100),
            "{printed}"
        );
    }
    for name in ["report.html", "summary.md", "plots/by-k-outcome-x.svg"] {
        let text = sandbox.read(&format!("out/{name}"));
        // The page has its own script, and that script's data.
        let own_scripts = if name == "report.html" { 2 } else { 0 };
        assert!(
            text.matches("<script").count() == own_scripts
                && !text.contains('\u{1b}')
                && text.contains("=&lt;script&gt;a_b &amp; 5%"),
            "{name}"
        );
    }
    assert!(sandbox.read("out/summary.md").contains(r"5% \| \\end"));
    assert!(
        sandbox.read("out/summary.tex").contains(
            r"a\_b \& 5\% \textbar{} \textbackslash{}end\{x\} \$\#$\sim$\textasciicircum{} $\mu${[}U+4E2D{]}"
        )
    );
    assert_eq!(
        sandbox.table("out/summary.csv").0[1].text("estimator"),
        format!("'{label}")
    );
}

#[test]
fn degenerate_results_still_make_a_report() {
    let exact =
        weak_design("estimators = ['ols', 'gmm']").replace("concentration = 30", "variance = 0");
    for (text, replications) in [(weak_design(""), 1), (exact, 5)] {
        let sandbox = Sandbox::with(&text);
        sandbox.ok(&format!("run --out out --replications {replications}"));
        assert!(
            ["summary.csv", "summary.md", "report.html"]
                .iter()
                .all(|name| !sandbox.read(&format!("out/{name}")).contains("NaN"))
        );
    }
}

const GRID: &str =
    "replications = 200\nestimators = ['ols', '2sls', 'liml', '3sls']\ntests = ['ar']";

#[test]
fn every_report_leads_with_the_worst_cells_and_the_terminal_ends_with_them() {
    let sandbox = Sandbox::with(&weak_design(GRID).replace("[2, 6]", "[1, 6, 20]"));
    let printed = sandbox.ok("run --out out").stdout;
    let rows = sandbox.table("out/summary.csv").select("estimator=2sls");
    let least = rows
        .0
        .iter()
        .min_by(|a, b| a.number("coverage").total_cmp(&b.number("coverage")))
        .unwrap();
    assert_eq!(least.text("k"), "20");
    let line = format!(
        "2sls: coverage {:.2} and bias {:.2} at k = 20",
        least.number("coverage"),
        least.number("median_bias")
    );
    let lines = [
        &line,
        "2sls and 3sls give the same estimates in every cell",
        "2sls, liml and 3sls give the same estimates in 1 of 3 cells, with k = 1",
    ];
    let ending: Vec<&str> = printed.lines().rev().take(9).map(str::trim).collect();
    for line in lines {
        assert!(ending.contains(&line), "{line} is not in {ending:?}");
        for name in ["report.html", "summary.md", "summary.tex"] {
            let text = sandbox.read(&format!("out/{name}"));
            assert!(
                text[..text.find("Variances divide").unwrap()].contains(line),
                "{name}"
            );
        }
    }
}

/// The texts of a figure, which are on lines of their own.
fn lettering(sandbox: &Sandbox, name: &str) -> Vec<String> {
    let image = sandbox.read(&format!("out/plots/{name}.svg"));
    image
        .lines()
        .filter(|line| !line.starts_with('<'))
        .map(str::to_owned)
        .collect()
}

#[test]
fn the_file_and_the_command_choose_the_same_plot() {
    let chosen = "[names]\nk = 'K\u{2082}'\ncoverage = 'Share'\nliml = '\u{39b}'\n\
                  [[plot]]\nname = 'stated'\nx = 'k'\ny = ['coverage']\nestimators = ['2sls', 'liml']";
    let sandbox = Sandbox::with(&(weak_design(GRID) + chosen));
    sandbox.ok("run --out out");
    let summary = sandbox.read("out/summary.csv");
    sandbox.ok("report out --x k --y coverage --estimators 2sls,liml --plot given");
    sandbox.ok("report out --y distribution,sd --where k=6.0 --name ols=OLS");
    assert_eq!(
        sandbox.read("out/plots/stated.svg"),
        sandbox.read("out/plots/given.svg")
    );
    assert!(
        sandbox
            .read("out/plots/given.svg")
            .contains("stroke-dasharray")
    );
    let has = |name: &str, text: &str| lettering(&sandbox, name).iter().any(|line| line == text);
    assert!(
        ["K\u{2082}", "Share", "\u{39b}", "2sls"]
            .iter()
            .all(|text| has("given", text))
    );
    assert!(!has("given", "OLS") && !has("given", "3sls"));
    assert!(
        ["K\u{2082} = 6", "density", "sd", "OLS"]
            .iter()
            .all(|text| has("plot", text))
    );
    assert!(!has("plot", "K\u{2082} = 2"));
    let latex = sandbox.read("out/summary.tex");
    assert!(
        ["K$_2$ & ", r"& $\Lambda$ &", "{Share}"]
            .iter()
            .all(|text| latex.contains(text))
    );
    assert_eq!(sandbox.read("out/summary.csv"), summary);

    // With --set there may be nothing left to plot.
    sandbox
        .simeq("run --out out --set k=2")
        .is(0, &["The plot `stated` is left out: `k` is no axis"]);
}

#[test]
fn a_choice_that_cannot_be_followed_is_refused_and_not_kept() {
    let sandbox = Sandbox::with(&weak_design(GRID));
    sandbox.ok("run --out out");
    let manifest = sandbox.read("out/manifest.json");
    for (options, said) in [
        ("--x kk", "did you mean `k`?"),
        ("--x n", "`n` is no axis"),
        ("--y covrage", "did you mean `coverage`?"),
        ("--where k=3", "the choices are `2`, `6`"),
        ("--estimators ols,lim", "did you mean `liml`?"),
        ("--term x", "unknown term `x`"),
        ("--estimators ar --y rmse", "no value of these measures"),
        ("--plot ../up", "cannot name a plot's file"),
        ("--name coverag=c", "did you mean `coverage`?"),
    ] {
        sandbox
            .simeq(&format!("report out {options}"))
            .is(2, &[said]);
    }
    assert_eq!(sandbox.read("out/manifest.json"), manifest);
    sandbox.write(
        "experiment.toml",
        weak_design(GRID) + "[[plot]]\ny = ['bias']",
    );
    sandbox
        .simeq("run --out out")
        .is(2, &["unknown measure `bias`", "experiment.toml:"]);
}

#[test]
fn a_large_report_is_cut_and_says_so() {
    let long = "x".repeat(2_000);
    let values: Vec<String> = (1..=1500)
        .map(|place| (f64::from(place) / 1e3).to_string())
        .collect();
    let head = format!(
        "replications = 5\nestimators = ['ols', '2sls', 'liml', {{ name = 'fuller', label = '{long}' }}]"
    );
    let sandbox = Sandbox::with(&weak_design(&head));
    sandbox.ok(&format!(
        "run --out out --set n=20 --set null_offset={}",
        values.join(",")
    ));
    assert_eq!(sandbox.table("out/summary.csv").0.len(), 2 * 1500 * 4);
    let page = sandbox.read("out/report.html");
    assert!(
        page.len() < 10_000_000
            && page.contains("200 of 1500 values of the axis")
            && page.contains("cut at 1000 rows")
    );
    assert!(
        sandbox
            .read("out/summary.md")
            .contains("of the 3000 cells; the CSV files hold them all")
    );
}

#[test]
fn the_csv_files_stand_if_the_report_cannot_be_written() {
    let sandbox = Sandbox::with(&weak_design(GRID));
    sandbox.write("out/plots/by-k-outcome-x.svg", "mine");
    sandbox.simeq("run --out out").is(2, &["in the way"]);
    assert_eq!(sandbox.table("out/summary.csv").0.len(), 8);
    std::fs::remove_dir_all(sandbox.path("out/plots")).unwrap();
    sandbox.ok("report out");
}

#[test]
fn a_fits_tests_are_grouped_by_their_question_whatever_their_labels() {
    let sandbox = Sandbox::with(
        &weak_design("tests = [{ name = 'sargan', label = 'ar' }, 'dwh', 'clr']")
            .replace("[2, 6]", "3"),
    );
    sandbox.ok("draw --out data.csv");
    let printed = sandbox.ok("fit --data data.csv --out out").stdout;
    let under = |question: &str| {
        let table = printed
            .split("\n\n")
            .find(|table| table.contains(question))
            .unwrap();
        Vec::from_iter(
            table
                .lines()
                .skip(3)
                .filter_map(|line| line.split(' ').next()),
        )
    };
    assert_eq!(under("do the instruments agree?"), ["ar"]);
    assert_eq!(under("is a variable endogenous?"), ["dwh"]);
    assert_eq!(under("is a coefficient zero"), ["clr"]);
    sandbox
        .simeq("report out --name clr=Moreira")
        .is(0, &["Moreira"]);
}

#[test]
fn a_model_file_whose_names_may_be_garbled_gets_a_warning() {
    const WARNING: &str = "line 2 of the model file is not UTF-8";
    let sandbox = Sandbox::new();
    let design = weak_design("replications = 20\nestimators = ['2sls']\nnames = { k = 'κ' }");
    sandbox.write("experiment.toml", format!("\r\n# é\r\n{design}"));
    assert!(!sandbox.ok("run").stderr.contains("UTF-8"));
    sandbox.write(
        "experiment.toml",
        [b"\r\n# \xe9\r\n", design.as_bytes()].concat(),
    );
    for command in [
        "run",
        "check",
        "draw --set k=3 --out sample.csv",
        "fit --set k=3 --data sample.csv --out fit",
    ] {
        sandbox.simeq(command).is(0, &[WARNING]);
    }
}
