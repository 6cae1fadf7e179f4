//! The equations of a calibrated experiment: the model's own, and the first stages that it lacks.

use super::names::fresh;
use crate::model::Model;

/// An equation over the model's columns.
pub struct Relation {
    pub name: String,
    pub outcome: usize,
    pub regressors: Vec<usize>,
    pub instruments: Vec<usize>,
    /// The model's equation that it is, or whose regressor it explains.
    pub equation: usize,
}

impl Relation {
    /// An equation without its dropped terms and idle instruments.
    pub fn of_equation(model: &Model, j: usize) -> Self {
        let equation = &model.equations[j];
        let found = &equation.dependences;
        let mut instruments = equation.instruments.clone();
        instruments.extend(found.spanned.iter().map(|&term| equation.regressors[term]));
        instruments.retain(|column| !found.idle.contains(column));
        instruments.retain(|column| {
            found
                .dropped
                .iter()
                .all(|&term| equation.regressors[term] != *column)
        });
        Self {
            name: equation.name.clone(),
            outcome: equation.outcome,
            regressors: equation
                .estimated_terms()
                .map(|term| equation.regressors[term])
                .collect(),
            instruments,
            equation: j,
        }
    }

    pub fn instrumented(&self) -> impl Iterator<Item = usize> {
        self.regressors
            .iter()
            .copied()
            .filter(|column| !self.instruments.contains(column))
    }
}

/// Gives each instrumented term that no equation explains one on its equation's instruments.
pub fn add_first_stages(model: &Model, relations: &mut Vec<Relation>) {
    let mut names: Vec<String> = relations
        .iter()
        .map(|relation| relation.name.clone())
        .collect();
    let count: usize = relations
        .iter()
        .map(|relation| relation.instrumented().count())
        .sum();
    for j in 0..relations.len() {
        for column in relations[j].instrumented().collect::<Vec<_>>() {
            if relations.iter().any(|relation| relation.outcome == column) {
                continue;
            }
            let wanted = if count == 1 {
                "first_stage".into()
            } else {
                format!("first_stage_{}", model.columns[column].name)
            };
            let instruments = relations[j].instruments.clone();
            relations.push(Relation {
                name: fresh(&wanted, &mut names),
                outcome: column,
                regressors: instruments.clone(),
                instruments,
                equation: j,
            });
        }
    }
}
