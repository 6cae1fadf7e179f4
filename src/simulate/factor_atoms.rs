//! A model's longest run of atoms that are dummies of one variable. Their weighted sum is looked up by
//! each row's label, and their cross-products follow from their counts.

use std::ops::Range;

use super::exogenous::{Membership, Variables};
use crate::data::MANY_INDICATORS;
use crate::model::Model;
use crate::numeric::Matrix;

pub struct FactorAtoms {
    pub atoms: Range<usize>,
    /// The store's column of labels, and the label of each atom.
    slot: usize,
    labels: Vec<usize>,
}

impl FactorAtoms {
    /// `exogenous` are the variables before the system adds its own.
    pub fn find(model: &Model, exogenous: &Variables) -> Option<Self> {
        let memberships: Vec<Option<Membership>> = model
            .atoms
            .exprs
            .iter()
            .map(|atom| exogenous.membership(atom))
            .collect();
        let slot_of = |own: &Option<Membership>| own.map(|membership| membership.labels);
        let mut longest: Option<Self> = None;
        let mut start = 0;
        for run in memberships.chunk_by(|a, b| slot_of(a) == slot_of(b)) {
            let fewest = longest
                .as_ref()
                .map_or(MANY_INDICATORS, |known| known.labels.len());
            if let Some(slot) = slot_of(&run[0])
                && run.len() >= fewest
            {
                let labels = run
                    .iter()
                    .flatten()
                    .map(|membership| membership.label)
                    .collect();
                longest = Some(Self {
                    atoms: start..start + run.len(),
                    slot,
                    labels,
                });
            }
            start += run.len();
        }
        longest
    }

    /// The weight of each label, from that of each atom.
    pub fn by_label(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut weights = vec![0.0; self.labels.iter().max().map_or(0, |last| last + 1)];
        for (atom, &label) in self.atoms.clone().zip(&self.labels) {
            weights[label] += weight(atom);
        }
        weights
    }

    /// The atoms' weighted sum in every row of the store.
    pub fn sum(&self, store: &Matrix, by_label: &[f64]) -> Matrix {
        let labels = store.col(self.slot);
        Matrix::vector(labels.len(), |row| {
            let label = labels[row];
            match by_label.get(label as usize) {
                Some(weight) if label as usize as f64 == label => *weight,
                _ if label.is_nan() => label,
                _ => 0.0,
            }
        })
    }

    /// How many of some rows of the store have each atom's label.
    pub fn counts(&self, store: &Matrix, rows: Range<usize>) -> Matrix {
        let mut by_label = self.by_label(|_| 0.0);
        for &label in &store.col(self.slot)[rows] {
            if let Some(count) = by_label
                .get_mut(label as usize)
                .filter(|_| label as usize as f64 == label)
            {
                *count += 1.0;
            }
        }
        Matrix::vector(self.labels.len(), |k| by_label[self.labels[k]])
    }

    /// Adds the cross-products of the atoms less their `origins`, from their `counts` in so many `rows`.
    /// They are whole numbers, and so the same in any order of summing.
    pub fn add_products(
        &self,
        products: &mut Matrix,
        origins: &[f64],
        counts: &[f64],
        rows: usize,
    ) {
        let first = self.atoms.start;
        let origins = &origins[self.atoms.clone()];
        for j in 0..counts.len() {
            for i in 0..counts.len() {
                let both = if self.labels[i] == self.labels[j] {
                    counts[i]
                } else {
                    0.0
                };
                products[(first + i, first + j)] +=
                    both - origins[i] * counts[j] - origins[j] * counts[i]
                        + origins[i] * origins[j] * rows as f64;
            }
        }
    }
}
