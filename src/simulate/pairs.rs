//! Every pair of design features keeps the stated variance, correlation and strength.

use crate::testing::{assert_mean, cell};

const N: usize = 60;
const REPLICATIONS: u64 = 1500;
const CONCENTRATION: f64 = 20.0;
const CORRELATION: f64 = 0.5;

/// A feature, as the table that it adds a line to, and that line.
const FEATURES: [(&str, &str); 20] = [
    ("errors", "ar = 0.8"),
    ("errors", "cluster = 'g'\nshare = 0.5"),
    ("errors", "distribution = 'chi_squared'\ndf = 5"),
    ("errors", "correlation = '0.5 + 0.6 * (d - 0.5)'"),
    ("a", "variance = '0.5 + 0.5 * w^2'"),
    ("b", "variance = '0.5 + d'"),
    ("b", "errors.distribution = 'uniform'"),
    ("b", "errors.ar = -0.3"),
    ("b", "coefficients.z = { mean = 1, sd = 0.5 }"),
    ("z", "ar = 0.7"),
    ("z", "cluster = 'g'"),
    ("z", "correlation = 0.6"),
    ("z", "fixed = true"),
    ("z", "sd = 3"),
    ("z", "distribution = 'lognormal'\nsd = 0.4"),
    ("z", "distribution = 'dummies'\nsizes = 'j'"),
    ("top", "burn_in = 25"),
    ("top", "identities = ['s = 0.5 * lag(s) + y']"),
    ("top", "instruments = ['I(w^2)']"),
    ("exogenous", "past = 'lag(w, 2)'"),
];

fn design(features: &[(&str, &str)]) -> String {
    let lines = |table: &str, default: &str| {
        let added: Vec<&str> = features
            .iter()
            .filter(|(own, _)| *own == table)
            .map(|(_, line)| *line)
            .collect();
        let key = default.split('=').next().unwrap();
        let is_replaced = !key.is_empty() && added.iter().any(|line| line.starts_with(key));
        added.join("\n") + "\n" + if is_replaced { "" } else { default }
    };
    format!(
        "estimators = ['ols']\n{}\n[parameters]\nn = {N}
        [exogenous]\ng = {{ distribution = 'groups', groups = 12 }}\nw = {{}}\nd = {{ distribution \
         = 'bernoulli' }}\n{}
        [exogenous.z]\ncount = 2\n{}\n[errors]\n{}
        [equations.a]\nformula = 'y ~ x'\nconcentration = \
         {CONCENTRATION}\n{}\n[equations.b]\nformula = 'x ~ z'\n{}",
        lines("top", ""),
        lines("exogenous", ""),
        lines("z", ""),
        lines("errors", &format!("correlation = {CORRELATION}")),
        lines("a", ""),
        lines("b", "coefficients.z = 1"),
    )
}

/// Features that set the same key, or that the file format refuses together.
fn is_impossible(first: (&str, &str), second: (&str, &str)) -> bool {
    let has = |part: &str| first.1.contains(part) || second.1.contains(part);
    let both_of_z = first.0 == "z" && second.0 == "z";
    let needs_normal = has("ar =") || has("correlation") || has("sd = 3");
    both_of_z && (has("dummies") || has("lognormal") && needs_normal)
        || has("mean = 1") && has("identities")
}

#[test]
fn every_pair_of_features_keeps_what_the_file_states() {
    let mut pairs = 0;
    for (place, &first) in FEATURES.iter().enumerate() {
        for &second in FEATURES[..place]
            .iter()
            .filter(|second| !is_impossible(first, **second))
        {
            println!("{first:?} with {second:?}");
            assert_stated_values(&[first, second]);
            pairs += 1;
        }
    }
    assert_eq!(pairs, 180);
}

fn assert_stated_values(features: &[(&str, &str)]) {
    let simulator = cell(&design(features)).simulator;
    let mut sample = simulator.blank_sample();
    let mut samples = Vec::new();
    for replication in 1..=REPLICATIONS {
        let random = simulator.draw(replication, &mut sample).unwrap();
        let slopes = &random.as_deref().unwrap_or(simulator.truth())[3..];
        let columns = simulator.named_columns(&sample);
        let last_rows = |name: &str| {
            let values = &columns.iter().find(|column| column.0 == name).unwrap().1;
            &values[values.len() - N..]
        };
        let [u, x, z1, z2, w, d] = ["y", "x", "z1", "z2", "w", "d"].map(last_rows);
        let signal: Vec<f64> = (0..N)
            .map(|i| slopes[0] * z1[i] + slopes[1] * z2[i])
            .collect();
        let v: Vec<f64> = (0..N).map(|i| x[i] - signal[i]).collect();
        let has = |line: &str| f64::from(features.iter().any(|feature| feature.1 == line));
        let scale = |i: usize| {
            let of_u = 1.0 + has("variance = '0.5 + 0.5 * w^2'") * (0.5 * w[i] * w[i] - 0.5);
            (of_u * (1.0 + has("variance = '0.5 + d'") * (d[i] - 0.5))).sqrt()
        };
        // The second half of the rows, by which unequal autoregressions have forgotten their start.
        let late =
            |value: &dyn Fn(usize) -> f64| (N / 2..N).map(value).sum::<f64>() / (N / 2) as f64;
        let centre = match &simulator.design.exogenous.last().unwrap().origin {
            super::Origin::Random {
                distribution,
                fixed: false,
                ..
            } => (slopes[0] + slopes[1]) * distribution.mean(),
            _ => signal.iter().sum::<f64>() / N as f64,
        };
        samples.push([
            late(&|i| u[i] * u[i]),
            late(&|i| v[i] * v[i]),
            late(&|i| u[i] * v[i] / scale(i)),
            signal
                .iter()
                .map(|value| (value - centre).powi(2))
                .sum::<f64>(),
        ]);
    }
    let column = |k: usize| samples.iter().map(move |values| values[k]);
    assert_mean(column(0), 1.0);
    assert_mean(column(1), 1.0);
    let correlation = simulator.design.errors.attenuated(CORRELATION, 0, 1);
    assert_mean(column(2), correlation);
    let is_warned = simulator
        .caveats()
        .iter()
        .any(|caveat| caveat.contains("innovations"));
    assert!(is_warned || (correlation - CORRELATION).abs() < 1e-12);
    // A strength from a pilot may be off by 0.3%, which fixed instruments would show.
    let mean = column(3).sum::<f64>() / REPLICATIONS as f64;
    if (mean / CONCENTRATION - 1.0).abs() > 0.003 {
        assert_mean(column(3), CONCENTRATION);
    }
}
