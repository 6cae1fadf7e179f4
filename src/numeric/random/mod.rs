//! Random streams with a fixed, portable definition. Changing anything here changes the samples
//! that a seed gives, which released versions promise not to do.
//!
//! A [`Key`] is hashed from the seed, the replication and what the numbers are for. It seeds four
//! SFC64 generators (Doty-Humphrey), read in turn. Each 64-bit word becomes one normal draw.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod ziggurat;

use std::convert::Infallible;

use ziggurat::ZIGGURAT;

const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// The output function of SplitMix64 (Steele, Lea and Flood 2014), a bijection that mixes well.
#[inline]
fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// The next word of the SplitMix64 sequence at `state`.
#[inline]
fn split_mix(state: &mut u64) -> u64 {
    *state = state.wrapping_add(GOLDEN_GAMMA);
    mix(*state)
}

/// The name of a random stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Key {
    hash: u64,
}

impl Key {
    pub fn new(seed: u64, replication: u64) -> Self {
        Self { hash: 0 }.child(seed).child(replication)
    }

    /// A stream unrelated to this one and to its other children.
    #[inline]
    pub fn child(self, index: u64) -> Self {
        Self { hash: mix(self.hash ^ mix(index.wrapping_add(GOLDEN_GAMMA))).wrapping_add(GOLDEN_GAMMA) }
    }

    /// The child index of a name, so that adding a variable leaves the others' draws alone.
    pub fn label(name: &str) -> u64 {
        name.bytes().fold(Self { hash: 0 }, |key, byte| key.child(byte.into())).hash
    }

    /// The stream's first standard normal draws. A longer slice starts with the same ones.
    pub fn fill_normal(self, out: &mut [f64]) {
        #[cfg(target_arch = "x86_64")]
        if avx2::fill_normal(self.generator(), &ZIGGURAT, out) {
            return;
        }
        self.fill_normal_portably(out);
    }

    /// The same draws as [`Self::fill_normal`], without vector instructions.
    pub fn fill_normal_portably(self, out: &mut [f64]) {
        let mut generator = self.generator();
        let ziggurat = &*ZIGGURAT;
        for chunk in out.chunks_mut(4) {
            for (out, word) in chunk.iter_mut().zip(generator.step()) {
                *out = ziggurat.normal(word);
            }
        }
    }

    /// The stream's words, for rand_distr.
    #[inline]
    pub fn generator(self) -> Generator {
        let mut state = self.hash;
        let mut words = || [(); 4].map(|()| split_mix(&mut state));
        Generator { a: words(), b: words(), c: words(), counter: 1, ready: [0; 4], used: 4 }
    }
}

/// Four SFC64 generators in step.
pub struct Generator {
    a: [u64; 4],
    b: [u64; 4],
    c: [u64; 4],
    counter: u64,
    ready: [u64; 4],
    used: usize,
}

impl Generator {
    #[inline]
    fn step(&mut self) -> [u64; 4] {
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
        for chunk in out.chunks_mut(64) {
            let word = self.word();
            for (bit, sign) in chunk.iter_mut().enumerate() {
                *sign = f64::from_bits(1f64.to_bits() | (word >> bit) << 63);
            }
        }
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

#[cfg(test)]
mod tests;
