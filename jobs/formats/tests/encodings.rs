//! Encodings: marked, named and guessed.

use encoding_rs::{Encoding, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use super::*;
use crate::formats::{decode_text, is_known_encoding};

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

#[test]
fn marks_and_utf16_need_no_option() {
    let text = "a\tb\r\nZoë\t🙂\r\n";
    let marked = "\u{feff}a\tb\r\nZoë\t🙂\r\n";
    for bytes in [
        marked.into(),
        utf16(marked, u16::to_le_bytes),
        utf16(marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
    ] {
        assert_eq!(load(&bytes, "t.csv").table(), "a|b / Zoë|🙂");
        assert_eq!(decode_text(&bytes).unwrap(), text);
        assert_survives_mutation(&bytes, "t.csv", &ReadOptions::default(), 100);
    }
}

#[test]
fn a_code_page_is_guessed_from_the_whole_file() {
    for (encoding, word) in [
        (WINDOWS_1252, "Zoë"),
        (WINDOWS_1251, "Москва и область"),
        (SHIFT_JIS, "東京都の表とデータ"),
    ] {
        let text = format!("id,name\n{}2,{word}\n", "1,plain\n".repeat(700));
        let (bytes, ..) = encoding.encode(&text);

        let loaded = load(&bytes, "t.csv");
        assert_eq!(loaded.rows[700][1], word);
        assert_eq!(
            loaded.survey.guesses["encoding"],
            encoding.name().to_lowercase()
        );
        assert!(loaded.warns_of("`encoding`"));
        assert_eq!(decode_text(&bytes).unwrap(), text);
    }
}

#[test]
fn text_round_trips_through_a_named_encoding() {
    let cases: [(&Encoding, &[&str]); 2] = [
        (WINDOWS_1252, &["é", "€", "x"]),
        (SHIFT_JIS, &["表", "ポ", "x"]),
    ];
    for mut rng in seeded(100) {
        let (encoding, parts) = *cases.choose(&mut rng).unwrap();
        let rows: Vec<String> = (0..8)
            .map(|row| format!("{row}|{}", random_text(&mut rng, parts, 9)))
            .collect();
        let options = ReadOptions {
            encoding: Some(encoding.name().into()),
            ..ReadOptions::default()
        };
        let text = format!("a|b\n{}", rows.join("\n"));
        let (bytes, ..) = encoding.encode(&text);

        let loaded = load_with(bytes, "t.csv", &options).unwrap();
        assert_eq!(loaded.table(), format!("a|b / {}", rows.join(" / ")));
    }
}

#[test]
fn bad_bytes_cost_only_their_row() {
    assert_eq!(
        load(b"a,b\n1,Zo\xc3\xab\n2,Zo\xeb\n", "t.csv").table(),
        "a|b / 1|Zoë / !2,Zo\\xEB"
    );
    assert_eq!(
        load(b"a,b\n1,\xc3\xa9\xc3\xa8\xeb\n", "t.csv").table(),
        "a|b / !1,éè\\xEB"
    );

    let greek = ReadOptions {
        encoding: Some("cp1253".into()),
        ..ReadOptions::default()
    };
    assert_eq!(
        load_with(b"a,b\n1,\xaa\xe1\n2,\xe1\n", "t.csv", &greek)
            .unwrap()
            .table(),
        "a|b / !1,\\xAAα / 2|α"
    );

    let lone_surrogate = [
        utf16("\u{feff}a,b\n1,", u16::to_le_bytes),
        vec![0x0a, 0xd8],
        utf16("\n2,y", u16::to_le_bytes),
    ];
    assert_eq!(
        load(lone_surrogate.concat(), "t.csv").table(),
        "a|b / !1,\\x0A\\xD8 / 2|y"
    );
}

#[test]
fn knows_common_spellings() {
    for label in [
        "cp1252",
        "latin-1",
        "utf-8-sig",
        "UTF_16_LE",
        "cp932",
        "Shift-JIS",
        "mac_roman",
        "iso8859_15",
    ] {
        assert!(is_known_encoding(label), "{label}");
    }
    assert!(!is_known_encoding("klingon") && !is_known_encoding("iso-2022-kr"));
}
