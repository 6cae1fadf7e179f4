//! The four generators and the ziggurat's rectangles in AVX2 registers.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::must_cast;

use super::generator::Generator;
use super::ziggurat::{PARTS, Ziggurat};

/// Fills `out` and returns true, or returns false on a CPU without AVX2.
#[inline]
pub fn fill_normal(generator: Generator, ziggurat: &Ziggurat, out: &mut [f64]) -> bool {
    let available = is_x86_feature_detected!("avx2");
    if available {
        // SAFETY: `fill` is safe code but for needing AVX2, which was just detected.
        unsafe { fill(&generator, ziggurat, out) };
    }
    available
}

#[target_feature(enable = "avx2")]
fn fill(generator: &Generator, ziggurat: &Ziggurat, out: &mut [f64]) {
    let [mut a, mut b, mut c]: [__m256i; 3] = must_cast([generator.a, generator.b, generator.c]);
    let mut counter = _mm256_set1_epi64x(generator.counter as i64);
    // A rotation by 24 bits moves whole bytes.
    let low = 0x0403_0201_0007_0605;
    let high = 0x0c0b_0a09_080f_0e0d;
    let rotation = _mm256_set_epi64x(high, low, high, low);
    let mut next = |out: &mut [f64; 4]| {
        let words = _mm256_add_epi64(_mm256_add_epi64(a, b), counter);
        counter = _mm256_add_epi64(counter, _mm256_set1_epi64x(1));
        a = _mm256_xor_si256(b, _mm256_srli_epi64::<11>(b));
        b = _mm256_add_epi64(c, _mm256_slli_epi64::<3>(c));
        c = _mm256_add_epi64(_mm256_shuffle_epi8(c, rotation), words);

        let lanes: [u64; 4] = must_cast(words);
        let width = |lane: usize| ziggurat.widths[lanes[lane] as usize % PARTS];
        let widths = _mm256_set_pd(width(3), width(2), width(1), width(0));
        let bits = _mm256_or_si256(_mm256_srli_epi64::<12>(words), must_cast([2f64; 4]));
        let draws = _mm256_mul_pd(widths, _mm256_sub_pd(must_cast(bits), _mm256_set1_pd(3.0)));
        *out = must_cast(draws);
        if _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_UNORD_Q>(draws, draws)) != 0 {
            mend(ziggurat, must_cast(words), out);
        }
    };
    let (whole, rest) = out.as_chunks_mut::<4>();
    whole.iter_mut().for_each(&mut next);
    if !rest.is_empty() {
        let mut last = [0.0; 4];
        next(&mut last);
        rest.copy_from_slice(&last[..rest.len()]);
    }
}

/// Redoes the draws that missed the rectangles.
#[cold]
fn mend(ziggurat: &Ziggurat, words: [u64; 4], draws: &mut [f64; 4]) {
    for (draw, word) in draws.iter_mut().zip(words) {
        *draw = ziggurat.normal(word);
    }
}
