//! Uniform 64-bit words.

use crate::numeric::kernels::vectorised;
use std::convert::Infallible;

pub(super) const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// The output function of SplitMix64 (Steele, Lea and Flood 2014), a bijection that mixes well.
#[inline]
pub(super) fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// The next word of the SplitMix64 sequence at `state`.
#[inline]
pub(super) fn split_mix(state: &mut u64) -> u64 {
    *state = state.wrapping_add(GOLDEN_GAMMA);
    mix(*state)
}

/// Four SFC64 generators in step.
pub struct Generator {
    pub(super) a: [u64; 4],
    pub(super) b: [u64; 4],
    pub(super) c: [u64; 4],
    pub(super) counter: u64,
    pub(super) ready: [u64; 4],
    pub(super) used: usize,
}

impl Generator {
    /// Seeded by the SplitMix64 sequence from `state`.
    #[inline]
    pub(super) fn new(mut state: u64) -> Self {
        let mut words = || [(); 4].map(|()| split_mix(&mut state));
        Self {
            a: words(),
            b: words(),
            c: words(),
            counter: 1,
            ready: [0; 4],
            used: 4,
        }
    }

    #[inline]
    pub(super) fn step(&mut self) -> [u64; 4] {
        let words = std::array::from_fn(|lane| {
            let a = self.a[lane];
            let b = self.b[lane];
            let c = self.c[lane];
            let word = a.wrapping_add(b).wrapping_add(self.counter);
            self.a[lane] = b ^ (b >> 11);
            self.b[lane] = c.wrapping_add(c << 3);
            self.c[lane] = c.rotate_left(24).wrapping_add(word);
            word
        });
        self.counter += 1;
        words
    }

    #[inline]
    pub fn word(&mut self) -> u64 {
        if self.used == 4 {
            self.ready = self.step();
            self.used = 0;
        }
        self.used += 1;
        self.ready[self.used - 1]
    }

    /// Fills `out` with 1 and -1, equally likely.
    pub fn fill_signs(&mut self, out: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                for chunk in out.chunks_mut(64) {
                    let word = self.word();
                    for (bit, sign) in chunk.iter_mut().enumerate() {
                        *sign = f64::from_bits(1f64.to_bits() | (word >> bit) << 63);
                    }
                }
            },
        );
    }
}

impl rand::TryRng for Generator {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok((self.word() >> 32) as u32)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.word())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        for c in bytes.chunks_mut(8) {
            c.copy_from_slice(&self.word().to_le_bytes()[..c.len()]);
        }
        Ok(())
    }
}
