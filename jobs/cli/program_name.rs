//! Which of the four programs a file's name stands for.

use std::ffi::OsStr;
use std::path::Path;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ProgramName {
    Bronze,
    Silver,
    Gold,
    Medallion,
}

impl ProgramName {
    /// Links are not followed: the link's own name is the one that counts.
    pub fn from_argv0(argv0: &OsStr) -> ProgramName {
        match Path::new(argv0).file_name().and_then(OsStr::to_str) {
            Some("bronze") => ProgramName::Bronze,
            Some("silver") => ProgramName::Silver,
            Some("gold") => ProgramName::Gold,
            _ => ProgramName::Medallion,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::ffi::OsStrExt;

    use super::*;

    #[test]
    fn only_the_exact_file_name_of_a_job_chooses_it() {
        let cases: [(&[u8], ProgramName); 11] = [
            (b"bronze", ProgramName::Bronze),
            (b"./silver", ProgramName::Silver),
            (b"/usr/local/bin/gold", ProgramName::Gold),
            (b"/caf\xe9/gold", ProgramName::Gold),
            (b"medallion", ProgramName::Medallion),
            (b"/opt/gold/medallion", ProgramName::Medallion),
            (b"Bronze", ProgramName::Medallion),
            (b"silver.old", ProgramName::Medallion),
            (b"audit", ProgramName::Medallion),
            (b"gold\xff", ProgramName::Medallion),
            (b"", ProgramName::Medallion),
        ];
        for (argv0, expected) in cases {
            let argv0 = OsStr::from_bytes(argv0);
            assert_eq!(ProgramName::from_argv0(argv0), expected, "{argv0:?}");
        }
    }
}
