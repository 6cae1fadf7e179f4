//! The files of a finished run.

use std::io::Write;
use std::path::Path;

use super::csv::{Sheet, sheet};
use super::manifest::{RunManifest, Timing, json};
pub use super::run_reader::load;
use super::{Output, run, stage_all};
use crate::error::{Error, Result};
use crate::measures;
use crate::store::results::{NO_STD_ERROR, Results, Row, number_text};
use crate::store::{Folder, ResultKind};
use crate::study::engine::Engine;

pub const SUMMARY: &str = "summary.csv";
pub const TESTS: &str = "tests.csv";
pub const HISTOGRAMS: &str = "histograms.csv";
const DRAWS: &str = "draws.csv";

/// Opens a folder for a run's files.
pub fn open(path: &Path, draws: bool) -> Result<Folder> {
    let names = [DRAWS, SUMMARY, TESTS, HISTOGRAMS, "summary.md", "summary.tex", "report.html"];
    Folder::open(path, &names[usize::from(!draws)..])
}

/// Whether a finished run's folder has its draws.
pub fn has_draws(folder: &Path) -> bool {
    folder.join(DRAWS).exists()
}

fn header(results: &Results, names: &[&str], measures: &[&str], last: &[&str]) -> Vec<String> {
    let owned = |names: &[&str]| names.iter().map(|name| (*name).to_owned()).collect();
    let twins = measures.iter().flat_map(|name| [(*name).to_owned(), format!("{name}_mcse")]).collect();
    [results.about.parameters.clone(), owned(names), twins, owned(last)].concat()
}

fn start_row<'s, W: Write>(sheet: &'s mut Sheet<W>, results: &Results, key: &[String]) -> &'s mut Sheet<W> {
    results
        .about
        .parameters
        .iter()
        .zip(key)
        .fold(sheet, |sheet, (name, text)| if name == "case" { sheet.text(text) } else { sheet.plain(text) })
}

fn by_row(
    results: &Results,
    header: Vec<String>,
    of_tests: bool,
    fill: impl Fn(&mut Sheet<&mut Vec<u8>>, &Row),
) -> String {
    sheet(header, |sheet| {
        for (cell, row) in results
            .cells
            .iter()
            .flat_map(|cell| cell.rows.iter().map(move |row| (cell, row)))
            .filter(|entry| entry.1.is_test == of_tests)
        {
            fill(start_row(sheet, results, &cell.key).texts(&[&row.label, &row.equation, &row.term]), row);
            sheet.end();
        }
    })
}

fn measures(row: &Row) -> impl Iterator<Item = Option<f64>> {
    row.measures.iter().map(|measure| measure.unwrap_or_default()).flat_map(|measure| [measure.value, measure.mcse])
}

fn summary(results: &Results) -> String {
    let header = header(
        results,
        &["estimator", "equation", "term", "truth", "replications", "failures"],
        &measures::names(false),
        &["finite_moments"],
    );
    by_row(results, header, false, |sheet, row| {
        sheet
            .number(row.truth)
            .count(row.replications)
            .count(row.failures)
            .numbers(measures(row))
            .count(row.finite_moments);
    })
}

fn tests(results: &Results) -> String {
    let header =
        header(results, &["test", "equation", "term", "replications", "failures"], &measures::names(true), &[]);
    by_row(results, header, true, |sheet, row| {
        _ = sheet.count(row.replications).count(row.failures).numbers(measures(row))
    })
}

fn histograms(results: &Results) -> String {
    by_row(
        results,
        header(
            results,
            &["estimator", "equation", "term"],
            &[],
            &["histogram_from", "histogram_to", "histogram_counts"],
        ),
        false,
        |sheet, row| {
            let found = row.histogram.as_ref();
            let counts: Vec<String> = found.iter().flat_map(|found| &found.counts).map(u32::to_string).collect();
            sheet
                .numbers([found.map(|found| found.range.0), found.map(|found| found.range.1)])
                .plain(&counts.join(" "));
        },
    )
}

fn draws(results: &Results, engine: &Engine, out: &mut dyn Write, path: &Path) -> Result<()> {
    let names = ["replication", "estimator", "equation", "term", "estimate", "std_error", "status", "truth"];
    let mut sheet = Sheet::new(out, header(results, &names, &[], &[]));
    let visited = engine.each_draw(results, |key, draw| {
        let status = match draw.outcome.map(|found| found.std_error) {
            Ok(Ok(_)) => "ok".to_owned(),
            Ok(Err(reason)) => format!("{NO_STD_ERROR}{reason}"),
            Err(failure) => failure.to_string(),
        };
        let found = draw.outcome.ok();
        start_row(&mut sheet, results, key).count(draw.replication).texts(&[draw.estimator, draw.equation, draw.term]);
        sheet
            .numbers([found.map(|found| found.estimate), found.and_then(|found| found.std_error.ok())])
            .plain(&status)
            .plain(&number_text(draw.truth))
            .end();
        if sheet.has_failed() { Err(Error::new("the draws could not be written")) } else { Ok(()) }
    });
    sheet.finish().map_err(|cause| Error::io("write", path, cause)).and(visited)
}

/// Replaces the folder's results. `draws_from` supplies draws.csv; without it, the draws of an
/// earlier run of the same design stay.
pub fn publish(folder: &mut Folder, results: &Results, timing: Timing, draws_from: Option<&Engine>) -> Result<()> {
    let mut staging = folder.stage();
    let tidy: [Output; 3] =
        [(SUMMARY, &|| summary(results)), (TESTS, &|| tests(results)), (HISTOGRAMS, &|| histograms(results))];
    stage_all(&mut staging, "summary", &run::document(results), &tidy)?;
    draws_from.map_or(Ok(()), |engine| staging.stream(DRAWS, |out, path| draws(results, engine, out, path)))?;
    folder.publish(
        staging,
        ResultKind::Run,
        |name| name == DRAWS,
        |stamp| json(&RunManifest::new(stamp, timing, results)),
    )
}

/// Redraws the tables and plots, and leaves the CSV files as they are.
pub fn redraw(folder: &mut Folder, results: &Results, timing: Timing) -> Result<()> {
    let mut staging = folder.stage();
    stage_all(&mut staging, "summary", &run::document(results), &[])?;
    folder.publish(
        staging,
        ResultKind::Run,
        |name| name.ends_with(".csv"),
        |stamp| json(&RunManifest::new(stamp, timing, results)),
    )
}

impl Results {
    /// Writes what `simeq run` writes. Another design's results in the folder are moved aside.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let mut folder = open(folder.as_ref(), false)?;
        folder.make_way(Some(&self.about.fingerprint))?;
        publish(&mut folder, self, Timing::default(), None)
    }

    /// Reads the results that a run left in a folder.
    pub fn load(folder: impl AsRef<Path>) -> Result<Self> {
        load(folder.as_ref()).map(|loaded| loaded.0)
    }
}
