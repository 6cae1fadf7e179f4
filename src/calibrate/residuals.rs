//! The columns of residuals that the worlds need, each stored once.

use super::names::fresh;
use super::replica::{Replica, ResidualColumn};
use super::world::World;
use crate::numeric::Matrix;

/// Residuals that differ by less than this share of their length differ by rounding.
const SAME: f64 = 1e-9;

#[derive(Default)]
pub struct ResidualColumns {
    pub columns: Vec<ResidualColumn>,
    /// For each relation, the name of its column in each world.
    pub names: Vec<Vec<String>>,
}

impl ResidualColumns {
    pub fn new(replica: &Replica, worlds: &[World]) -> Self {
        let mut stored = Self::default();
        let mut taken = replica.names.clone();
        for (j, relation) in replica.relations.iter().enumerate() {
            let first = stored.columns.len();
            let mut names = Vec::new();
            for (number, world) in (1..).zip(worlds) {
                let values = &world.relations[j].residuals;
                if let Some(known) = stored.columns[first..]
                    .iter()
                    .find(|known| is_same(&known.values, values))
                {
                    names.push(known.name.clone());
                    continue;
                }
                let suffix = if number == 1 {
                    String::new()
                } else {
                    format!("_{number}")
                };
                let name = fresh(&format!("residual_{}{suffix}", relation.name), &mut taken);
                names.push(name.clone());
                stored.columns.push(ResidualColumn {
                    name,
                    values: values.clone(),
                });
            }
            stored.names.push(names);
        }
        stored
    }
}

fn is_same(first: &Matrix, second: &Matrix) -> bool {
    (first - second).norm_squared() <= SAME * SAME * first.norm_squared()
}
