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
    assert!(
        !before[2].contains("<script")
            && !before[2].contains("src=")
            && before[2].matches("<svg").count() == 3
    );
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
        assert!(
            !text.contains("<script")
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
