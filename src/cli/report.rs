//! `simeq report`.

use std::path::PathBuf;

use super::arguments::setting;
use super::console::{self, Status};
use crate::error::{Error, Result};
use crate::experiment::figures::{DisplayNames, PlotChoice, UNNAMED_PLOT};
use crate::report::choices::{Chosen, Nameable};
use crate::report::publish::{publish_fit, redraw_run};
use crate::store::fit::Fit;
use crate::store::results::Results;
use crate::store::run_reader::{self, StoredRun};
use crate::store::{Folder, ResultKind, Stamp};

/// Redraw the tables and plots of finished results, without simulating
///
/// Layouts, plots and names that are given here are kept for later redrawings.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  simeq report results/study --rows k,mu2 --columns estimator --measures median_bias,coverage
  simeq report results/study --x mu2 --y coverage --where k=10 --estimators 2sls,liml --name mu2=μ²")]
pub struct ReportCommand {
    /// The folder of a run or a fit
    dir: PathBuf,
    /// Show a parameter, case, estimator, test, term or measure by another name; may be repeated
    #[arg(long = "name", value_name = "KEY=NAME", value_parser = setting)]
    names: Vec<(String, String)>,
    #[command(flatten)]
    tables: TableArguments,
    #[command(flatten)]
    plot: PlotArguments,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Tables")]
struct TableArguments {
    /// What varies down a table: parameters, estimator, term or measure
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    rows: Option<Vec<String>>,
    /// What varies across it
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    columns: Option<Vec<String>>,
    /// The measures to show
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    measures: Option<Vec<String>>,
}

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "A plot")]
struct PlotArguments {
    /// The axis of the grid that runs across
    #[arg(long, value_name = "PARAMETER")]
    x: Option<String>,
    /// The measures to plot, or distribution
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    y: Vec<String>,
    /// Plot only these values of a parameter; may be repeated
    #[arg(long = "where", value_name = "NAME=VALUE,...", value_parser = setting)]
    cell: Vec<(String, String)>,
    /// The labels of the estimators and tests to plot
    #[arg(long, value_name = "LABEL,...")]
    estimators: Vec<String>,
    /// The coefficient, as equation.term; or the equation, for its tests
    #[arg(long)]
    term: Option<String>,
    /// Write it to plots/NAME.svg, in place of an earlier plot of that name [default: plot]
    #[arg(long = "plot", value_name = "NAME")]
    name: Option<String>,
}

impl ReportCommand {
    pub fn execute(self) -> Result<Status> {
        let dir = self.dir.clone();
        let unfinished = || {
            Error::new(format!("{} holds no finished results", dir.display()))
                .help("give the --out of a run or a fit that has ended")
        };
        let kind = Stamp::read(&dir)?.ok_or_else(unfinished)?.kind;
        let mut folder = Folder::open(&dir, &[])?;
        let text = match kind {
            ResultKind::Fit => self.of_fit(&mut folder)?,
            ResultKind::Run => self.of_run(&mut folder)?,
        };
        console::print(&format!("{text}\n{}", console::written(&dir))).map(|()| Status::Done)
    }

    fn of_fit(self, folder: &mut Folder) -> Result<String> {
        if self.tables != TableArguments::default() || self.plot != PlotArguments::default() {
            return Err(Error::new(
                "the choices of tables and plots apply to a run, and this folder holds a fit",
            ));
        }
        let mut fit = Fit::load(&self.dir)?;
        for (key, _) in &self.names {
            let of_estimates = fit
                .coefficients
                .iter()
                .flat_map(|row| [&row.estimator, &row.term]);
            let known: indexmap::IndexSet<&String> = of_estimates
                .chain(fit.tests.iter().map(|row| &row.test))
                .collect();
            if !known.contains(key) {
                return Err(Error::unknown("estimator, test or term", key, known));
            }
        }
        rename(&mut fit.names, self.names);
        publish_fit(folder, &fit)?;
        console::warn(fit.warnings());
        Ok(fit.to_string())
    }

    fn of_run(self, folder: &mut Folder) -> Result<String> {
        let StoredRun {
            mut results,
            timing,
        } = run_reader::load(&self.dir)?;
        self.tables.apply(&mut results)?;
        let nameable = Nameable::new(&results);
        for (key, _) in &self.names {
            nameable.check(key)?;
        }
        rename(&mut results.about.names, self.names);
        let plot = self.plot.apply(&mut results)?;
        redraw_run(folder, &results, timing)?;
        console::warn_of_run(results.warnings());
        let mut text = results.to_string();
        if let Some(name) = plot {
            text += &format!(
                "\nWrote {}\n",
                self.dir.join(format!("plots/{name}.svg")).display()
            );
        }
        Ok(text)
    }
}

/// An empty name takes an earlier one back.
fn rename(names: &mut DisplayNames, given: Vec<(String, String)>) {
    names.by_key.extend(given);
    names.by_key.retain(|_, name| !name.is_empty());
}

impl TableArguments {
    fn apply(self, results: &mut Results) -> Result<()> {
        let layout = &mut results.about.layout;
        if self.rows.is_some() || self.columns.is_some() {
            layout.rows = self.rows.unwrap_or_default();
            layout.columns = self.columns.unwrap_or_default();
        }
        if let Some(measures) = self.measures {
            layout.measures = measures;
        }
        layout.check(&results.about.parameters)
    }
}

impl PlotArguments {
    /// Adds the plot to the results, if one is asked for, and gives its name.
    fn apply(self, results: &mut Results) -> Result<Option<String>> {
        if self == Self::default() {
            return Ok(None);
        }
        let mut choice = PlotChoice {
            name: self.name.unwrap_or(UNNAMED_PLOT.to_owned()),
            x: self.x,
            y: self.y,
            term: self.term,
            ..PlotChoice::default()
        };
        for list in &self.estimators {
            choice.estimators.extend(listed(
                list,
                results.all_rows().any(|row| row.label == *list),
            ));
        }
        for (parameter, list) in self.cell {
            let is_one = results.cells.iter().any(|cell| cell.key.contains(&list));
            choice
                .cell
                .entry(parameter)
                .or_default()
                .extend(listed(&list, is_one));
        }
        Chosen::new(results, &choice)?;
        let name = choice.name.clone();
        results
            .about
            .plots
            .retain(|earlier| !earlier.name.eq_ignore_ascii_case(&name));
        results.about.plots.push(choice);
        Ok(Some(name))
    }
}

/// The words between commas, unless the text `is_one` label or case as it stands.
fn listed(text: &str, is_one: bool) -> Vec<String> {
    if is_one {
        return vec![text.to_owned()];
    }
    text.split(',').map(|word| word.trim().to_owned()).collect()
}
