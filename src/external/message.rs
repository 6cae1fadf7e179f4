//! The binary messages that go to the bridges in Python and R, and come back.
//!
//! A message starts with two 32-bit integers: the bytes of its words, and the count of its numbers.
//! The words are UTF-8, each ended by a zero byte. They make fields: a name, the number of values,
//! and the values. The numbers are 64-bit floats. Both ends are on one machine, and use its byte
//! order.

use std::io::{self, Read};

use indexmap::IndexMap;

#[derive(Debug, Default, PartialEq)]
pub struct Message {
    fields: IndexMap<String, Vec<String>>,
    pub numbers: Vec<f64>,
}

impl Message {
    pub fn set(&mut self, name: &str, values: impl IntoIterator<Item = impl ToString>) {
        let words = values.into_iter().map(|value| value.to_string());
        self.fields.insert(name.to_owned(), words.collect());
    }

    /// A field's values; none if it is absent.
    pub fn field(&self, name: &str) -> &[String] {
        self.fields.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut words = Vec::new();
        for (name, values) in &self.fields {
            for word in [name, &values.len().to_string()].into_iter().chain(values) {
                words.extend(word.replace('\0', "\u{fffd}").bytes());
                words.push(0);
            }
        }
        let sizes = [words.len() as u32, self.numbers.len() as u32];
        [
            bytemuck::cast_slice(&sizes),
            &words[..],
            bytemuck::cast_slice(&self.numbers),
        ]
        .concat()
    }

    pub fn read(source: &mut impl Read) -> io::Result<Self> {
        let mut sizes = [0u32; 2];
        source.read_exact(bytemuck::cast_slice_mut(&mut sizes))?;
        let [word_bytes, count] = sizes.map(u64::from);
        let words = read_bytes(source, word_bytes)?;
        let numbers = read_bytes(source, 8 * count)?;
        let fields = fields(&String::from_utf8_lossy(&words));
        Ok(Self {
            fields: fields.ok_or(io::ErrorKind::InvalidData)?,
            numbers: bytemuck::pod_collect_to_vec(&numbers),
        })
    }
}

/// Takes memory only as the bytes arrive, since a garbled length may be anything.
fn read_bytes(source: &mut impl Read, length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(length).read_to_end(&mut bytes)? as u64 != length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(bytes)
}

fn fields(text: &str) -> Option<IndexMap<String, Vec<String>>> {
    let mut fields = IndexMap::new();
    let mut words = text.split_terminator('\0').map(str::to_owned);
    while let Some(name) = words.next() {
        let count = words.next()?.parse().ok()?;
        let values: Vec<String> = words.by_ref().take(count).collect();
        if values.len() < count {
            return None;
        }
        fields.insert(name, values);
    }
    Some(fields)
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;

    use super::Message;

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn a_message_is_read_back_whole_or_not_at_all(
            fields in btree_map("[^\\x00]{0,6}", vec("[^\\x00]{0,6}", 0..4), 0..4),
            numbers in vec(-1e300..1e300, 0..9),
            place: prop::sample::Index,
            damage: u8,
        ) {
            let mut message = Message::default();
            for (name, values) in &fields {
                message.set(name, values);
            }
            message.numbers = numbers;
            let mut bytes = message.encode();
            assert_eq!(Message::read(&mut &bytes[..]).unwrap(), message);

            let place = place.index(bytes.len());
            assert!(Message::read(&mut &bytes[..place]).is_err());
            bytes[place] = damage;
            let garbled = Message::read(&mut &bytes[..]);
            assert!(!garbled.is_ok_and(|read| 8 * read.numbers.len() > bytes.len()));
        }
    }
}
