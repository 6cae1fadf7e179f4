//! The plots of a fit: estimates with intervals, p-value curves and impulse responses.

use super::chart::{
    Chart, MOST_PANELS, Panel, PlotPoint, PlotSeries, PlotSubject, Style, slug, spread,
};
use super::palette::Palette;
use super::svg::figures;
use crate::numeric::distribution::two_sided_critical;
use crate::report::distinct::distinct;
use crate::report::document::Figure;
use crate::store::fit::{Coefficient, Fit, Multiplier, MultiplierKind, Responses, TestResult};

const MOST_IMPULSES: usize = 6;

pub fn of_fit(fit: &Fit) -> Vec<Figure> {
    let estimators = fit.shown_coefficients().map(|row| row.estimator.as_str());
    let palette = Palette::new(
        estimators.chain(with_curves(fit).map(|row| row.test.as_str())),
        &fit.names,
    );
    let mut charts = vec![estimates(fit), p_values(fit)];
    let impulses = distinct(
        fit.dynamics
            .iter()
            .flat_map(dynamic)
            .map(|multiplier| multiplier.impulse.as_str()),
    );
    charts.extend(
        impulses
            .into_iter()
            .take(MOST_IMPULSES)
            .map(|impulse| responses(fit, impulse)),
    );
    figures(charts, &palette)
}

fn with_curves(fit: &Fit) -> impl Iterator<Item = &TestResult> {
    fit.shown_tests().filter(|row| !row.curve.is_empty())
}

fn dynamic(responses: &Responses) -> impl Iterator<Item = &Multiplier> {
    responses
        .multipliers
        .iter()
        .filter(|multiplier| multiplier.kind == MultiplierKind::Dynamic)
}

fn estimates(fit: &Fit) -> Chart {
    let mut terms = distinct(fit.shown_coefficients().map(|row| PlotSubject {
        equation: &row.equation,
        term: &row.term,
    }));
    terms.sort_by_cached_key(|term| {
        (
            !fit.featured.coefficients.contains(&term.name()),
            term.is_intercept(),
        )
    });
    let mut caption = format!(
        "Estimates with their intervals at level {}, instrumented terms first.",
        fit.level
    );
    if terms.len() > MOST_PANELS {
        caption += &format!(" Shown: {MOST_PANELS} of {} coefficients.", terms.len());
    }
    let panels = terms
        .into_iter()
        .take(MOST_PANELS)
        .map(|term| estimates_of(fit, term));
    Chart::new("estimates".into(), caption, panels.collect())
}

fn estimates_of(fit: &Fit, subject: PlotSubject) -> Panel {
    let rows: Vec<&Coefficient> = fit
        .shown_coefficients()
        .filter(|row| row.equation == subject.equation && row.term == subject.term)
        .collect();
    let mut series = Vec::new();
    for (i, row) in rows.iter().enumerate() {
        let point = PlotPoint {
            x: i as f64,
            y: row.estimate,
            reach: (row.upper - row.estimate).max(0.0),
        };
        series.push(PlotSeries {
            label: row.estimator.clone(),
            style: Style::Intervals,
            points: vec![point],
        });
    }
    Panel {
        title: subject.name(),
        y_label: "estimate".into(),
        ..Panel::side_by_side(series)
    }
}

fn p_values(fit: &Fit) -> Chart {
    let terms = distinct(with_curves(fit).map(|row| PlotSubject {
        equation: &row.equation,
        term: &row.term,
    }));
    let (terms, shown) = spread(terms, MOST_PANELS, "coefficients");
    let mut panels = Vec::new();
    for subject in terms {
        let mut series = Vec::new();
        for row in with_curves(fit)
            .filter(|row| row.equation == subject.equation && row.term == subject.term)
        {
            let points = row
                .curve
                .iter()
                .map(|&(x, y)| PlotPoint { x, y, reach: 0.0 })
                .collect();
            series.push(PlotSeries {
                label: row.test.clone(),
                style: Style::Curve,
                points,
            });
        }
        panels.push(Panel {
            title: subject.name(),
            x_label: "hypothesised coefficient".into(),
            y_label: "p-value".into(),
            series,
            y_range: Some(0.0..1.02),
            level: Some(1.0 - fit.level),
            ..Panel::default()
        });
    }
    let caption = format!(
        "P-values of the tests that allow for weak instruments. A confidence set is where its \
         curve lies above the dashed line, also beyond the plot.{shown}"
    );
    Chart::new("p-values".into(), caption, panels)
}

fn responses(fit: &Fit, impulse: &str) -> Chart {
    let multipliers = fit.dynamics.iter().flat_map(|found| &found.multipliers);
    let (names, shown) = spread(
        distinct(multipliers.map(|multiplier| multiplier.response.as_str())),
        MOST_PANELS,
        "responses",
    );
    // Several overlapping bands would hide the lines.
    let banded = fit
        .featured_responses()
        .map_or("", |found| &found.estimator);
    let mut panels = Vec::new();
    for response in names {
        let mut series = Vec::new();
        for found in &fit.dynamics {
            let critical = if found.estimator == banded {
                two_sided_critical(1.0 - fit.level, None)
            } else {
                0.0
            };
            let own = dynamic(found).filter(|multiplier| {
                multiplier.impulse == impulse && multiplier.response == response
            });
            let points = own.map(|multiplier| PlotPoint {
                x: multiplier.horizon.unwrap_or(0) as f64,
                y: multiplier.value,
                reach: critical * multiplier.std_error.unwrap_or(0.0),
            });
            series.push(PlotSeries {
                label: found.estimator.clone(),
                style: Style::Curve,
                points: points.collect(),
            });
        }
        panels.push(Panel {
            title: response.into(),
            x_label: "period".into(),
            y_label: "response".into(),
            series,
            level: Some(0.0),
            ..Panel::default()
        });
    }
    let caption = format!(
        "Responses to raising {impulse} by one for one period. The band is the interval of \
         {banded} at level {}.{shown}",
        fit.level
    );
    Chart::new(format!("responses-{}", slug(impulse)), caption, panels)
}
