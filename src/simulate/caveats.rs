//! Where a design's errors cannot be all that its file states.

use super::Simulator;
use super::errors::pair;
use crate::error::quoted_list;

impl Simulator {
    /// Warnings of stated distributions and correlations that the errors do not have.
    pub fn caveats(&self) -> Vec<String> {
        let errors = &self.design.errors;
        let name = |j: usize| &self.model.equations[j].name;
        let mut caveats = Vec::new();
        let mixed: Vec<&String> = (0..errors.laws.len()).filter(|&j| self.loses_margin(j)).map(name).collect();
        if !mixed.is_empty() {
            caveats.push(format!(
                "the errors of {} have their variance, but not their stated distribution: correlation, `cluster` and `ar` \
                 make an error a sum of draws, and only sums of normal draws keep theirs",
                quoted_list(mixed)
            ));
        }
        for i in 0..errors.laws.len() {
            for j in 0..i {
                let pair_names = format!("`{}` and `{}`", name(j), name(i));
                let (a, b) = (errors.laws[i].ar, errors.laws[j].ar);
                match errors.correlations[pair(i, j)].value.as_number() {
                    Some(stated) if stated != 0.0 && a != b => caveats.push(format!(
                        "the errors of {pair_names} have unequal `ar`, so their correlation is {:.3}; {stated} is that of their innovations",
                        errors.attenuated(stated, i, j)
                    )),
                    None if a != 0.0 || b != 0.0 => caveats.push(format!(
                        "the errors of {pair_names} are autoregressive, so a correlation that varies by row is that of their \
                         innovations; theirs is an average over past rows"
                    )),
                    _ => {}
                }
            }
        }
        caveats
    }

    /// Whether an equation's error is not distributed as its innovations are.
    fn loses_margin(&self, equation: usize) -> bool {
        let errors = &self.design.errors;
        let own = &errors.laws[equation];
        let ingredients = self.shocks.ingredients(equation);
        let is_normal = |j: &usize| errors.laws[*j].distribution.is_normal();
        if own.residual.is_some() || is_normal(&equation) && ingredients.iter().all(is_normal) {
            return false;
        }
        let is_split = errors.cluster.as_ref().is_some_and(|(_, share)| 0.0 < *share && *share < 1.0);
        let is_one_draw = matches!(ingredients[..], [only] if errors.laws[only].distribution == own.distribution);
        own.ar != 0.0 || is_split || !is_one_draw
    }
}
