//! The report of a fit: estimators side by side, then the diagnostics.

use std::fmt;

use super::digits::{p_value, significant, with_error};
use super::document::{Document, Element, Entry, TextTable};
use super::{plot, render};
use crate::error::counted;
use crate::fit::multipliers::Responses;
use crate::fit::{CriticalValue, Fit, TestResult};
use crate::store::results::subject;

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&render::text(&document(self, false)))
    }
}

/// The values in their order of appearance, each once.
pub fn distinct<T: PartialEq>(values: impl IntoIterator<Item = T>) -> Vec<T> {
    values.into_iter().fold(Vec::new(), |mut seen, value| {
        seen.extend((!seen.contains(&value)).then_some(value));
        seen
    })
}

/// The report for files, which is `whole`, or for the terminal, whose warnings go elsewhere.
pub fn document(fit: &Fit, whole: bool) -> Document {
    let mut document = Document::new(&fit.title);
    let counts = [(fit.dropped_rows, "incomplete row"), (fit.singletons, "singleton")];
    let kinds: Vec<String> =
        counts.iter().filter(|(count, _)| *count > 0).map(|(count, kind)| counted(*count, kind)).collect();
    let dropped = if kinds.is_empty() { String::new() } else { format!(", after dropping {}", kinds.join(" and ")) };
    document.paragraph(format!("{}{dropped}.", counted(fit.observations, "observation")));
    document.lines(fit.model.clone());
    fit.warnings.iter().filter(|_| whole).for_each(|warning| document.paragraph(format!("Warning: {warning}.")));
    let heading =
        |document: &mut Document, text: &str| document.elements.extend(whole.then(|| Element::Heading(text.into())));
    heading(&mut document, "Estimates");
    distinct(fit.coefficients.iter().map(|row| &row.equation))
        .into_iter()
        .for_each(|equation| document.table(estimates(fit, equation)));
    document.paragraph(format!("Standard errors are in parentheses. {}", fit.conventions.join(" ")));
    if !fit.tests.is_empty() {
        heading(&mut document, "Diagnostics");
        distinct(fit.tests.iter().map(|row| &row.equation))
            .into_iter()
            .for_each(|equation| document.table(tests(fit, equation)));
        document.table(sets(fit));
        document.lines(critical_values(&fit.critical_values));
    }
    if fit.dynamics.iter().any(|responses| !responses.roots.is_empty()) {
        heading(&mut document, "Dynamics");
        let mut table = TextTable::new("Characteristic roots", &["estimator", "roots"], &["modulus", "stable"]);
        for responses in &fit.dynamics {
            let modulus = responses.roots.first().map_or(0.0, |root| root.0.hypot(root.1));
            table.add(
                &[&responses.estimator, &roots(responses)],
                [significant(modulus, 4), if responses.stable { "yes" } else { "no" }.into()],
            );
        }
        document.table(table);
    }
    let preferred = fit.dynamics.iter().find(|responses| responses.estimator == "2sls").or(fit.dynamics.first());
    let shown = fit
        .dynamics
        .iter()
        .filter(|r| whole || preferred.is_some_and(|p| p.estimator == r.estimator && !p.roots.is_empty()));
    for (responses, kind) in shown.flat_map(|responses| ["impact", "long_run"].map(|kind| (responses, kind))) {
        document.table(multipliers(responses, kind, None));
    }
    document.elements.extend(whole.then(|| plot::of_fit(fit)).into_iter().flatten().map(Element::Figure));
    document
}

fn estimates(fit: &Fit, equation: &str) -> TextTable {
    let rows: Vec<_> = fit.coefficients.iter().filter(|row| row.equation == equation).collect();
    let estimators = distinct(rows.iter().map(|row| row.estimator.as_str()));
    let mut table = TextTable::new(format!("Equation {equation}"), &["term"], &estimators);
    for term in distinct(rows.iter().map(|row| row.term.as_str())) {
        let entry = |estimator: &&str| {
            rows.iter()
                .find(|row| row.term == term && row.estimator == *estimator)
                .map(|row| with_error(row.estimate, Some(row.std_error).filter(|error| !error.is_nan()), 3))
        };
        table.add(&[term], estimators.iter().map(|estimator| entry(estimator).unwrap_or_default()));
    }
    table
}

fn tests(fit: &Fit, equation: &str) -> TextTable {
    let caption = if equation.is_empty() {
        "Tests of the system".into()
    } else {
        format!("Tests of {equation}; coefficients are tested at zero")
    };
    let mut table = TextTable::new(caption, &["test", "term"], &["statistic", "df", "p_value"]);
    for row in fit.tests.iter().filter(|row| row.equation == equation) {
        let df: Vec<String> =
            [row.df, row.df2].into_iter().flatten().map(|df| ((df * 100.0).round() / 100.0).to_string()).collect();
        table.add(
            &[&row.test, &row.term],
            [significant(row.statistic, 4), df.join(", "), row.p_value.map(p_value).unwrap_or_default()],
        );
    }
    table
}

