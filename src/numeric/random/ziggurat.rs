//! Normal draws by McFarland's (2016) ziggurat, whose layers lie wholly under the density.
//!
//! The half-normal density is cut into 1024 parts of equal area. All but a few are rectangles, so
//! that a draw is one table look-up and one product. The rest is the tail and the slivers between
//! the rectangles and the curve, which are sampled by rejection. Only libm's portable functions
//! are used, so the tables and the draws are the same on every machine.

use std::f64::consts::{FRAC_PI_2, SQRT_2};
use std::sync::LazyLock;

use super::generator::split_mix;

/// Newton's method for a layer's edge ends at a step this short; the next would be rounding.
/// Samples depend on this value.
const SOLVED: f64 = 1e-12;
/// Far more than the rounding of a point's height in a sliver, so that a point which is judged by
/// the chord would be judged the same by the curve.
const BULGE_MARGIN: f64 = 1e-9;

pub const PARTS: usize = 1024;

pub static ZIGGURAT: LazyLock<Ziggurat> = LazyLock::new(Ziggurat::new);

pub struct Ziggurat {
    /// Each rectangle's half-width, from the bottom up; NaN for the parts that are no rectangle.
    pub widths: [f64; PARTS],
    /// The running total of the areas of the tail and of the sliver above each rectangle, as a
    /// share of them all.
    leftovers: Vec<f64>,
    /// The first of those regions that reaches into each of `PARTS` equal slices of their total.
    guide: Vec<u16>,
    slivers: Vec<Sliver>,
}

/// What lies under the curve between two of its points, above the lower and beside the higher.
struct Sliver {
    left: f64,
    right: f64,
    bottom: f64,
    top: f64,
    /// The curve is no further from its chord than this share of the height.
    bulge: f64,
}

fn density(x: f64) -> f64 {
    libm::exp(-0.5 * x * x)
}

fn area_beyond(x: f64) -> f64 {
    FRAC_PI_2.sqrt() * libm::erfc(x / SQRT_2)
}

impl Ziggurat {
    fn new() -> Self {
        let area = area_beyond(0.0) / PARTS as f64;
        let mut widths = [f64::NAN; PARTS];
        let mut leftovers = Vec::new();
        // Where each rectangle touches the curve, and last the curve's top.
        let mut corners = Vec::new();
        let mut x = 3.0;
        let mut floor = 0.0;
        while let Some(width) = next_width(x, floor, area) {
            // What lies under the curve up to this rectangle's top, less the rectangles.
            let layer = leftovers.len();
            x = width;
            floor = density(width);
            widths[layer] = width;
            corners.push(x);
            leftovers.push(area_beyond(x) + x * floor - (layer + 1) as f64 * area);
        }
        let total = (PARTS - leftovers.len()) as f64 * area;
        leftovers.push(total);
        corners.push(0.0);
        for running in leftovers.iter_mut() {
            *running /= total;
        }
        let first = |slice| {
            leftovers.partition_point(|running| *running < slice as f64 / PARTS as f64) as u16
        };
        Self {
            widths,
            guide: (0..PARTS).map(first).collect(),
            leftovers,
            slivers: corners
                .windows(2)
                .map(|ends| Sliver::new(ends[1], ends[0]))
                .collect(),
        }
    }

    /// The draw that a word stands for: its low ten bits pick the part, and its high 52 the place.
    #[inline]
    pub fn normal(&self, word: u64) -> f64 {
        let place = f64::from_bits(word >> 12 | 2f64.to_bits()) - 3.0;
        let draw = self.widths[word as usize % PARTS] * place;
        if draw.is_nan() {
            self.leftover(word)
        } else {
            draw
        }
    }

    /// A draw from the tail or a sliver, made from a sequence that the word itself seeds.
    #[cold]
    pub fn leftover(&self, word: u64) -> f64 {
        let mut state = word;
        let mut uniform = || ((split_mix(&mut state) >> 12) as f64 + 0.5) / (1u64 << 52) as f64;
        let target = uniform();
        let mut region = usize::from(self.guide[(target * PARTS as f64) as usize]);
        while self.leftovers[region] < target {
            region += 1;
        }
        let size = if region == 0 {
            // Marsaglia's (1964) method for the tail.
            loop {
                let excess = -libm::log(uniform()) / self.widths[0];
                if -2.0 * libm::log(uniform()) > excess * excess {
                    break self.widths[0] + excess;
                }
            }
        } else {
            self.slivers[region - 1].draw(uniform)
        };
        if word >> 63 == 0 { -size } else { size }
    }
}

impl Sliver {
    /// A function is within h² max|f''| / 8 of a chord of width h, and here f'' = (x² − 1) f.
    fn new(left: f64, right: f64) -> Self {
        let bottom = density(right);
        let top = density(left);
        let curvature = top * f64::max(1.0 - left * left, right * right - 1.0);
        let width = right - left;
        Self {
            left,
            right,
            bottom,
            top,
            bulge: width * width * curvature / 8.0 / (top - bottom) + BULGE_MARGIN,
        }
    }

    /// By rejection from the box around it.
    #[inline]
    fn draw(&self, mut uniform: impl FnMut() -> f64) -> f64 {
        loop {
            let mut across = uniform();
            let mut up = uniform();
            // Beyond 1 the curve lies under its chord, so a point above that is folded below it.
            if self.left >= 1.0 && across + up > 1.0 {
                across = 1.0 - across;
                up = 1.0 - up;
            }
            let x = self.left + (self.right - self.left) * across;
            let above_chord = across + up - 1.0;
            // Short of 1 the curve lies over its chord.
            let is_under_curve = if above_chord.abs() > self.bulge {
                above_chord < 0.0
            } else {
                self.right <= 1.0 && above_chord < 0.0
                    || self.bottom + (self.top - self.bottom) * up < density(x)
            };
            if is_under_curve {
                return x;
            }
        }
    }
}

/// The widest rectangle of this area that stands on `floor` and touches the curve, by Newton's
/// method from `x`. `None` when the space above `floor` holds no such rectangle.
fn next_width(mut x: f64, floor: f64, area: f64) -> Option<f64> {
    for _ in 0..50 {
        let height = density(x);
        let slope = height * (1.0 - x * x) - floor;
        let step = (x * (height - floor) - area) / slope;
        x -= step;
        if slope >= 0.0 || x <= 0.0 {
            return None;
        }
        if step.abs() < SOLVED {
            return Some(x);
        }
    }
    None
}
