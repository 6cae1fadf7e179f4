//! The number of independent dummies of some effects.

use super::dummies::{Dummies, finest};
use super::levels::Levels;
use crate::numeric::Matrix;

#[derive(Clone, Copy)]
pub struct Rank {
    pub value: usize,
    /// Otherwise the value may be too high.
    pub is_exact: bool,
}

/// Two effects have one dependence in each set of levels that their rows connect (Abowd, Creecy and
/// Kramarz 2002). More than two need a factorisation. Where that is too large, each loses only the
/// most dependences that it has with any one effect before it.
pub fn rank(effects: &[Levels]) -> Rank {
    let effects = finest(effects);
    if effects.len() > 2
        && let Some(reduced) =
            Dummies::new(&effects, Matrix::filled(effects[0].rows(), 1.0)).reduced()
    {
        return Rank {
            value: effects[0].count + reduced.rank(),
            is_exact: true,
        };
    }
    let mut value = 0;
    for (place, levels) in effects.iter().enumerate() {
        let dependences = effects[..place]
            .iter()
            .map(|earlier| connected_sets(earlier, levels))
            .max();
        value += levels.count - dependences.unwrap_or(0);
    }
    Rank {
        value,
        is_exact: effects.len() <= 2,
    }
}

fn connected_sets(first: &Levels, second: &Levels) -> usize {
    // The first effect's levels, and then the second's. Each points towards the leader of its set.
    let mut towards: Vec<usize> = (0..first.count + second.count).collect();
    let mut sets = towards.len();
    for row in 0..first.rows() {
        let a = leader(&mut towards, first.of(row));
        let b = leader(&mut towards, first.count + second.of(row));
        if a != b {
            towards[a.max(b)] = a.min(b);
            sets -= 1;
        }
    }
    sets
}

/// It halves the path that it follows.
fn leader(towards: &mut [usize], mut level: usize) -> usize {
    while towards[level] != level {
        towards[level] = towards[towards[level]];
        level = towards[level];
    }
    level
}
