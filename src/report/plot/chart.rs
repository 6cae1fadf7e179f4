//! A figure as data: panels of series on common kinds of axes.

/// The panels that one figure shows at most.
pub const MOST_PANELS: usize = 12;

pub struct Chart {
    pub name: String,
    pub caption: String,
    pub panels: Vec<Panel>,
    /// The panels in each row.
    pub across: usize,
}

#[derive(Default)]
pub struct Panel {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub series: Vec<PlotSeries>,
    /// Places on the x axis with their labels, instead of round numbers.
    pub ticks: Vec<(f64, String)>,
    /// Limits, where not those of the data.
    pub x_range: Option<(f64, f64)>,
    pub y_range: Option<(f64, f64)>,
    /// Reference lines.
    pub level: Option<f64>,
    pub truth: Option<f64>,
}

pub struct PlotSeries {
    pub label: String,
    pub style: Style,
    /// x, y, and the distance from y to either edge of its band or interval.
    pub points: Vec<(f64, f64, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    /// A line within its band.
    Curve,
    /// The same, with a marker at each point.
    Marked,
    /// Markers with intervals.
    Intervals,
}

impl Chart {
    pub fn new(name: String, caption: String, panels: Vec<Panel>) -> Self {
        let across = if panels.len() == 4 { 2 } else { panels.len().clamp(1, 3) };
        Self { name, caption, panels, across }
    }
}

/// At most `most` of the items, evenly spread, and a sentence that says so if some are left out.
pub fn spread<T>(items: Vec<T>, most: usize, what: &str) -> (Vec<T>, String) {
    let count = items.len();
    if count <= most {
        return (items, String::new());
    }
    let chosen = |i: &usize| (0..most).any(|k| k * (count - 1) / (most - 1) == *i);
    (
        items.into_iter().enumerate().filter(|entry| chosen(&entry.0)).map(|entry| entry.1).collect(),
        format!(" Shown: {most} of {count} {what}."),
    )
}

/// A part of a file name, safe on every system.
pub fn slug(text: &str) -> String {
    let plain: String =
        text.chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' }).take(40).collect();
    plain.trim_matches('_').to_owned()
}
