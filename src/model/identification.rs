//! Order and rank conditions.
//!
//! A model says that each error is orthogonal to its equation's instruments, that some errors are
//! orthogonal to each other, and that the restrictions hold. An equation is identified if these
//! conditions, differentiated by the coefficients, pin its coefficients down. The derivative is
//! taken in a population with generic coefficients, so the verdict belongs to the model and not to
//! any parameter values. Endogenous atoms that lack an equation get an unrestricted one.

use super::linear::Combination;
use super::structure::{ReducedForm, generic, generic_coefficients, structural_form};
use super::{Equation, Model};
use crate::error::counted;
use crate::numeric::qr::echelon;
use crate::numeric::{Cholesky, Matrix, dot};

/// What it takes to identify an equation, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Means {
    /// Its own instruments and restrictions.
    Instruments,
    CrossRestrictions,
    Covariances,
}

#[derive(Clone, Debug)]
pub struct Identification {
    /// `None` if the equation is not identified.
    pub means: Option<Means>,
    /// Its independent instruments beyond its own exogenous regressors.
    pub excluded: usize,
    pub endogenous: usize,
    pub cross_restrictions: usize,
    pub covariance_restrictions: usize,
    /// Its free coefficients, and how many of them the conditions determine.
    pub unknowns: usize,
    pub rank: usize,
    /// The number of over-identifying restrictions that bear on it.
    pub surplus: usize,
    pub collinear: bool,
}

impl Identification {
    pub fn order_holds(&self) -> bool {
        self.excluded + self.cross_restrictions + self.covariance_restrictions >= self.endogenous
    }

    pub fn verdict(&self) -> String {
        match (self.means, self.surplus) {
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
        match self.means {
            Some(Means::Instruments) => format!("the rank condition holds: {counts}"),
            Some(Means::CrossRestrictions) => {
                format!("the rank condition holds through the cross-equation restrictions: {counts}")
            }
            Some(Means::Covariances) => {
                format!("the rank condition holds through the covariance restrictions: {counts}")
            }
            None if self.collinear => {
                format!("the rank condition fails, because the regressors are collinear: {counts}")
            }
            None if self.order_holds() => format!(
                "the rank condition fails: {counts}, so other values of them, mixing in the other equations, fit as well"
            ),
            None => format!("the rank condition fails: {counts}"),
        }
    }

    /// The condition that fails.
    pub fn fault(&self) -> String {
        if self.order_holds() { self.rank_condition() } else { self.order_condition() }
    }
}

/// Random variables as vectors whose inner products are their population second moments.
struct Population {
    /// A column for each atom, and one for each equation's error.
    atoms: Matrix,
    errors: Matrix,
}

impl Population {
    fn new(model: &Model) -> Self {
        let (count, solved) = (model.atoms.exprs.len(), &model.endogenous_atoms);
        let equations = model.equations.len();
        let stated = structural_form(model, &generic_coefficients(model), &[]);
        let filler = generic(solved.len(), count, 1);
        let completed = |rows: std::ops::Range<usize>| {
            let entry = |i: usize, j| {
                if i < rows.len() { stated[(rows.start + i, j)] } else { filler[(i, j)] }
            };
            let form = (rows.len() <= solved.len()).then(|| Matrix::from_fn(solved.len(), count, entry))?;
            Some((ReducedForm::new(&form, solved)?, rows))
        };
        // Equations that contradict each other describe no population; each is then judged alone.
        let system =
            completed(0..stated.rows()).or_else(|| completed(equations..stated.rows())).or_else(|| completed(0..0));

        // Coordinates: one for each atom, one for each equation's shock, one for each filler's.
        let size = count + equations + solved.len();
        let errors = errors(model, size);
        let mut atoms = Matrix::from_fn(size, count, |i, j| f64::from(i == j));
        if let Some((reduced, rows)) = system {
            let shocks = Matrix::from_fn(size, solved.len(), |i, row| match rows.start + row {
                _ if row >= rows.len() => f64::from(i == count + equations + row),
                equation if equation < equations => errors[(i, equation)],
                _ => 0.0,
            });
            let through_errors = shocks.mul(&reduced.on_errors.transpose());
            for (row, &atom) in solved.iter().enumerate() {
                for (i, value) in atoms.col_mut(atom).iter_mut().enumerate() {
                    *value = through_errors[(i, row)] + if i < count { reduced.on_atoms[(row, i)] } else { 0.0 };
                }
            }
        }
        Self { atoms, errors }
    }

    fn vectors<'a>(&self, model: &Model, columns: impl ExactSizeIterator<Item = &'a Combination>) -> Matrix {
        let mut vectors = Matrix::zeros(self.atoms.rows(), columns.len());
        for (j, combination) in columns.enumerate() {
            for &(column, outer) in combination {
                for &(atom, inner) in &model.columns[column].linear {
                    let pairs = vectors.col_mut(j).iter_mut().zip(self.atoms.col(atom));
                    pairs.for_each(|(value, part)| *value += outer * inner * part);
                }
            }
        }
        vectors
    }
}

/// Errors that are correlated with each other, and with all but their own instruments, except
/// where the model says otherwise.
fn errors(model: &Model, size: usize) -> Matrix {
    let (count, equations) = (model.atoms.exprs.len(), model.equations.len());
    let (arbitrary, loadings) = (generic(equations, equations, 2), generic(count, equations, 3));
    let covariance = Matrix::from_fn(equations, equations, |i, j| match (i.min(j), i.max(j)) {
        _ if i == j => 1.0,
        pair if model.uncorrelated.contains(&pair) => 0.0,
        pair => 0.7 * arbitrary[pair] / equations as f64,
    });
    let root = Cholesky::new(&covariance).map_or_else(|| Matrix::identity(equations), |factor| factor.upper());
    let mut errors = Matrix::zeros(size, equations);
    for (j, equation) in model.equations.iter().enumerate() {
        let error = errors.col_mut(j);
        error[..count].copy_from_slice(loadings.col(j));
        let own = equation.instruments.iter().flat_map(|&column| &model.columns[column].linear).map(|entry| entry.0);
        own.chain(model.endogenous_atoms.iter().copied()).for_each(|atom| error[atom] = 0.0);
        error[count..count + equations].copy_from_slice(root.col(j));
    }
    errors
}

