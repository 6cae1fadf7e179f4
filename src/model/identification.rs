//! Order and rank conditions.
//!
//! A model says that each error is orthogonal to its equation's instruments, that some errors are
//! orthogonal to each other, and that the restrictions hold. An equation is identified if these
//! conditions, differentiated by the coefficients, pin its coefficients down. The derivative is
//! taken in a [`GenericPopulation`], so the verdict belongs to the model and not to any parameter
//! values. What data or a design add to it is their exact [`super::Dependences`].

use std::collections::HashSet;

use super::linear::Combination;
use super::population::{GenericPopulation, Reading};
use super::{Equation, Model};
use crate::error::counted;
use crate::numeric::qr::echelon;
use crate::numeric::{Matrix, dot};

/// What it takes to identify an equation, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum IdentifiedBy {
    /// Its own instruments and restrictions.
    Instruments,
    CrossRestrictions,
    Covariances,
}

#[derive(Clone, Debug)]
pub struct Identification {
    /// `None` if the equation is not identified.
    pub identified_by: Option<IdentifiedBy>,
    /// Its independent instruments beyond its own exogenous regressors.
    pub excluded: usize,
    pub endogenous: usize,
    pub cross_restrictions: usize,
    pub covariance_restrictions: usize,
    /// Its free coefficients, and how many of them the conditions determine.
    pub unknowns: usize,
    pub rank: usize,
    /// The number of over-identifying restrictions that bear on it.
    pub overidentification: usize,
    pub collinear: bool,
}

impl Identification {
    pub fn order_holds(&self) -> bool {
        self.excluded + self.cross_restrictions + self.covariance_restrictions >= self.endogenous
    }

    pub fn verdict(&self) -> String {
        match (self.identified_by, self.overidentification) {
            (None, _) => "under-identified".into(),
            (Some(_), 0) => "exactly identified".into(),
            (Some(_), surplus) => format!("over-identified by {}", counted(surplus, "restriction")),
        }
    }

    pub fn order_condition(&self) -> String {
        let mut supply = vec![counted(self.excluded, "excluded instrument")];
        let others = [
            (self.cross_restrictions, "cross-equation restriction"),
            (self.covariance_restrictions, "covariance restriction"),
        ];
        supply.extend(others.iter().filter(|other| other.0 > 0).map(|other| counted(other.0, other.1)));
        let outcome = if self.order_holds() { "holds" } else { "fails" };
        let demand = counted(self.endogenous, "endogenous regressor");
        format!("the order condition {outcome}: {} for {demand}", supply.join(" and "))
    }

    pub fn rank_condition(&self) -> String {
        let counts = format!("rank {} for {}", self.rank, counted(self.unknowns, "free coefficient"));
        match self.identified_by {
            Some(IdentifiedBy::Instruments) => format!("the rank condition holds: {counts}"),
            Some(IdentifiedBy::CrossRestrictions) => {
                format!("the rank condition holds through the cross-equation restrictions: {counts}")
            }
            Some(IdentifiedBy::Covariances) => {
                format!("the rank condition holds through the covariance restrictions: {counts}")
            }
            None if self.collinear => {
                format!("the rank condition fails, because the regressors are collinear: {counts}")
            }
            None if self.order_holds() => format!(
                "the rank condition fails: {counts}, so the excluded instruments cannot move the endogenous regressors apart"
            ),
            None => format!("the rank condition fails: {counts}"),
        }
    }

    /// The condition that fails.
    pub fn fault(&self) -> String {
        if self.order_holds() { self.rank_condition() } else { self.order_condition() }
    }
}

/// Generic quantities are of order one, so what is left of one below this is a rounded zero.
const TOLERANCE: f64 = 1e-9;

fn rank(mut matrix: Matrix) -> usize {
    echelon(&mut matrix, |_, _, rest| rest > TOLERANCE)
}

/// One equation's regressors, scaled to length one, and their moments with an orthonormal basis of
/// its instruments.
struct EquationMoments {
    regressors: Matrix,
    lengths: Vec<f64>,
    moments: Matrix,
    instrument_rank: usize,
}

