//! A program that has ended, and assertions on what it said.

use std::process::Child;

use serde_json::Value;

use super::answers::items;

#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn of(child: Child) -> Ran {
        let output = child.wait_with_output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Ran {
            code: output.status.code().unwrap_or(-1),
            out: text(&output.stdout),
            err: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Ran {
        assert_eq!(self.code, code, "\n{}\n{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn says(self, words: &[&str]) -> Ran {
        for word in words {
            assert!(
                self.out.contains(word) || self.err.contains(word),
                "no {word:?} in:\n{}\n{}",
                self.out,
                self.err
            );
        }
        self
    }

    /// One table's part of a `--json` summary.
    #[track_caller]
    pub fn table(&self, name: &str) -> Value {
        let tables = self.tables();
        let found = tables.iter().find(|table| table["table"] == name);
        found
            .unwrap_or_else(|| panic!("no {name} in {}", self.out))
            .clone()
    }

    /// Every table's part of a `--json` summary.
    #[track_caller]
    pub fn tables(&self) -> Vec<Value> {
        let summary: Value = serde_json::from_str(&self.out).unwrap();
        items(&summary["tables"]).to_vec()
    }

    /// How many times stdout has these words.
    pub fn times_said(&self, words: &str) -> usize {
        self.out.matches(words).count()
    }
}
