use proptest::prelude::*;

use super::*;

fn read_with(bytes: &[u8], format: &Format) -> Result<Table> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("data"), bytes).unwrap();
    let wanted = [("y", false), ("größe", false), ("g", true)].map(|(name, labels)| Wanted {
        name: name.into(),
        labels,
        block: false,
    });
    Table::read(&folder.path().join("data"), &wanted, format)
}

/// The wanted columns, with missing values as `None`.
fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<Vec<Option<f64>>>> {
    let table = read_with(bytes.as_ref(), &Format::default())?;
    Ok(table
        .series
        .iter()
        .map(|series| series.values.iter().map(|value| Some(*value).filter(|v| !v.is_nan())).collect())
        .collect())
}

const CLEAN: &str = "y,note,größe,g\n1.5,a,-2,north\nNA,\"b, c\",1000.25,south\n3,,0.125,north\n";

#[test]
fn files_as_people_save_them_read_like_the_clean_one() {
    let expected = [
        vec![Some(1.5), None, Some(3.0)],
        vec![Some(-2.0), Some(1000.25), Some(0.125)],
        vec![Some(0.0), Some(1.0), Some(0.0)],
    ];
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{CLEAN}");
    let texts = [
        CLEAN.to_owned(),
        marked.clone(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\n\n,,,\n"),
        CLEAN.replace("NA", "."),
        CLEAN.replace("NA", ""),
        CLEAN.replace("1000.25", "\"1,000.25\"").replace("-2", " \u{2212}2 "),
        format!("Table 1: y, größe and g\nSource: a survey\n\n{CLEAN}"),
        "sep=;\ny;größe;g\n1,5;-2;north\n;1.000,25;south\n3;0,125;north\n".into(),
        "y\tgröße\tg\n1.5\t-2\tnorth\n\t1000.25\tsouth\n3\t0.125\tnorth".into(),
        "\"\",\"y\",\"größe\",\"g\"\n\"1\",1.5,-2,\"north\"\n\"2\",NA,1000.25,\"south\"\n\"3\",3,0.125,\"north\"\n"
            .into(),
        "\"y\" \"größe\" \"g\"\n\"1\" 1.5 -2 \"north\"\n\"2\" NA 1000.25 \"south\"\n\"3\" 3 0.125 \"north\"\n".into(),
    ];
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(read(&bytes).unwrap(), expected, "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn faults_name_their_place_and_cause() {
    for (text, parts) in [
        ("y,g\n1,a\n\nlots,b\n", &["`lots` is not a number", "line 4", "column `y`"][..]),
        ("Title\r\ny,g\r\n1,a\r\nlots,b\r\n", &["line 4"]),
        ("y;g\n1.234;a\n5.678;b\n", &["ambiguous", "line 2"]),
        ("y;g\n1,5;a\n2.5;b\n", &["another decimal mark", "line 3"]),
        ("y,g\n1,a\n2,5,b\n", &["line 3", "3 fields"]),
        ("y,g,y\n1,a,2\n", &["columns 1 and 3"]),
        ("y,g\ninf,a\n", &["`inf` is not a number"]),
        ("y,g\n", &["no rows"]),
        ("", &["empty"]),
    ] {
        let message = read(text).unwrap_err().message().to_owned();
        assert!(parts.iter().all(|part| message.contains(part)), "{text:?}: {message}");
    }
    let stated = Format { decimal: Some(DecimalMark::Comma), sheet: None };
    assert_eq!(read_with(b"y;g\n1.234;a\n", &stated).unwrap().series[0].values, [1234.0]);
}

#[test]
fn long_numeric_labels_stay_distinct() {
    assert_eq!(read("g,y\n12345678901234567890,1\n12345678901234567891,2\n").unwrap()[0], [Some(0.0), Some(1.0)]);
}

proptest! {
    #![proptest_config(crate::testing::seeded(500))]

    #[test]
    fn numbers_survive_either_decimal_mark(values in prop::collection::vec(prop::num::f64::NORMAL, 1..20)) {
        let rows: String = values.iter().map(|value| format!("{value:e};0.5\n")).collect();
        let expected: Vec<_> = values.iter().copied().map(Some).collect();
        assert_eq!(read(format!("y;x\n{rows}")).unwrap()[0], expected);
        assert_eq!(read(format!("y;x\n{}", rows.replace('.', ","))).unwrap()[0], expected);
    }

    #[test]
    fn any_bytes_give_a_table_or_an_error(start in prop::sample::select(vec!["", "y,g\n", "<stata_dta>", "PK\x03\x04", "r\x02\x01\0"]), rest in "[y1g,;.\" \t\r\n#\0é-]{0,60}") {
        match read_with(format!("{start}{rest}").as_bytes(), &Format::default()) {
            Ok(table) => assert!(table.series.iter().all(|series| series.values.len() == table.rows)),
            Err(error) => assert!(error.message().contains("(in ")),
        }
    }
}
