//! Random streams with a fixed, portable definition. Changing anything here changes the samples
//! that a seed gives, which released versions promise not to do.
//!
//! A [`Key`] is hashed from the seed, the replication and what the numbers are for. It seeds four
//! SFC64 generators (Doty-Humphrey), read in turn. Each 64-bit word becomes one normal draw.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod generator;
mod ziggurat;

pub use generator::Generator;
use generator::{GOLDEN_GAMMA, mix};
use ziggurat::ZIGGURAT;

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
        Self {
            hash: mix(self.hash ^ mix(index.wrapping_add(GOLDEN_GAMMA))).wrapping_add(GOLDEN_GAMMA),
        }
    }

    /// The child index of a name, so that adding a variable leaves the others' draws alone.
    pub fn label(name: &str) -> u64 {
        name.bytes()
            .fold(Self { hash: 0 }, |key, byte| key.child(byte.into()))
            .hash
    }

    /// The stream's first standard normal draws. A longer slice starts with the same ones.
    pub fn fill_normal(self, out: &mut [f64]) {
        #[cfg(target_arch = "x86_64")]
        if avx2::fill_normal(self.hash, &ZIGGURAT, out) {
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
        Generator::new(self.hash)
    }
}

#[cfg(test)]
mod tests;
