//! An experiment whose every cell has been checked, before any work is spent on it.

use std::collections::BTreeSet;

use indexmap::{IndexMap, IndexSet};
use rayon::prelude::*;

use super::corrections::corrections;
use super::replicate::Channels;
use super::{expect, twins};
use crate::error::{Error, Result, counted, quoted_list};
use crate::estimate::FactoredSample;
use crate::experiment::Experiment;
use crate::experiment::cell::Cell;
use crate::experiment::description::{conventions, model_lines};
use crate::experiment::plan::Idle;
use crate::experiment::warnings::model_warnings;
use crate::limits;
use crate::model::dynamics::Dynamics;
use crate::simulate::{Sampler, Strength};
use crate::store::Fingerprint;
use crate::store::results::{CellResults, Results, RunInfo, number_text};

pub struct Study<'a> {
    pub experiment: &'a Experiment,
    pub outlines: Vec<Outline>,
    /// The Monte Carlo error at which a cell may stop, by measure.
    pub precision: IndexMap<String, f64>,
    pub about: RunInfo,
}

/// What is kept of a cell between its check and its turn.
pub struct Outline {
    pub replications: usize,
    pub channels: usize,
    pub strengths: Vec<Strength>,
    /// The number of clusters of each variable that covariances cluster by.
    pub clusters: Vec<usize>,
    signature: u64,
}

/// How much work may go into a strength that is only reported.
#[derive(Clone, Copy)]
pub enum PilotEffort {
    /// At most a quarter of the rows that the cell's replications draw.
    Proportionate,
    Full,
}

impl PilotEffort {
    fn pilot_rows(self, cell: &Cell) -> usize {
        match self {
            Self::Proportionate => cell.simulator.design.n.value.saturating_mul(cell.replications) / 4,
            Self::Full => usize::MAX,
        }
    }
}

/// What checking a cell turned up besides.
struct Remarks {
    warnings: IndexSet<String>,
    conventions: IndexSet<String>,
    idle: Vec<Idle>,
    /// The numbers of the expectations that found their row here.
    expectations: Vec<usize>,
    measured: Vec<bool>,
    corrections: BTreeSet<&'static str>,
}

impl Remarks {
    /// An estimator or a test is idle only if it is so in every cell.
    fn join(mut self, later: Self) -> Self {
        self.warnings.extend(later.warnings);
        self.conventions.extend(later.conventions);
        self.idle.retain(|idle| later.idle.iter().any(|other| other.span == idle.span));
        self.corrections.extend(later.corrections);
        self.expectations.extend(later.expectations);
        self.expectations.sort_unstable();
        self.expectations.dedup();
        self.measured.iter_mut().zip(later.measured).for_each(|(any, here)| *any |= here);
        self
    }
}

impl<'a> Study<'a> {
    pub fn new(experiment: &'a Experiment) -> Result<Self> {
        Self::with_effort(experiment, PilotEffort::Proportionate)
    }

