//! Writing a run or a fit to its folder: the stored tables, and the report beside them.

use std::path::Path;

use super::document::{Document, Element};
use super::{fit, plot, render, run};
use crate::error::{Error, Result};
use crate::store::csv::CsvFile;
use crate::store::draws::{DRAWS, DrawsOf, TEST_DRAWS};
use crate::store::fit::Fit;
use crate::store::manifest::{self, Timing};
use crate::store::results::{Results, RunInfo};
use crate::store::run_tables::{self, HISTOGRAMS, SUMMARY, TESTS};
use crate::store::verdict::VERDICT;
use crate::store::{Folder, ResultKind, Staging, TextFile, fit_tables};
use crate::study::engine::Engine;

const RUN_REPORT: [&str; 3] = ["summary.md", "summary.tex", "report.html"];
const FIT_REPORT: [&str; 3] = ["coefficients.md", "coefficients.tex", "report.html"];

impl Results {
    /// Writes what `simeq run` writes. Another design's results in the folder are moved aside.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let mut folder = open_for_run(folder.as_ref(), self.draws.is_some())?;
        check_verdict_is_free(&folder, &self.about)?;
        folder.make_way(Some(&self.about.fingerprint))?;
        publish_run(&mut folder, self, Timing::default(), None)
    }
}

impl Fit {
    /// Writes what `simeq fit` writes. A run's results in the folder are moved aside.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let mut folder = open_for_fit(folder.as_ref())?;
        folder.make_way(None)?;
        publish_fit(&mut folder, self)
    }
}

pub fn open_for_run(path: &Path, draws: bool) -> Result<Folder> {
    let mut names = [[SUMMARY, TESTS, HISTOGRAMS], RUN_REPORT].concat();
    if draws {
        names.splice(0..0, [DRAWS, TEST_DRAWS]);
    }

    Folder::open(path, &names)
}

/// Whether a run writes a verdict is known only once it is planned, which may be after its folder
/// is opened.
pub fn check_verdict_is_free(folder: &Folder, about: &RunInfo) -> Result<()> {
    if about.verdict.is_some() {
        folder.check_free(VERDICT)?;
    }
    Ok(())
}

pub fn open_for_fit(path: &Path) -> Result<Folder> {
    Folder::open(path, &[&fit_tables::NAMES[..], &FIT_REPORT].concat())
}

/// Replaces the folder's results: first the CSV files, which no fault in the report can then cost.
/// `draws_from` supplies the draws; without any, the draws of an
/// earlier run of the same design stay, unless a custom method may have changed since.
pub fn publish_run(
    folder: &mut Folder,
    results: &Results,
    timing: Timing,
    draws_from: Option<&Engine>,
) -> Result<()> {
    let mut staging = folder.stage();
    staging.write(&run_tables::files(results))?;
    if let Some(engine) = draws_from {
        stage_draws(&mut staging, results, engine, DRAWS, DrawsOf::Estimators)?;
        if results.has_tests() {
            stage_draws(&mut staging, results, engine, TEST_DRAWS, DrawsOf::Tests)?;
        }
    }
    for (name, table) in [(DRAWS, &results.draws), (TEST_DRAWS, &results.test_draws)] {
        if let Some(table) = table {
            staging.write(&[TextFile::new(name, table.to_csv())])?;
        }
    }
    let keeps_draws = !results.about.fingerprint.has_custom_methods();
    folder.publish(
        staging,
        ResultKind::Run,
        |name| [DRAWS, TEST_DRAWS].contains(&name) && keeps_draws,
        |stamp| manifest::of_run(stamp, timing.clone(), results),
    )?;
    if let Some(engine) = draws_from {
        engine.record_draws();
    }
    redraw_run(folder, results, timing)
}

fn stage_draws(
    staging: &mut Staging,
    results: &Results,
    engine: &Engine,
    name: &str,
    whose: DrawsOf,
) -> Result<()> {
    staging.stream(name, |out, path| {
        let mut file = CsvFile::new(out);
        engine.write_draws(results, whose, &mut file)?;
        file.finish()
            .map_err(|cause| Error::io("write", path, cause))
    })
}

/// Redraws the tables and plots, and leaves the CSV files as they are.
pub fn redraw_run(folder: &mut Folder, results: &Results, timing: Timing) -> Result<()> {
    let mut staging = folder.stage();
    let (page, document) = rayon::join(
        || run::page(results, plot::of_run(results)),
        || run::document(results, Vec::new()),
    );
    staging.write(&rendered(&document, &page, RUN_REPORT))?;
    folder.publish(
        staging,
        ResultKind::Run,
        |name| name.ends_with(".csv"),
        |stamp| manifest::of_run(stamp, timing, results),
    )
}

pub fn publish_fit(folder: &mut Folder, fit: &Fit) -> Result<()> {
    let mut staging = folder.stage();
    staging.write(&fit_tables::files(fit))?;
    let document = fit::document(fit, true);
    staging.write(&rendered(&document, &document, FIT_REPORT))?;
    folder.publish(
        staging,
        ResultKind::Fit,
        |_| false,
        |stamp| manifest::of_fit(stamp, fit),
    )
}

/// A document as Markdown and LaTeX and a page as HTML, under these names, and its figures as SVG. They are made
/// side by side, so that output does not hold up a run on many threads.
fn rendered(document: &Document, page: &Document, names: [&str; 3]) -> Vec<TextFile> {
    let (html, (markdown, latex)) = rayon::join(
        || render::html(page),
        || rayon::join(|| render::markdown(document), || render::latex(document)),
    );
    let mut files: Vec<TextFile> = names
        .into_iter()
        .zip([markdown, latex, html])
        .map(|(name, text)| TextFile::new(name, text))
        .collect();
    for element in &page.elements {
        if let Element::Figure(figure) = element {
            files.push(TextFile::new(
                format!("plots/{}.svg", figure.name),
                figure.svg.clone(),
            ));
        }
    }
    files
}
