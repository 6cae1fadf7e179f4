use proptest::prelude::*;

use super::journal::Journal;
use super::json::FORMAT_VERSION;
use super::*;
use crate::store::block::Block;

fn records(journal: &Journal) -> Vec<Vec<u8>> {
    let mut found = Vec::new();
    journal
        .recover(|record| found.push(record.to_vec()))
        .unwrap();
    found
}

proptest! {
    #![proptest_config(crate::testing::seeded(400))]

    #[test]
    fn a_damaged_journal_gives_a_sound_beginning_and_can_grow_again(
        written in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..60), 1..6),
        place: prop::sample::Index,
        damage: Option<std::num::NonZeroU8>,
    ) {
        let folder = tempfile::tempdir().unwrap();
        let journal = Journal { path: folder.path().join("journal"), salt: 7 };
        journal.append(&written, |record, bytes| bytes.extend(record)).unwrap();
        assert_eq!(records(&journal), written);
        let mut bytes = std::fs::read(&journal.path).unwrap();
        let place = place.index(bytes.len());
        match damage {
            Some(bits) => bytes[place] ^= bits.get(),
            None => bytes.truncate(place),
        }
        std::fs::write(&journal.path, bytes).unwrap();
        // Damage to the version's digit may make the file look newer, which is refused.
        prop_assume!(journal.read(|_| ()).is_ok());
        let mut kept = records(&journal);
        assert!(kept.len() < written.len() && written.starts_with(&kept));
        journal.append(&[b"new"], |record, bytes| bytes.extend(*record)).unwrap();
        kept.push(b"new".to_vec());
        assert_eq!(records(&journal), kept);
    }

    #[test]
    fn any_bytes_are_a_whole_block_or_none(
        bounds: [u8; 2],
        extra in 0usize..200,
        channels in 0usize..4,
    ) {
        let mut bytes: Vec<u8> = bounds
            .iter()
            .flat_map(|bound| u64::from(*bound % 8).to_le_bytes())
            .collect();
        bytes.resize(16 + extra / 8 * 8 + extra % 2, 0xff);
        assert!(
            Block::decode(&bytes, channels)
                .is_none_or(|block| block.values.len() == channels * block.range.len())
        );
    }

    #[test]
    fn a_block_keeps_its_values_and_its_reasons(
        start in 0usize..1000,
        values in prop::collection::vec(-1e9..1e9, 1..20),
        reasons in prop::collection::btree_set(".{0,12}", 0..4),
    ) {
        let block = Block { range: start..start + values.len(), values, reasons };
        let mut bytes = Vec::new();
        block.encode(&mut bytes);
        let read = Block::decode(&bytes, 1).unwrap();
        assert_eq!(read.range, block.range);
        assert_eq!(read.values, block.values);
        assert_eq!(read.reasons, block.reasons);
    }

    #[test]
    fn shards_split_every_cell_evenly(
        count in 1usize..40,
        cell in 0usize..50,
        replications in 1usize..1000,
    ) {
        let mut ranges: Vec<_> = (1..=count)
            .map(|number| Shard { number, count }.range(cell, replications))
            .collect();
        assert!(
            ranges
                .iter()
                .all(|range| range.len().abs_diff(replications / count) <= 1)
        );
        ranges.sort_by_key(|range| (range.start, range.end));
        assert!(ranges.into_iter().flatten().eq(0..replications));
    }
}

#[test]
fn another_runs_records_are_not_read_and_a_newer_format_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("journal");
    Journal {
        path: path.clone(),
        salt: 1,
    }
    .append(&[b"x"], |record, bytes| bytes.extend(*record))
    .unwrap();
    assert!(
        records(&Journal {
            path: path.clone(),
            salt: 2
        })
        .is_empty()
    );
    std::fs::write(&path, "simeq journal 2\n").unwrap();
    assert!(
        Journal { path, salt: 1 }
            .read(|_| ())
            .unwrap_err()
            .message()
            .contains("format version 2")
    );
}

/// A crash while the staged files are being moved leaves the rest for the next command to move.
#[test]
fn a_publication_that_was_cut_short_is_completed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path();
    let stamp = Stamp {
        format_version: FORMAT_VERSION,
        program: "simeq".into(),
        kind: ResultKind::Run,
        files: vec!["a.csv".into(), "b.csv".into()],
    };
    write_atomically(
        &path.join("simeq-staging").join(MANIFEST),
        &serde_json::to_vec(&stamp).unwrap(),
    )
    .unwrap();
    std::fs::write(path.join("a.csv"), "a").unwrap();
    std::fs::write(path.join("simeq-staging/b.csv"), "b").unwrap();
    assert!(
        Folder::open(path, &["a.csv", "b.csv"])
            .unwrap()
            .stamp
            .is_some()
    );
    assert_eq!(std::fs::read_to_string(path.join("b.csv")).unwrap(), "b");
    assert_eq!(std::fs::read_dir(path).unwrap().count(), 3);
}