impl EquationMoments {
    fn new(model: &Model, population: &GenericPopulation, equation: &Equation) -> Self {
        let layout = &equation.layout;
        let included = layout.included;
        let size = layout.regressors();
        let kept = layout.excluded.iter().filter(|column| !equation.dependences.idle.contains(column));
        let excluded: Vec<Combination> = kept.map(|&column| vec![(column, 1.0)]).collect();
        let listed = included + excluded.len();
        let sources: Vec<&Combination> =
            layout.variables[..included].iter().chain(&excluded).chain(&layout.variables[included..size]).collect();
        let mut vectors = population.vectors(model, &sources);
        let mut lengths = Vec::new();
        for j in 0..vectors.cols() {
            let length = dot(vectors.col(j), vectors.col(j)).sqrt().max(f64::MIN_POSITIVE);
            for value in vectors.col_mut(j).iter_mut() {
                *value /= length;
            }
            lengths.push(length);
        }
        let place = |r: usize| if r < included { r } else { r + excluded.len() };
        let regressors = Matrix::from_fn(vectors.rows(), size, |i, r| vectors[(i, place(r))]);
        let instrument_rank = echelon(&mut vectors, |j, _, rest| j < listed && rest > TOLERANCE);
        Self {
            moments: Matrix::from_fn(instrument_rank, size, |i, r| vectors[(i, place(r))]),
            lengths: (0..size).map(|r| lengths[place(r)]).collect(),
            instrument_rank,
            regressors,
        }
    }
}

/// A row of the system's Jacobian: its entries for each equation that it bears on.
type Condition = Vec<(usize, Vec<f64>)>;

fn joint_rank(blocks: &[EquationMoments], conditions: &[&Condition], skipped_unknowns: Option<usize>) -> usize {
    let width = |j: usize| if Some(j) == skipped_unknowns { 0 } else { blocks[j].lengths.len() };
    let mut matrix = Matrix::zeros(conditions.len(), (0..blocks.len()).map(width).sum());
    for (i, condition) in conditions.iter().enumerate() {
        let length = condition.iter().map(|part| dot(&part.1, &part.1)).sum::<f64>().sqrt();
        for (equation, entries) in condition.iter().filter(|_| length > TOLERANCE) {
            let start: usize = (0..*equation).map(width).sum();
            for j in 0..width(*equation) {
                matrix[(i, start + j)] = entries[j] / length;
            }
        }
    }
    rank(matrix)
}

fn cross_conditions(model: &Model, blocks: &[EquationMoments]) -> Vec<Condition> {
    let condition = |restriction: &super::restriction::Restriction| {
        let part = |j: usize| {
            let layout = &model.equations[j].layout;
            let slope = |term, free| {
                layout.lift.as_ref().map_or(f64::from(layout.free_terms[free] == term), |l| l[(term, free)])
            };
            let own = || restriction.weights.iter().filter(|weight| weight.0.equation == j);
            let entry =
                |free| own().map(|(c, weight)| weight * slope(c.term, free)).sum::<f64>() / blocks[j].lengths[free];
            (j, (0..layout.regressors()).map(entry).collect())
        };
        (0..blocks.len()).filter(|&j| restriction.involves(j)).map(part).collect()
    };
    model.cross_restrictions.iter().map(condition).collect()
}

/// Works out each equation's identification, and whether the equations are one system.
pub(super) fn identify(model: &mut Model) {
    model.loadings = super::structure::loadings(model);
    model.identification = analyse(model, Reading::System);
    if may_be_separate(model) {
        let mut unidentified = first_unidentified(&analyse(model, Reading::Closed));
        for (j, alone) in analyse(model, Reading::Separate).into_iter().enumerate() {
            if alone.identified_by.is_none() {
                unidentified.take_if(|place| *place == j);
            } else if model.identification[j].identified_by.is_none() {
                model.identification[j] = alone;
                unidentified = Some(j);
            }
        }
        if let Some(j) = unidentified {
            let name = &model.equations[j].name;
            model.loadings = Err(format!(
                "the equations are separate specifications: as one system they would not identify `{name}`"
            ));
        }
    }
    model.likelihood_fault = likelihood_fault(model);
}

fn first_unidentified(found: &[Identification]) -> Option<usize> {
    found.iter().position(|found| found.identified_by.is_none())
}

