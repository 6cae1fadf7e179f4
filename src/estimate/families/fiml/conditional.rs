//! FIML given the coefficients of one equation's endogenous regressors.

use super::likelihood::Likelihood;
use super::search::limited_information;
use crate::estimate::group::Member;
use crate::estimate::search::Exploration;
use crate::estimate::{EquationGroup, EquationSample, Failure};
use crate::numeric::Matrix;
use crate::numeric::minima::Minima;
use crate::numeric::newton::{Expansion, Objective, minimise};

/// This runs once for each world of a calibration, so it can afford a wide search.
const EXPLORATION: Exploration = Exploration {
    fewest: 24,
    most: 128,
    reaches: &[0.0, 0.3],
};

/// Every coefficient of a complete system without restrictions across equations, where one
/// equation's residual has these weights on V.
pub fn given(equation: EquationSample, weights: &[f64]) -> Result<Matrix, Failure> {
    let all: Vec<usize> = (0..equation.factored.model.equations.len()).collect();
    let group = EquationGroup::new(equation.factored, &all)?;
    let likelihood = Likelihood::new(group.instrumented()?)?;
    let held = Held {
        likelihood: &likelihood,
        member: group.members[equation.index],
    };
    let descend = |mut start: Matrix| {
        held.member.set_own(&mut start, &equation.point(weights));
        minimise(&held, start)
    };
    let mut peaks = Minima::default();
    peaks.record(limited_information(&likelihood, None).and_then(descend));
    EXPLORATION.run(&group, &mut peaks, descend);
    let point = group.normalised(peaks.lowest.ok_or(Failure::NoConvergence)?.point);
    Ok(group
        .estimate_without_errors(&point, Failure::Singular)?
        .coefficients)
}

/// The likelihood with one member's weights on V kept where they are.
struct Held<'l, 'g, 'a> {
    likelihood: &'l Likelihood<'g, 'a>,
    member: Member<'a>,
}

impl Objective for Held<'_, '_, '_> {
    fn value(&self, point: &Matrix) -> Option<f64> {
        self.likelihood.value(point)
    }

    fn expand(&self, point: &Matrix) -> Option<Expansion> {
        let mut expansion = self.likelihood.expand(point)?;
        for (_, a) in self
            .member
            .coordinates()
            .skip(self.member.equation.included)
        {
            expansion.hold(a);
        }
        Some(expansion)
    }
}