    pub fn with_effort(experiment: &'a Experiment, effort: PilotEffort) -> Result<Self> {
        const AT_A_TIME: usize = 256;
        let (mut fingerprint, precision) = (Fingerprint::of(experiment)?, experiment.precision()?);
        let (mut outlines, mut remarks) = (Vec::new(), None::<Remarks>);
        for start in (0..experiment.grid.len()).step_by(AT_A_TIME) {
            let end = experiment.grid.len().min(start + AT_A_TIME);
            let checked: Vec<_> =
                (start..end).into_par_iter().map(|index| check(experiment, index, &precision, effort)).collect();
            for checked in checked {
                let (outline, new) = checked?;
                outlines.push(outline);
                remarks = Some(remarks.into_iter().fold(new, |new, earlier| earlier.join(new)));
            }
        }
        let remarks = remarks.ok_or_else(|| Error::new("the grid has no cells"))?;
        if let Some(Idle { error, .. }) = remarks.idle.into_iter().next() {
            return Err(experiment.quoting(error));
        }
        if outlines.iter().all(|outline| outline.channels == 0) {
            return Err(Error::new("there is nothing to run")
                .context(&Vec::from_iter(remarks.warnings).join("; "))
                .help("list at least one estimator or test"));
        }
        // With --set, an expectation may concern a cell that is not being run.
        let spans = experiment
            .stated_expectations()
            .iter()
            .map(|stated| stated.span.clone())
            .enumerate()
            .filter(|_| experiment.overrides.settings.is_empty());
        if let Some((_, span)) = spans.into_iter().find(|entry| !remarks.expectations.contains(&entry.0)) {
            let error = Error::new("this expectation concerns no row of any cell").at(&span);
            return Err(experiment.quoting(error.help("check its `cell`, its label and its `term`")));
        }
        if let Some(((measure, _), _)) = precision.iter().zip(&remarks.measured).find(|entry| !entry.1) {
            return Err(Error::new(format!(
                "`target_mcse` names `{measure}`, which no row has with a valid Monte Carlo error"
            ))
            .help("LIML and its like have no mean; aim at `median_bias` or `coverage`"));
        }
        fingerprint.corrections = remarks.corrections.into_iter().map(str::to_owned).collect();
        let mut warnings = experiment.design_warnings()?;
        warnings.extend(twins::warning(experiment, outlines.iter().map(|outline| outline.signature))?);
        warnings.extend(remarks.warnings);
        let about = RunInfo {
            title: experiment.title(),
            seed: experiment.seed,
            fingerprint,
            model: model_lines(&experiment.specification),
            conventions: remarks.conventions.into_iter().collect(),
            parameters: experiment.grid.columns(),
            axes: experiment.grid.axes().into_iter().map(str::to_owned).collect(),
            layout: experiment.layout()?,
            warnings,
            expectations: Vec::new(),
        };
        Ok(Self { experiment, outlines, precision, about })
    }

    /// Takes on replications that have only these corrections, and warns of those that they lack.
    pub fn accept_uncorrected(&mut self, corrections: BTreeSet<String>) {
        for lacking in self.about.fingerprint.corrections.difference(&corrections) {
            self.about.warnings.push(format!(
                "these replications predate the correction of {lacking}; run the experiment again for right results"
            ));
        }
        self.about.fingerprint.corrections = corrections;
    }

    /// The text of each parameter column for a cell.
    pub fn key(cell: &Cell) -> Vec<String> {
        cell.point.case.iter().cloned().chain(cell.point.values.iter().map(|value| number_text(*value.1))).collect()
    }

    pub fn results(&self, cells: Vec<CellResults>) -> Result<Results> {
        let mut results = Results { about: self.about.clone(), cells };
        results.about.expectations = expect::judge(self.experiment, &results)?;
        Ok(results)
    }
}

fn check(
    experiment: &Experiment,
    index: usize,
    precision: &IndexMap<String, f64>,
    effort: PilotEffort,
) -> Result<(Outline, Remarks)> {
    let mut cell = experiment.cell(index)?;
    let idle = std::mem::take(&mut cell.plan.idle);
    let (channels, simulator) = (Channels::new(&cell), &cell.simulator);
    let inspect = || {
        if cell.replications == 0 || cell.replications.saturating_mul(channels.count().max(1)) > limits::CELL_VALUES {
            let (count, limit) = (cell.replications, limits::CELL_VALUES);
            return Err(Error::new(format!(
                "{count} replications of {} values are not between 1 and the limit of {limit} values",
                channels.count()
            ))
            .help("use fewer replications, or report fewer coefficients with `focus`"));
        }
        let factored = simulator.factored(1)?;
        let clusters = factored.sample.clusters.iter().map(|groups| groups.count()).collect();
        let outline = Outline {
            replications: cell.replications,
            channels: channels.count(),
            strengths: simulator.strengths(&experiment.pilots, effort.pilot_rows(&cell))?,
            clusters,
            signature: twins::signature(experiment, &cell),
        };
        Ok((outline, warnings(&cell, &factored)?))
    };
    let (outline, warnings) = inspect().map_err(|error| experiment.in_cell(error, &cell.point))?;
    let rows = super::summary::summarise(&channels, &Default::default(), 0, &outline.clusters);
    let mut expectations = Vec::new();
    for expectation in experiment.expectations(&cell.point)? {
        expectations.extend(
            expect::row(&expectation, &rows).map_err(|error| experiment.quoting(error))?.map(|_| expectation.number),
        );
    }
    let measured = precision
        .iter()
        .map(|(name, _)| rows.iter().any(|row| row.measure(name).is_some() && row.is_reliable(name)))
        .collect();
    Ok((
        outline,
        Remarks {
            warnings: warnings.into_iter().collect(),
            conventions: conventions(&cell.plan, &simulator.model).into_iter().collect(),
            idle,
            expectations,
            measured,
            corrections: corrections(&cell),
        },
    ))
}