/// Whether equations for data may be the columns of a table, and no system. They may if they list
/// their instruments and share a left side, or if an instrument's variable is in none of them.
fn may_be_separate(model: &Model) -> bool {
    let equations = &model.equations;
    let shares_left = |j: usize| equations[..j].iter().any(|earlier| earlier.outcome == equations[j].outcome);
    let variables = |&(atom, _): &(usize, f64)| model.atoms.exprs[atom].leaves().into_iter().map(|v| &v.name);
    let terms = equations.iter().flat_map(|equation| &equation.terms).flat_map(|term| &term.linear);
    let mut in_system: HashSet<&String> =
        terms.chain(model.identities.iter().flat_map(|identity| &identity.linear)).flat_map(variables).collect();
    in_system.extend(&model.endogenous);
    let instruments = equations.iter().flat_map(|e| &e.instruments).flat_map(|&column| &model.columns[column].linear);
    let has_outsider = instruments.flat_map(variables).any(|name| !in_system.contains(name));
    let lists_instruments = equations.iter().any(|equation| equation.lists_instruments);
    let is_data = model.streams.is_none();
    is_data && equations.len() > 1 && (has_outsider || lists_instruments && (0..equations.len()).any(shares_left))
}

/// See [`Model::likelihood_fault`].
fn likelihood_fault(model: &Model) -> Option<String> {
    model.loadings.as_ref().ok()?;
    for equation in &model.equations {
        for &term in equation.layout.endogenous_terms() {
            let term = &equation.terms[term];
            if term.linear.iter().all(|(atom, _)| !model.endogenous_atoms.contains(atom)) {
                return Some(format!(
                    "equation `{}` instruments `{}`, which the likelihood would take as predetermined",
                    equation.name, term.name
                ));
            }
        }
    }
    if model.equations.iter().all(|equation| !equation.lists_instruments && equation.omitted.is_empty()) {
        return None;
    }
    let place = first_unidentified(&analyse(model, Reading::Closed))?;
    Some(format!("equation `{}` is identified only by instruments that no equation holds", model.equations[place].name))
}

fn analyse(model: &Model, reading: Reading) -> Vec<Identification> {
    let population = GenericPopulation::new(model, reading);
    let blocks: Vec<EquationMoments> =
        model.equations.iter().map(|equation| EquationMoments::new(model, &population, equation)).collect();
    let own = |(j, block): (usize, &EquationMoments)| {
        let rows = block.moments.transpose();
        (0..rows.cols()).map(|i| vec![(j, rows.col(i).to_vec())]).collect::<Vec<Condition>>()
    };
    let cross = cross_conditions(model, &blocks);
    let against =
        |i: usize, j: usize| (i, (blocks[i].regressors.t() * Matrix::from_slice(population.errors.col(j))).to_vec());
    let covariances: Vec<Condition> =
        model.uncorrelated.iter().map(|&(i, j)| vec![against(i, j), against(j, i)]).collect();
    let joint = !cross.is_empty() || !covariances.is_empty();
    let moments: Vec<Condition> = blocks.iter().enumerate().filter(|_| joint).flat_map(own).collect();

    let analyse_one = |(j, block): (usize, &EquationMoments)| {
        let layout = &model.equations[j].layout;
        let bears = |condition: &&Condition| condition.iter().any(|part| part.0 == j);
        let alone = rank(block.moments.clone());
        let mut found = Identification {
            identified_by: (alone == layout.regressors()).then_some(IdentifiedBy::Instruments),
            excluded: block.instrument_rank.saturating_sub(layout.included),
            endogenous: layout.endogenous_terms().len(),
            cross_restrictions: cross.iter().filter(bears).count(),
            covariance_restrictions: covariances.iter().filter(bears).count(),
            unknowns: layout.regressors(),
            rank: alone,
            overidentification: block.instrument_rank - alone,
            collinear: rank(block.regressors.clone()) < layout.regressors(),
        };
        let mut conditions: Vec<&Condition> = moments.iter().collect();
        for (means, added) in [(IdentifiedBy::CrossRestrictions, &cross), (IdentifiedBy::Covariances, &covariances)] {
            if added.iter().any(|condition| bears(&condition)) || found.identified_by.is_none() && !added.is_empty() {
                conditions.extend(added);
                let whole = joint_rank(&blocks, &conditions, None);
                found.rank = whole - joint_rank(&blocks, &conditions, Some(j));
                found.identified_by = found.identified_by.or((found.rank == found.unknowns).then_some(means));
                let others: Vec<&Condition> = conditions.iter().copied().filter(|c| !bears(c)).collect();
                let shared = conditions.len() - others.len() - block.moments.rows();
                found.overidentification =
                    (block.instrument_rank + shared + joint_rank(&blocks, &others, None)).saturating_sub(whole);
            } else {
                conditions.extend(added);
            }
        }
        found
    };
    blocks.iter().enumerate().map(analyse_one).collect()
}
