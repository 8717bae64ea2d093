//! Where the repository, the programs and the public data are, and how the tests were asked to run.

use std::io::Write;
use std::path::{Path, PathBuf};

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The public files beside the checkout. Without them a test is skipped, loudly, or under CI
/// fails.
pub fn shared() -> Option<PathBuf> {
    let folder = repository().parent().unwrap().join("shared");
    if folder.join("expected").is_dir() {
        return Some(folder);
    }

    assert!(
        std::env::var("CI").as_deref() != Ok("true"),
        "CI needs the public test data in {}",
        folder.display()
    );

    // Straight to stderr, as the test runner hides what a passing test prints.
    let line = format!(
        "SKIPPED {}: {} is absent\n",
        std::thread::current().name().unwrap(),
        folder.display()
    );
    std::io::stderr().write_all(line.as_bytes()).unwrap();
    None
}

/// The long form of the crash tests, as `tests/run.sh --long` runs it.
pub fn is_long() -> bool {
    std::env::var_os("MEDALLION_TEST_LONG").is_some()
}

/// Whether tests rewrite the answers that are kept in files.
pub fn updates_answers() -> bool {
    std::env::var_os("UPDATE_ANSWERS").is_some()
}

pub fn program(name: &str) -> PathBuf {
    let built = Path::new(env!("CARGO_BIN_EXE_medallion")).parent().unwrap();
    std::env::var_os("MEDALLION_TEST_BIN")
        .map_or(built.into(), PathBuf::from)
        .join(name)
}