const TOLERANCE: f64 = 1e-9;

fn rank(mut matrix: Matrix) -> usize {
    echelon(&mut matrix, |_, _, rest| rest > TOLERANCE)
}

/// One equation's regressors, scaled to length one, and their moments with its instruments.
struct Block {
    regressors: Matrix,
    lengths: Vec<f64>,
    moments: Matrix,
    instrument_rank: usize,
}

impl Block {
    fn new(model: &Model, population: &Population, equation: &Equation) -> Self {
        let unit = |mut vectors: Matrix| {
            let lengths: Vec<f64> =
                (0..vectors.cols()).map(|j| dot(vectors.col(j), vectors.col(j)).sqrt().max(1e-300)).collect();
            lengths.iter().enumerate().for_each(|(j, length)| vectors.col_mut(j).iter_mut().for_each(|v| *v /= length));
            (vectors, lengths)
        };
        let layout = &equation.layout;
        let (regressors, lengths) = unit(population.vectors(model, layout.variables[..layout.regressors()].iter()));
        let columns: Vec<Combination> = equation.instruments.iter().map(|&column| vec![(column, 1.0)]).collect();
        let (instruments, _) = unit(population.vectors(model, columns.iter()));
        Self { moments: instruments.t_mul(&regressors), instrument_rank: rank(instruments), regressors, lengths }
    }
}

/// A row of the system's Jacobian: its entries for each equation that it bears on.
type Condition = Vec<(usize, Vec<f64>)>;

fn joint_rank(blocks: &[Block], conditions: &[&Condition], skipped_unknowns: Option<usize>) -> usize {
    let width = |j: usize| if Some(j) == skipped_unknowns { 0 } else { blocks[j].lengths.len() };
    let mut matrix = Matrix::zeros(conditions.len(), (0..blocks.len()).map(width).sum());
    for (i, condition) in conditions.iter().enumerate() {
        let length = condition.iter().map(|part| dot(&part.1, &part.1)).sum::<f64>().sqrt();
        for (equation, entries) in condition.iter().filter(|_| length > TOLERANCE) {
            let start: usize = (0..*equation).map(width).sum();
            (0..width(*equation)).for_each(|j| matrix[(i, start + j)] = entries[j] / length);
        }
    }
    rank(matrix)
}

fn cross_conditions(model: &Model, blocks: &[Block]) -> Vec<Condition> {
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

pub(super) fn analyse(model: &Model) -> Vec<Identification> {
    let population = Population::new(model);
    let blocks: Vec<Block> = model.equations.iter().map(|equation| Block::new(model, &population, equation)).collect();
    let own = |(j, block): (usize, &Block)| {
        let rows = block.moments.transpose();
        (0..rows.cols()).map(|i| vec![(j, rows.col(i).to_vec())]).collect::<Vec<Condition>>()
    };
    let cross = cross_conditions(model, &blocks);
    let against =
        |i: usize, j: usize| (i, blocks[i].regressors.t_mul(&Matrix::from_slice(population.errors.col(j))).to_vec());
    let covariances: Vec<Condition> =
        model.uncorrelated.iter().map(|&(i, j)| vec![against(i, j), against(j, i)]).collect();
    let joint = !cross.is_empty() || !covariances.is_empty();
    let moments: Vec<Condition> = blocks.iter().enumerate().filter(|_| joint).flat_map(own).collect();

    let analyse_one = |(j, block): (usize, &Block)| {
        let layout = &model.equations[j].layout;
        let bears = |condition: &&Condition| condition.iter().any(|part| part.0 == j);
        let alone = rank(block.moments.clone());
        let mut found = Identification {
            means: (alone == layout.regressors()).then_some(Means::Instruments),
            excluded: block.instrument_rank.saturating_sub(layout.included),
            endogenous: layout.endogenous_terms().len(),
            cross_restrictions: cross.iter().filter(bears).count(),
            covariance_restrictions: covariances.iter().filter(bears).count(),
            unknowns: layout.regressors(),
            rank: alone,
            surplus: block.instrument_rank - alone,
            collinear: rank(block.regressors.clone()) < layout.regressors(),
        };
        let mut conditions: Vec<&Condition> = moments.iter().collect();
        for (means, added) in [(Means::CrossRestrictions, &cross), (Means::Covariances, &covariances)] {
            if added.iter().any(|condition| bears(&condition)) || found.means.is_none() && !added.is_empty() {
                conditions.extend(added);
                let whole = joint_rank(&blocks, &conditions, None);
                found.rank = whole - joint_rank(&blocks, &conditions, Some(j));
                found.means = found.means.or((found.rank == found.unknowns).then_some(means));
                let others: Vec<&Condition> = conditions.iter().copied().filter(|c| !bears(c)).collect();
                let shared = conditions.len() - others.len() - block.moments.rows();
                found.surplus =
                    (block.instrument_rank + shared + joint_rank(&blocks, &others, None)).saturating_sub(whole);
            } else {
                conditions.extend(added);
            }
        }
        found
    };
    blocks.iter().enumerate().map(analyse_one).collect()
}