fn sets(fit: &Fit) -> TextTable {
    let mut table = TextTable::new(
        format!("Confidence sets at level {} that allow for weak instruments", fit.level),
        &["term", "test", "set"],
        &[],
    );
    let mut rows: Vec<(&TestResult, _)> = fit.tests.iter().filter_map(|row| Some((row, row.set.as_ref()?))).collect();
    let terms = distinct(rows.iter().map(|entry| (&entry.0.equation, &entry.0.term)));
    rows.sort_by_key(|entry| terms.iter().position(|term| *term == (&entry.0.equation, &entry.0.term)));
    for (row, set) in rows {
        let interval = |&(lower, upper): &(Option<f64>, Option<f64>)| {
            let lower = lower.map_or("(-inf".into(), |end| format!("[{}", significant(end, 4)));
            format!("{lower}, {}", upper.map_or("inf)".into(), |end| format!("{}]", significant(end, 4))))
        };
        let text =
            if set.is_empty() { "empty".into() } else { set.iter().map(interval).collect::<Vec<_>>().join(" U ") };
        table.add(&[&subject(&row.equation, &row.term), &row.test, &text], None::<Entry>);
    }
    table
}

fn critical_values(values: &[CriticalValue]) -> Vec<String> {
    let line = |group: &[CriticalValue]| {
        let purpose = match group[0].criterion.as_str() {
            "stock_yogo_bias" => "first-stage F (Stock-Yogo) for a 2SLS bias, relative to OLS, of at most",
            "stock_yogo_size" => "first-stage F (Stock-Yogo) for a size of the 5% t test of at most",
            "nagar_bias" => "effective F (Montiel Olea-Pflueger) for a 2SLS bias of at most",
            _ => "|t| (tF) for a size of",
        };
        let each = group.iter().map(|found| {
            format!(
                "{}%: {}",
                (found.tolerance * 1e4).round() / 1e2,
                found.value.map_or("inf".into(), |value| format!("{value:.2}"))
            )
        });
        format!("{}: critical {purpose} {}", group[0].equation, each.collect::<Vec<_>>().join(", "))
    };
    values.chunk_by(|a, b| (&a.equation, &a.criterion) == (&b.equation, &b.criterion)).map(line).collect()
}

/// The roots, each conjugate pair once.
pub fn roots(responses: &Responses) -> String {
    let root = |&(real, imaginary): &(f64, f64)| {
        if imaginary > 1e-12 { format!("{real:.4} +- {imaginary:.4}i") } else { format!("{real:.4}") }
    };
    responses.roots.iter().filter(|root| root.1 >= -1e-12).map(root).collect::<Vec<_>>().join(", ")
}

/// One kind of multiplier, with a column for each response; by period if `periods` limits them.
pub fn multipliers(responses: &Responses, kind: &str, periods: Option<&[usize]>) -> TextTable {
    let wanted = |horizon: Option<usize>| {
        periods.is_none_or(|periods| horizon.is_some_and(|horizon| periods.contains(&horizon)))
    };
    let mut found: Vec<_> =
        responses.multipliers.iter().filter(|found| found.kind == kind && wanted(found.horizon)).collect();
    let (names, impulses) =
        (distinct(found.iter().map(|m| m.response.as_str())), distinct(found.iter().map(|m| m.impulse.as_str())));
    found.sort_by_key(|m| impulses.iter().position(|impulse| *impulse == m.impulse));
    let of = if responses.estimator.is_empty() { String::new() } else { format!(" of {}", responses.estimator) };
    let title = match kind {
        "impact" => "Impact",
        "dynamic" => "Dynamic",
        "cumulated" => "Cumulated",
        _ => "Long-run",
    };
    let stub = if periods.is_some() { &["impulse", "period"][..] } else { &["impulse"] };
    let mut table = TextTable::new(format!("{title} multipliers{of}"), stub, &names);
    for row in found.chunk_by(|a, b| (&a.impulse, a.horizon) == (&b.impulse, b.horizon)) {
        let entry = |name: &&str| {
            row.iter().find(|m| m.response == *name).map(|m| {
                m.std_error.map_or_else(|| significant(m.value, 4).into(), |error| with_error(m.value, Some(error), 2))
            })
        };
        let labels = [row[0].impulse.as_str(), &row[0].horizon.unwrap_or(0).to_string()];
        table.add(&labels[..stub.len()], names.iter().map(|name| entry(name).unwrap_or(Entry::default())));
    }
    table
}
