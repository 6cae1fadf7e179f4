//! The worlds that a calibrated experiment simulates: values of all coefficients, and the errors
//! that go with them.

use super::baseline::Baseline;
use super::corners::{Corner, centre, corners};
use super::relation::Relation;
use crate::error::{Error, Result};
use crate::estimate::families::fiml;
use crate::estimate::{Convention, EquationSample, FactoredSample};
use crate::model::IdentifiedBy;
use crate::numeric::Matrix;
use crate::numeric::qr::least_squares;

/// A residual is scaled up as if its row's leverage were at most this. Beyond it the residual says
/// next to nothing of the error.
const MOST_LEVERAGE: f64 = 0.99;

pub struct World {
    pub name: String,
    /// For each relation.
    pub relations: Vec<FittedRelation>,
}

pub struct FittedRelation {
    pub coefficients: Vec<f64>,
    /// As the sample has them: weighted, and net of any absorbed effects.
    pub residuals: Matrix,
    /// The absorbed effects, weighted likewise; none if there are none.
    pub effects: Matrix,
}

pub struct WorldMaker<'a> {
    pub factored: &'a FactoredSample<'a>,
    pub relations: &'a [Relation],
    /// Whether the other equations' coefficients alone say how strong an equation's instruments are,
    /// because no strength can be stated. They must then follow it to its corners.
    pub others_follow: bool,
}

