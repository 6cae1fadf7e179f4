//! The searches of CUE, EL, ET and FIML.

use faer::Mat;
use faer::linalg::solvers::Solve;

use crate::common::{Sandbox, Table, assert_close};

/// A small sample with skewed controls, which leaves room for many minima.
const SKEWED: &str = "covariance = 'hc0'
focus = ['e.x']
parameters.n = 50
exogenous = { z = { distribution = 'lognormal', count = 6 }, w = { distribution = 'lognormal', \
                      count = 2 } }
errors.correlation = 0.6
equations.e = { formula = 'y ~ x + w', concentration = 4 }
equations.f = { formula = 'x ~ z + w', coefficients.z = 1 }";

const RING: &str = "parameters.n = 40
focus = ['e1.y2']
exogenous = { a.count = 2, b.count = 2, c.count = 2 }
errors.correlation = 0.5
equations.e1 = { formula = 'y1 ~ y2 + a', coefficients = { y2 = 0.5, a = 0.2 } }
equations.e2 = { formula = 'y2 ~ y3 + b', coefficients = { y3 = -0.5, b = 0.2 } }
equations.e3 = { formula = 'y3 ~ y1 + c', coefficients = { y1 = 0.5, c = 0.2 } }";

/// A sandbox in which the design has been run, and its draws.
fn run(estimators: &str, design: &str, replications: usize) -> (Sandbox, Table) {
    let sandbox = Sandbox::with(&format!("estimators = [{estimators}]\n{design}"));
    sandbox.ok(&format!(
        "run --draws --replications {replications} --out out"
    ));
    let draws = sandbox.table("out/draws.csv");
    (sandbox, draws)
}

/// The samples in which the first estimator fails, or ends elsewhere than the second.
fn differences(draws: &Table, first: &str, second: &str) -> usize {
    let expected = draws.numbers(&format!("estimator={second}"), "estimate");
    let mut count = 0;
    for (row, expected) in draws
        .select(&format!("estimator={first}"))
        .0
        .iter()
        .zip(expected)
    {
        let is_same = row.text("status") == "ok"
            && (row.number("estimate") - expected).abs() <= 1e-4 * (1.0 + expected.abs());
        count += usize::from(!is_same);
    }
    count
}

#[test]
fn run_and_fit_reach_the_same_point() {
    for (estimators, design, term) in [("'cue', 'el', 'et'", SKEWED, "x"), ("'fiml'", RING, "y2")] {
        let (sandbox, draws) = run(estimators, design, 12);
        for replication in 1..=12 {
            sandbox.ok(&format!(
                "draw --replication {replication} --out sample{replication}.csv"
            ));
            sandbox.ok(&format!("fit --data sample{replication}.csv --out fit"));
            let fitted = sandbox.table("fit/coefficients.csv");
            for row in draws.select(&format!("replication={replication}")).0 {
                let conditions = format!(
                    "estimator={} equation={} term={term}",
                    row.text("estimator"),
                    row.text("equation")
                );
                assert_close(
                    &[fitted.one(&conditions).number("estimate")],
                    &[row.number("estimate")],
                    1e-5,
                );
            }
        }
    }
}

/// At a true miss rate of 1%, more than 4 misses in 60 have a chance of 0.0003.
#[test]
fn the_adaptive_search_finds_what_the_thorough_one_does_and_the_local_one_does_not() {
    for (name, design) in [("cue", SKEWED), ("fiml", RING)] {
        let listed = ["local", "adaptive", "thorough"].map(|search| {
            format!("{{ name = '{name}', search = '{search}', label = '{search}' }}")
        });
        let (_, draws) = run(&listed.join(", "), design, 60);
        let missed = differences(&draws, "adaptive", "thorough");
        assert!(missed <= 4, "{name} missed {missed}");
        assert!(
            differences(&draws, "local", "thorough") > missed,
            "{name}: the design is too easy"
        );
    }
}

