//! The population strength of instruments, and scaling coefficients to reach a given one.

use serde::{Deserialize, Serialize};

use super::design::Values;
use super::pilot::trial;
use super::population::Population;
use super::system::SolvedSystem;
use super::{Simulator, Target};
use crate::data::Sample;
use crate::error::{Error, Result};
use crate::estimate::FactoredSample;
use crate::model::CoefficientId;
use crate::numeric::random::Key;
use crate::numeric::{Matrix, eigen};

/// One equation's strength, in the three ways that a file may state it.
#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
pub struct Strength {
    pub equation: String,
    pub concentration: f64,
    pub first_stage_f: f64,
    pub partial_r2: f64,
}

impl Simulator {
    pub(super) fn strength(&self, equation: usize, concentration: f64) -> Strength {
        Strength {
            equation: self.model.equations[equation].name.clone(),
            concentration,
            first_stage_f: 1.0 + concentration / self.model.identification[equation].excluded as f64,
            partial_r2: concentration / (concentration + self.design.n.value as f64),
        }
    }

    /// The concentration parameters by the pilot that sets the strengths.
    pub(super) fn concentrations(&self, solution: &SolvedSystem) -> Result<Vec<Option<f64>>> {
        let drawn = if self.system.feedback.is_empty() { None } else { trial(self, solution)? };
        let Some(population) = drawn.as_ref().or(self.pilot.as_ref().map(|pilot| &pilot.whole)) else {
            return Ok(vec![None; self.model.equations.len()]);
        };
        let mut concentrations = self.concentrations_in(population, solution);
        for (concentration, ratio) in concentrations.iter_mut().zip(&self.accuracy.ratios) {
            *concentration = concentration.map(|found| found * ratio);
        }
        Ok(concentrations)
    }

    /// Each equation's concentration parameter: n times the least ratio, over combinations of its
    /// endogenous regressors, of what the excluded instruments explain to what no instrument does.
    pub(super) fn concentrations_in(&self, population: &Population, solution: &SolvedSystem) -> Vec<Option<f64>> {
        let model = &*self.model;
        let feedback = &self.system.feedback;
        let mut factored = FactoredSample::new(model, self.as_sample(population, solution));
        factored.refresh();
        let of_equation = |j: usize| {
            let stated = &model.equations[j];
            let atoms = stated.layout.endogenous_terms().iter().flat_map(|&term| &stated.terms[term].linear);
            let nonlinear = |atom: usize| {
                model.atoms.exprs[atom].leaves().iter().any(|v| v.lag == 0 && model.endogenous.contains(&v.name))
            };
            let responds =
                |g: usize| feedback.iter().any(|&atom| nonlinear(atom) && solution.reduced.on_atoms[(g, atom)] != 0.0);
            let has_reduced_form = |atom: usize| {
                self.system.solved.iter().position(|s| *s == atom).map_or(!nonlinear(atom), |g| !responds(g))
            };
            let equation = factored.equation(j).ok().filter(|e| e.endogenous > 0 && e.excluded >= e.endogenous)?;
            let weakest = eigen::symmetric(&equation.explained.corner(equation.endogenous))?.vectors;
            let [explained, rest] =
                [&equation.explained, &equation.unexplained].map(|form| form.bilinear(weakest.col(0), weakest.col(0)));
            let ratio = if explained < 1e-15 * equation.explained.corner(equation.endogenous).trace() + 1e-28 {
                0.0
            } else {
                explained / rest
            };
            (atoms.into_iter().all(|part| has_reduced_form(part.0)) && ratio < 1e14)
                .then_some(self.design.n.value as f64 * ratio)
        };
        (0..model.equations.len()).map(of_equation).collect()
    }

    /// A few rows whose cross-products are the population moments of the model's columns.
    fn as_sample(&self, population: &Population, solution: &SolvedSystem) -> Sample {
        let model = &self.model;
        let reduced = &solution.reduced;
        let equations = model.equations.len();
        let known = population.atoms.rows();
        let through_atoms = &population.atoms * reduced.on_atoms.transpose();
        let through_errors =
            &population.errors * reduced.on_errors.block(0..reduced.on_errors.rows(), 0..equations).transpose();
        let mut store = Matrix::zeros(known + equations, model.columns.len());
        for (j, column) in model.columns.iter().enumerate() {
            for &(atom, weight) in &column.linear {
                let parts = match self.system.solved.iter().position(|solved| *solved == atom) {
                    Some(g) => [through_atoms.col(g), through_errors.col(g)],
                    None => [population.atoms.col(atom), &[]],
                };
                for (sum, part) in store.col_mut(j).iter_mut().zip(parts.into_iter().flatten()) {
                    *sum += weight * part;
                }
            }
        }
        let slots = (0..model.columns.len()).collect();
        Sample {
            store,
            first: 0,
            slots,
            n: self.design.n.value,
            compressed: true,
            clusters: Vec::new(),
            key: Key::new(0, 0),
        }
    }