impl WorldMaker<'_> {
    /// The world in which some estimates are the truth, and their residuals the errors.
    pub fn as_fitted(&self, baseline: &Baseline) -> Result<World> {
        let mut relations = Vec::new();
        for (place, relation) in self.relations.iter().enumerate() {
            let coefficients = self.stated_or_fitted(place, &baseline.coefficients)?;
            let residuals = residuals(relation, &coefficients, |j| self.factored.sample.column(j));
            relations.push(FittedRelation {
                effects: self.effects(relation, &coefficients),
                coefficients,
                residuals,
            });
        }
        Ok(World {
            name: "as fitted".into(),
            relations,
        })
    }

    /// LIML's world first, and then each corner of each equation's confidence set.
    /// `notes` gets what they do not allow for.
    pub fn plausible(
        &self,
        baseline: &Baseline,
        convention: Convention,
        notes: &mut Vec<String>,
    ) -> Result<Vec<World>> {
        let model = self.factored.model;
        let structural: Vec<EquationSample> = self
            .factored
            .sound_equations()
            .filter(|equation| equation.endogenous > 0)
            .collect();
        if structural.is_empty() {
            return Ok(vec![self.as_fitted(baseline)?]);
        }
        let mut central = baseline.coefficients.clone();
        for &equation in structural
            .iter()
            .filter(|equation| !model.is_linked(equation.index))
        {
            if let Some(moved) = centre(equation)
                .ok()
                .and_then(|weights| baseline.moved(&central, equation, &weights))
            {
                central = moved;
            }
        }

        let mut worlds = vec![self.implied("central".into(), &central)?];
        for &equation in &structural {
            let name = &equation.stated.name;
            let known = worlds.len();
            for corner in corners_or_classical(equation, convention, notes) {
                if let Some(moved) = self.at_corner(baseline, &central, equation, &corner.weights) {
                    let name = if structural.len() > 1 {
                        format!("{name} {}", corner.name)
                    } else {
                        corner.name
                    };
                    worlds.push(self.implied(name, &moved)?);
                }
            }
            if worlds.len() == known {
                notes.push(format!(
                    "The coefficients of `{name}` stay as fitted, since its own instruments give \
                     no confidence set to vary them in. The verdict on it may be too kind."
                ));
            }
        }
        Ok(worlds)
    }

    /// The system's coefficients where one equation's residual has these weights on V.
    fn at_corner(
        &self,
        baseline: &Baseline,
        central: &Matrix,
        equation: EquationSample,
        weights: &Matrix,
    ) -> Option<Matrix> {
        if self.others_follow {
            return fiml::conditional::given(equation, weights).ok();
        }
        baseline.moved(central, equation, weights)
    }

    /// The world that the structural equations' coefficients imply.
    ///
    /// A first stage is then fitted given the structural residuals, which is maximum likelihood.
    /// The errors are the residuals net of all instruments, over √(1 − leverage), so that the
    /// reduced form's errors are the data's in every world.
    fn implied(&self, name: String, system: &Matrix) -> Result<World> {
        let factor = &self.factored.factor;
        let mut controls = Vec::new();
        for (place, relation) in self.relations.iter().enumerate() {
            if relation.instrumented().next().is_some() {
                controls.push(residuals(
                    relation,
                    &self.stated_or_fitted(place, system)?,
                    |j| factor.col(j),
                ));
            }
        }
        let mut relations = Vec::new();
        for (place, relation) in self.relations.iter().enumerate() {
            let coefficients = if self.is_free_regression(place)
                && let Some(given) = self.regression(relation, &controls)
            {
                given
            } else {
                self.stated_or_fitted(place, system)?
            };
            let raw = residuals(relation, &coefficients, |j| self.factored.sample.column(j));
            relations.push(FittedRelation {
                effects: self.effects(relation, &coefficients),
                coefficients,
                residuals: self.net_of_instruments(relation, raw),
            });
        }
        Ok(World { name, relations })
    }

    /// Whether a relation instruments nothing, and no restriction binds it.
    fn is_free_regression(&self, place: usize) -> bool {
        let model = self.factored.model;
        let Some(equation) = model.equations.get(place) else {
            return true;
        };
        self.relations[place].instrumented().next().is_none()
            && equation.restrictions.is_empty()
            && !model.is_linked(place)
    }

    /// An equation's coefficients among the system's, or a first stage's by least squares.
    fn stated_or_fitted(&self, place: usize, system: &Matrix) -> Result<Vec<f64>> {
        let model = self.factored.model;
        if let Some(equation) = model.equations.get(place) {
            return Ok(equation
                .estimated_terms()
                .map(|term| system[equation.offset + term])
                .collect());
        }
        let relation = &self.relations[place];
        self.regression(relation, &[]).ok_or_else(|| {
            Error::new(format!(
                "the instruments of `{}` are collinear",
                model.columns[relation.outcome].name
            ))
        })
    }

    /// The slopes on a relation's regressors, given some controls over the rows of the factor.
    fn regression(&self, relation: &Relation, controls: &[Matrix]) -> Option<Vec<f64>> {
        let factor = &self.factored.factor;
        let negated = -Matrix::from_slice(factor.col(relation.outcome));
        let mut columns: Vec<&[f64]> = relation.regressors.iter().map(|&j| factor.col(j)).collect();
        columns.extend(controls.iter().map(|control| control.col(0)));
        columns.push(&negated);
        if columns.len() > factor.rows() {
            return None;
        }
        let fit = least_squares(Matrix::from_columns(factor.rows(), columns.len(), |j| {
            columns[j]
        }))?;
        Some(fit.solution.col(0)[..relation.regressors.len()].to_vec())
    }

    /// What the sweep took out of y − Xb.
    fn effects(&self, relation: &Relation, coefficients: &[f64]) -> Matrix {
        let sample = &self.factored.sample;
        if sample.effects.is_none() {
            return Matrix::zeros(0, 1);
        }
        let mut effects = sample.absorbed_part(relation.outcome);
        for (&j, coefficient) in relation.regressors.iter().zip(coefficients) {
            effects.add_scaled(-coefficient, &sample.absorbed_part(j));
        }
        effects
    }

    fn net_of_instruments(&self, relation: &Relation, mut residuals: Matrix) -> Matrix {
        let Ok(equation) = self.factored.equation(relation.equation) else {
            return residuals;
        };
        let rows = equation.rows();
        residuals -=
            &rows.combine_instruments(&rows.instruments_times(rows.instruments(), &residuals));
        // Where the effects are too many for their leverages, each row gets the mean.
        let mean = 1.0 - equation.residual_df() / equation.n();
        let leverages = equation
            .leverages(rows.instruments())
            .unwrap_or_else(|_| Matrix::filled(rows.len(), mean));
        for (residual, leverage) in residuals.iter_mut().zip(leverages.iter()) {
            *residual /= (1.0 - leverage.min(MOST_LEVERAGE)).sqrt();
        }
        residuals
    }
}

/// The corners of an equation's robust set or, with a note, of its classical one. There are none
/// unless its own instruments identify it.
fn corners_or_classical(
    equation: EquationSample,
    convention: Convention,
    notes: &mut Vec<String>,
) -> Vec<Corner> {
    let identification = &equation.factored.model.identification[equation.index];
    if identification.identified_by != Some(IdentifiedBy::Instruments) {
        return Vec::new();
    }
    match corners(equation, convention) {
        Ok(found) => found,
        Err(reason) => {
            notes.push(format!(
                "The plausible coefficients of `{}` are those under independent, homoskedastic \
                 errors, which may be too few, since there is no robust set: {reason}.",
                equation.stated.name
            ));
            corners(equation, Convention::CLASSICAL).unwrap_or_default()
        }
    }
}

/// y − Xb, where `column(j)` is the model's column j.
fn residuals<'a>(
    relation: &Relation,
    coefficients: &[f64],
    column: impl Fn(usize) -> &'a [f64],
) -> Matrix {
    let mut residuals = Matrix::from_slice(column(relation.outcome));
    for (&j, coefficient) in relation.regressors.iter().zip(coefficients) {
        residuals.add_scaled(-coefficient, column(j));
    }
    residuals
}