#[test]
fn every_search_agrees_where_the_instruments_are_strong() {
    let design = "focus = ['e.x']\nparameters.n = 300\nexogenous.z.count = 4\nerrors.correlation \
                  = 0.6
        equations.e = { formula = 'y ~ x', concentration = 300 }\nequations.f = { formula = 'x ~ \
                  z', coefficients.z = 1 }";
    for name in ["cue", "el", "et", "system_cue", "fiml"] {
        let (_, draws) = run(
            &format!("'{name}', {{ name = '{name}', search = 'local', label = 'local' }}"),
            design,
            30,
        );
        assert_eq!(differences(&draws, name, "local"), 0, "{name}");
    }
}

/// 2 max Σ log(1 + m'g_i) by damped Newton steps; infinite if there is no maximum.
fn empirical_likelihood(scores: &Mat<f64>) -> f64 {
    let n = scores.nrows();
    let mut index = Mat::<f64>::zeros(n, 1);
    for _ in 0..200 {
        let scaled = Mat::from_fn(n, scores.ncols(), |i, j| {
            scores[(i, j)] / (1.0 + index[(i, 0)])
        });
        let gradient = scaled.transpose() * Mat::<f64>::ones(n, 1);
        let step = (scaled.transpose() * &scaled)
            .partial_piv_lu()
            .solve(&gradient);
        let decrement = (gradient.transpose() * &step)[(0, 0)];
        if decrement < 1e-12 {
            return 2.0 * (0..n).map(|i| index[(i, 0)].ln_1p()).sum::<f64>();
        }
        // The sum is self-concordant, so this length stays within its domain.
        index += scores * step / (1.0 + decrement.sqrt());
    }
    f64::INFINITY
}

#[test]
fn no_point_of_a_grid_has_a_lower_empirical_likelihood() {
    const ANGLES: usize = 90;
    let design = "focus = ['e.x']\nparameters.n = 30\nexogenous.z.count = 8\nerrors.correlation = \
                  0.6
        equations.e = { formula = 'y ~ 0 + x', concentration = 1 }\nequations.f = { formula = 'x ~ \
                  0 + z', coefficients.z = 1 }";
    let (sandbox, draws) = run(
        "'el', { name = 'el', search = 'local', label = 'local' }",
        design,
        20,
    );
    assert!(
        differences(&draws, "el", "local") > 0,
        "the design is too easy"
    );
    for (place, estimate) in draws
        .numbers("estimator=el", "estimate")
        .into_iter()
        .enumerate()
    {
        sandbox.ok(&format!(
            "draw --replication {} --out sample{place}.csv",
            place + 1
        ));
        let sample = sandbox.table(&format!("sample{place}.csv")).0;
        let criterion = |b: f64| {
            empirical_likelihood(&Mat::from_fn(30, 8, |i, j| {
                sample[i].number(&format!("z{}", j + 1))
                    * (sample[i].number("y") - b * sample[i].number("x"))
            }))
        };
        let reached = criterion(estimate);
        for angle in 0..ANGLES {
            let b = (std::f64::consts::PI * (angle as f64 + 0.5) / ANGLES as f64).tan();
            assert!(
                reached <= criterion(b) + 1e-8,
                "sample {place}: {b} beats {estimate}"
            );
        }
    }
}

/// Beside reduced forms or just-identified equations, FIML is LIML. With weak instruments some
/// estimates lie far out, where the residuals are nearly collinear.
#[test]
fn fiml_keeps_its_digits_far_out() {
    let head =
        "focus = ['e.x']\nparameters.n = 100\nexogenous.z.count = 5\nerrors.correlation = 0.6";
    for system in [
        "identities = ['s = x + y']\nequations.e = { formula = 'y ~ x', concentration = 2 \
         }\nequations.f = { formula = 'x ~ z', coefficients.z = 1 }",
        "identities = ['x = s + y']\nequations.e = { formula = 'y ~ x', coefficients.x = 0.5 \
         }\nequations.f = { formula = 's ~ z', coefficients.z = 0.06 }",
        "exogenous.w = {}\nendogenous = ['x']\nequations.e = { formula = 'y ~ x + w', \
         coefficients = { x = -1, w = 0.2 } }\nequations.f = { formula = 'y ~ x + z', \
         coefficients = { x = 1, z = 0.06 } }",
    ] {
        let (_, draws) = run("'liml', 'fiml'", &format!("{head}\n{system}"), 3000);
        assert_eq!(differences(&draws, "fiml", "liml"), 0, "{system}");
    }
}