    /// The solution once every equation has the strength that it asks for.
    pub(super) fn calibrated(&self, values: Values) -> Result<SolvedSystem> {
        let targets = &self.design.targets;
        let mut solution = self.system.solve(&self.model, values)?;
        if let Some(target) =
            targets.first().filter(|_| self.design.truth.is_random() && !self.system.feedback.is_empty())
        {
            let error = Error::new(
                "random coefficients cannot be scaled to a strength in a system with lagged or nonlinear endogenous terms",
            );
            return Err(error.at(&target.concentration.span));
        }
        // Scaling for one equation may move another's strength, so they take turns.
        for _ in 0..100 {
            let mut settled = true;
            for target in targets {
                let factor = self.factor(target, &solution).map_err(|error| error.at(&target.concentration.span))?;
                settled &= factor == 1.0 || targets.len() == 1;
                solution = self.scaled(target, &solution, factor)?;
            }
            if settled {
                return Ok(solution);
            }
        }
        Err(Error::new("the equations' instrument strengths cannot all be reached together")
            .at(&targets[0].concentration.span))
    }

    /// Whether a coefficient is scaled to give some equation its strength.
    pub fn is_scaled(&self, coefficient: CoefficientId) -> bool {
        self.design.targets.iter().any(|target| self.scales(target, coefficient))
    }

    fn scales(&self, target: &Target, CoefficientId { equation, term }: CoefficientId) -> bool {
        let equations = &self.model.equations;
        equation != target.equation
            && equations[target.equation].layout.excluded.contains(&equations[equation].regressors[term])
    }

    /// The solution with the other equations' coefficients on the target's excluded instruments
    /// multiplied by `factor`.
    fn scaled(&self, target: &Target, solution: &SolvedSystem, factor: f64) -> Result<SolvedSystem> {
        let model = &self.model;
        let mut values = solution.values.clone();
        let excluded = &model.equations[target.equation].layout.excluded;
        for coefficient in model.coefficients().filter(|&coefficient| self.scales(target, coefficient)) {
            values.coefficients[model.place(coefficient)] *= factor;
        }
        for (j, equation) in model.equations.iter().enumerate().filter(|entry| entry.0 != target.equation) {
            for (term, value) in equation.omitted.iter().zip(&mut values.omitted[j]) {
                *value *= if excluded.iter().any(|&column| model.columns[column].linear == term.linear) {
                    factor
                } else {
                    1.0
                };
            }
        }
        self.system.solve(model, values)
    }

    pub(super) fn wanted(&self, target: &Target) -> f64 {
        let instruments =
            if target.is_per_instrument { self.model.identification[target.equation].excluded } else { 1 };
        instruments as f64 * target.concentration.value
    }

    /// The factor that reaches a target. Strength is usually proportional to its square, so the
    /// secant method on logarithms, started with that slope, usually needs one step.
    fn factor(&self, target: &Target, solution: &SolvedSystem) -> Result<f64> {
        let wanted = self.wanted(target);
        let name = &self.model.equations[target.equation].name;
        let strength = |factor: f64| Ok(self.concentrations(&self.scaled(target, solution, factor)?)?[target.equation]);
        let Some(now) = strength(if wanted == 0.0 { 0.0 } else { 1.0 })? else {
            return Err(Error::new(format!("equation `{name}` has no population instrument strength")).help(
                "it needs linear endogenous regressors with errors of their own, enough excluded instruments, and finite variances",
            ));
        };
        if wanted == 0.0 && now == 0.0 {
            return Ok(if strength(1.0)? == Some(0.0) { 1.0 } else { 0.0 });
        }
        if now == 0.0 {
            return Err(Error::new(format!("the excluded instruments of `{name}` have no strength to scale"))
                .help("give them nonzero `coefficients` in the other equations, in different proportions for each endogenous regressor"));
        }
        let mut here = 0.0;
        let mut gap = (now / wanted).ln();
        let mut slope = 2.0;
        for _ in (0..60).take_while(|_| wanted > 0.0) {
            if gap.abs() < 1e-9 {
                return Ok(f64::exp(here));
            }
            // A step too far can make a dynamic system explode, or overshoot a plateau.
            let mut steps = (0..20).map(|halvings| (-gap / slope).clamp(-20.0, 20.0) / 2f64.powi(halvings));
            let closer = |step: f64| {
                Some((step, (strength(f64::exp(here + step)).ok()?? / wanted).ln()))
                    .filter(|next| next.1.abs() < gap.abs())
            };
            let Some((step, next)) = steps.find_map(closer) else { break };
            (here, gap, slope) = (here + step, next, (next - gap) / step);
        }
        Err(Error::new(format!("no scaling of the other equations' coefficients gives `{name}` a concentration of {wanted}"))
            .help("identities and omitted terms can carry strength that is not scaled; `simeq check` shows the strength without this key"))
    }
}
