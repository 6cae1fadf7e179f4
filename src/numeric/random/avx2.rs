//! The four generators and the ziggurat's rectangles in AVX2 registers.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::{must_cast, must_cast_ref};

use super::generator::Generator;
use super::ziggurat::{PARTS, Ziggurat};

/// Two steps of the generators: first the bits of their words, and then the draws.
type Eight = [f64; 8];

/// The words are made this many [`Eight`]s before their draws. Reading a table's index back from
/// memory is cheaper than taking it out of a vector, once the word has arrived there.
const AHEAD: usize = 3;

/// Fills `out` from the stream with this seed and returns true, or returns false on a CPU without
/// AVX2.
#[inline]
pub fn fill_normal(seed: u64, ziggurat: &Ziggurat, out: &mut [f64]) -> bool {
    let available = is_x86_feature_detected!("avx2");
    if available {
        // SAFETY: `fill` is safe code but for needing AVX2, which was just detected.
        unsafe { fill(seed, ziggurat, out) };
    }
    available
}

#[target_feature(enable = "avx2")]
fn fill(seed: u64, ziggurat: &Ziggurat, out: &mut [f64]) {
    let mut generator = VectorGenerator::new(&Generator::new(seed));
    let (whole, rest) = out.as_chunks_mut::<8>();
    let lead = AHEAD.min(whole.len());
    for eight in &mut whole[..lead] {
        *eight = generator.words();
    }
    for i in AHEAD..whole.len() {
        whole[i] = generator.words();
        to_draws(ziggurat, &mut whole[i - AHEAD]);
    }
    for eight in whole.iter_mut().rev().take(lead) {
        to_draws(ziggurat, eight);
    }
    if !rest.is_empty() {
        let mut last = generator.words();
        to_draws(ziggurat, &mut last);
        rest.copy_from_slice(&last[..rest.len()]);
    }
}

/// A [`Generator`] in registers.
struct VectorGenerator {
    a: __m256i,
    b: __m256i,
    c: __m256i,
    counter: __m256i,
}

impl VectorGenerator {
    #[target_feature(enable = "avx2")]
    #[inline]
    fn new(generator: &Generator) -> Self {
        Self {
            a: must_cast(generator.a),
            b: must_cast(generator.b),
            c: must_cast(generator.c),
            counter: must_cast([generator.counter; 4]),
        }
    }

    #[target_feature(enable = "avx2")]
    #[inline]
    fn step(&mut self) -> __m256i {
        // A rotation by 24 bits moves whole bytes.
        let low = 0x0403_0201_0007_0605;
        let high = 0x0c0b_0a09_080f_0e0d;
        let rotation = _mm256_set_epi64x(high, low, high, low);
        let Self { a, b, c, counter } = *self;
        let words = _mm256_add_epi64(_mm256_add_epi64(a, counter), b);
        self.a = _mm256_xor_si256(b, _mm256_srli_epi64::<11>(b));
        self.b = _mm256_add_epi64(c, _mm256_slli_epi64::<3>(c));
        self.c = _mm256_add_epi64(_mm256_shuffle_epi8(c, rotation), words);
        self.counter = _mm256_add_epi64(counter, _mm256_set1_epi64x(1));
        words
    }

    #[target_feature(enable = "avx2")]
    #[inline]
    fn words(&mut self) -> Eight {
        must_cast([self.step(), self.step()])
    }
}

/// Replaces words by their draws.
#[target_feature(enable = "avx2")]
#[inline]
fn to_draws(ziggurat: &Ziggurat, eight: &mut Eight) {
    let words: &[[u64; 4]; 2] = must_cast_ref(eight);
    let first = in_rectangles(ziggurat, &words[0]);
    let second = in_rectangles(ziggurat, &words[1]);
    if undefined(first, second) == 0 {
        *eight = must_cast([first, second]);
    } else {
        mend(ziggurat, eight, first, second);
    }
}

/// NaN for a word that misses the rectangles.
#[target_feature(enable = "avx2")]
#[inline]
fn in_rectangles(ziggurat: &Ziggurat, words: &[u64; 4]) -> __m256d {
    let width = |lane: usize| ziggurat.widths[words[lane] as usize % PARTS];
    let widths = _mm256_set_pd(width(3), width(2), width(1), width(0));
    let high_bits = _mm256_srli_epi64::<12>(must_cast(*words));
    let bits = _mm256_or_si256(high_bits, must_cast([2f64; 4]));
    _mm256_mul_pd(widths, _mm256_sub_pd(must_cast(bits), _mm256_set1_pd(3.0)))
}

/// A bit for each lane in which either vector is NaN.
#[target_feature(enable = "avx2")]
#[inline]
fn undefined(x: __m256d, y: __m256d) -> i32 {
    _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_UNORD_Q>(x, y))
}

/// Replaces words by these draws, and by others where they missed the rectangles.
#[target_feature(enable = "avx2")]
#[inline]
fn mend(ziggurat: &Ziggurat, eight: &mut Eight, first: __m256d, second: __m256d) {
    let words = std::mem::replace(eight, must_cast([first, second]));
    let mut missed = undefined(first, first) | undefined(second, second) << 4;
    while missed != 0 {
        let lane = missed.trailing_zeros() as usize;
        eight[lane] = ziggurat.leftover(words[lane].to_bits());
        missed &= missed - 1;
    }
}