/// What is odd about a design, judging by its coefficients and by its first sample.
fn warnings(cell: &Cell, factored: &FactoredSample) -> Result<Vec<String>> {
    let (simulator, model) = (&cell.simulator, factored.model);
    let mut warnings =
        [model_warnings(model), cell.plan.notes.clone(), cell.plan.cautions(factored), simulator.caveats()].concat();
    let dynamics = model
        .has_lagged_endogenous()
        .then(|| Dynamics::new(model, simulator.truth(), simulator.omitted()).ok())
        .flatten();
    let unstable = dynamics.filter(|dynamics| !dynamics.is_stable()).map(|dynamics| dynamics.persistence());
    if let Some(modulus) = unstable {
        let kind = if modulus > 1.0 + 1e-9 { "explosive" } else { "not stable, with a unit root" };
        warnings.push(format!(
            "the design is {kind}: its largest root has the modulus {modulus:.4}, so the usual asymptotics do not hold"
        ));
    }
    if let Some(atom) = simulator.undefined_atom(&factored.sample).filter(|_| unstable.is_none()) {
        return Err(model.not_finite(atom));
    }
    for restriction in
        model.equations.iter().flat_map(|equation| &equation.restrictions).chain(&model.cross_restrictions)
    {
        let size: f64 =
            restriction.weights.iter().map(|&(c, weight)| (weight * simulator.truth()[model.place(c)]).abs()).sum();
        if restriction.discrepancy(model, simulator.truth()).abs() > 1e-9 * size {
            warnings.push(format!("the true coefficients do not obey the restriction `{}`", restriction.text));
        }
    }
    let used: Vec<usize> =
        cell.plan.estimations.iter().flat_map(|e| &e.groups).flat_map(|group| group.equations.clone()).collect();
    for equation in (0..model.equations.len()).filter(|j| used.contains(j)).filter_map(|j| factored.equation(j).ok()) {
        if equation.coordinates().redundant.len() > equation.stated.dependences.idle.len() {
            let names = quoted_list(equation.redundant_names());
            warnings.push(format!(
                "equation `{}` drops instruments that the others reproduce in the first replication: {names}",
                equation.stated.name
            ));
        }
    }
    if cell.full_leverage_rows > 0 {
        warnings.push(format!(
            "the first replication has {} of leverage one; an estimator or a test that cannot take such rows drops them",
            counted(cell.full_leverage_rows, "row")
        ));
    }
    warnings.extend(suggests_wishart(cell).then(|| {
        "only cross-products are used here: sampler = \"wishart\" gives the same distribution at a cost that does not grow with n".to_owned()
    }));
    Ok(warnings)
}

fn suggests_wishart(cell: &Cell) -> bool {
    let (simulator, plan) = (&cell.simulator, &cell.plan);
    let (n, columns) = (simulator.design.n.value, simulator.model.columns.len());
    let long = n >= 2_000 || (n * columns).saturating_mul(cell.replications) >= 5_000_000_000;
    simulator.design.sampler == Sampler::Rows
        && long
        && n >= 10 * columns
        && !plan.needs_rows()
        && simulator.wishart_obstacle().is_none()
}
