//! The plots of a fit: estimates with intervals, p-value curves and impulse responses.

use super::chart::{Chart, MOST_PANELS, Panel, PlotSeries, Style, slug, spread};
use super::palette::Palette;
use super::svg::figures;
use crate::numeric::distribution::two_sided_critical;
use crate::report::distinct::distinct;
use crate::report::document::Figure;
use crate::store::fit::{Fit, MultiplierKind};
use crate::store::results::subject;

const MOST_IMPULSES: usize = 6;

pub fn of_fit(fit: &Fit) -> Vec<Figure> {
    let curves = fit.tests.iter().filter(|row| !row.curve.is_empty()).map(|row| row.test.as_str());
    let palette = Palette::new(fit.coefficients.iter().map(|row| row.estimator.as_str()).chain(curves));
    let dynamic =
        fit.dynamics.iter().flat_map(|found| &found.multipliers).filter(|found| found.kind == MultiplierKind::Dynamic);
    let impulses = distinct(dynamic.map(|found| found.impulse.as_str()));
    let responses = impulses.into_iter().take(MOST_IMPULSES).map(|impulse| responses(fit, impulse));
    figures([estimates(fit), p_values(fit)].into_iter().chain(responses).collect(), &palette)
}

fn estimates(fit: &Fit) -> Chart {
    let mut terms = distinct(fit.coefficients.iter().map(|row| (&row.equation, &row.term)));
    let is_instrumented =
        |(equation, term): &(&String, &String)| fit.featured.coefficients.contains(&subject(equation, term));
    terms.sort_by_key(|term| (!is_instrumented(term), term.1 == "const"));
    let shown = if terms.len() > MOST_PANELS {
        format!(" Shown: {MOST_PANELS} of {} coefficients.", terms.len())
    } else {
        String::new()
    };
    let panel = |&(equation, term): &(&String, &String)| {
        let rows: Vec<_> =
            fit.coefficients.iter().filter(|row| row.equation == *equation && row.term == *term).collect();
        let series = rows.iter().enumerate().map(|(i, row)| PlotSeries {
            label: row.estimator.clone(),
            style: Style::Intervals,
            points: vec![(i as f64, row.estimate, (row.upper - row.estimate).max(0.0))],
        });
        let ticks = rows
            .iter()
            .enumerate()
            .map(|(i, row)| (i as f64, if rows.len() > 8 { String::new() } else { row.estimator.clone() }))
            .collect();
        let x_range = Some((-0.6, rows.len() as f64 - 0.4));
        Panel {
            title: subject(equation, term),
            y_label: "estimate".into(),
            series: series.collect(),
            ticks,
            x_range,
            ..Panel::default()
        }
    };
    let caption = format!("Estimates with their intervals at level {}, instrumented terms first.{shown}", fit.level);
    Chart::new("estimates".into(), caption, terms.iter().take(MOST_PANELS).map(panel).collect())
}

fn p_values(fit: &Fit) -> Chart {
    let rows = || fit.tests.iter().filter(|row| !row.curve.is_empty());
    let (terms, shown) = spread(distinct(rows().map(|row| (&row.equation, &row.term))), MOST_PANELS, "coefficients");
    let panel = |&(equation, term): &(&String, &String)| {
        let own = rows().filter(|row| row.equation == *equation && row.term == *term);
        let series = own.map(|row| PlotSeries {
            label: row.test.clone(),
            style: Style::Curve,
            points: row.curve.iter().map(|&(x, p)| (x, p, 0.0)).collect(),
        });
        let x_label = "hypothesised coefficient".into();
        let y_label = "p-value".into();
        let level = Some(1.0 - fit.level);
        Panel {
            title: subject(equation, term),
            x_label,
            y_label,
            series: series.collect(),
            y_range: Some((0.0, 1.02)),
            level,
            ..Panel::default()
        }
    };
    let caption = format!(
        "P-values of the tests that allow for weak instruments. A confidence set is where its curve lies above the dashed line, also beyond the plot.{shown}"
    );
    Chart::new("p-values".into(), caption, terms.iter().map(panel).collect())
}

fn responses(fit: &Fit, impulse: &str) -> Chart {
    let critical = two_sided_critical(1.0 - fit.level, None);
    let names = distinct(fit.dynamics.iter().flat_map(|found| &found.multipliers).map(|found| found.response.as_str()));
    let (names, shown) = spread(names, MOST_PANELS, "responses");
    // Several overlapping bands would hide the lines.
    let banded = fit.featured_responses().map_or("", |found| &found.estimator);
    let panel = |response: &&str| {
        let series = fit.dynamics.iter().map(|found| {
            let own = found
                .multipliers
                .iter()
                .filter(|m| m.kind == MultiplierKind::Dynamic && m.impulse == impulse && m.response == *response);
            let reach =
                |error: Option<f64>| error.filter(|_| found.estimator == banded).map_or(0.0, |error| critical * error);
            PlotSeries {
                label: found.estimator.clone(),
                style: Style::Curve,
                points: own.map(|m| (m.horizon.unwrap_or(0) as f64, m.value, reach(m.std_error))).collect(),
            }
        });
        Panel {
            title: (*response).into(),
            x_label: "period".into(),
            y_label: "response".into(),
            series: series.collect(),
            level: Some(0.0),
            ..Panel::default()
        }
    };
    let caption = format!(
        "Responses to raising {impulse} by one for one period. The band is the interval of {banded} at level {}.{shown}",
        fit.level
    );
    Chart::new(format!("responses-{}", slug(impulse)), caption, names.iter().map(panel).collect())
}
