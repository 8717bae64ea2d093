//! Which encoding text has: by its mark, by the user's word, or by the evidence of all its lines.

use std::io::{self, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use memchr::{memchr2, memrchr2};

use crate::base::error::{Error, Result};
use crate::base::text::shown;

pub fn is_known_encoding(label: &str) -> bool {
    for_label(label).is_ok()
}

/// Knows the web's labels, and the spellings of Python, Windows and SAS.
pub fn for_label(label: &str) -> Result<&'static Encoding> {
    let dashed = label.trim().to_lowercase().replace(['_', ' '], "-");
    let joined = dashed.replace('-', "");
    let alias = match joined
        .strip_prefix("cp")
        .or(joined.strip_prefix("windows"))
        .unwrap_or(&joined)
    {
        "utf8sig" | "utf8bom" | "65001" => "utf-8",
        "utf16" | "utf16le" => "utf-16le",
        "utf16be" => "utf-16be",
        "ansi" | "wlatin1" => "windows-1252",
        "latin9" => "iso-8859-15",
        "macroman" => "macintosh",
        "maccyrillic" => "x-mac-cyrillic",
        "874" => "windows-874",
        "932" | "shiftjis" => "shift_jis",
        "936" => "gbk",
        "949" | "euckr" => "euc-kr",
        "950" => "big5",
        "eucjp" => "euc-jp",
        _ => &joined,
    };
    let found = [label, &dashed, alias]
        .iter()
        .find_map(|name| Encoding::for_label_no_replacement(name.as_bytes()));
    found.ok_or_else(|| {
        Error::input(format!(
            "unknown encoding {}; set `encoding` to one such as utf-8 or windows-1252",
            shown(label)
        ))
    })
}

/// The encoding that the start of a file or the user's `label` settles, and the length of its byte-order mark.
pub fn declared(head: &[u8], label: Option<&str>) -> Result<Option<(&'static Encoding, usize)>> {
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        return Err(Error::input("the text is UTF-32; save it as UTF-8"));
    }
    let labelled = label.map(for_label).transpose()?;
    Ok(Encoding::for_bom(head).or_else(|| Some((labelled.or_else(|| unmarked_utf16(head))?, 0))))
}

/// Digits, delimiters and line ends leave every other byte zero.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    let pairs = head[..head.len().min(4096)].as_chunks::<2>().0;
    let little = pairs
        .iter()
        .filter(|pair| matches!(pair, [b'\t'..=b'~', 0]))
        .count();
    let big = pairs
        .iter()
        .filter(|pair| matches!(pair, [0, b'\t'..=b'~']))
        .count();
    let (most, least, encoding) = if little > big {
        (little, big, UTF_16LE)
    } else {
        (big, little, UTF_16BE)
    };
    (most >= 2 && most * 2 > pairs.len() && least * 10 < most).then_some(encoding)
}

/// The start of a file, decoded well enough to tell what it is.
pub fn decode_head(head: &[u8], label: Option<&str>) -> Result<String> {
    let (encoding, mark) = declared(head, label)?.unwrap_or((UTF_8, 0));
    Ok(encoding
        .decode_without_bom_handling(&head[mark..])
        .0
        .into_owned())
}

/// A whole small file as text.
pub fn decode_text(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = declared(bytes, None)?.unwrap_or_else(|| {
        let mut evidence = Evidence::default();
        evidence.weigh(bytes);
        (evidence.code_page().unwrap_or(UTF_8), 0)
    });
    let (text, has_errors) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if has_errors {
        let line = text
            .lines()
            .position(|line| line.contains(char::REPLACEMENT_CHARACTER))
            .unwrap_or(0)
            + 1;
        return Err(Error::input(format!(
            "line {line} is not valid {}; save the file as UTF-8",
            encoding.name()
        )));
    }
    Ok(text.into_owned())
}

/// What the lines that are not plain ASCII say about a file's encoding.
#[derive(Default)]
pub struct Evidence {
    utf8_lines: u64,
    other_lines: u64,
    /// The words that are not ASCII in the first of the other lines.
    sample: Vec<u8>,
    unfinished_line: Vec<u8>,
}

impl Evidence {
    fn feed(&mut self, bytes: &[u8]) {
        const LONG_LINE: usize = 1 << 20;
        let is_long = self.unfinished_line.len() > LONG_LINE;
        let first = memchr2(b'\n', b'\r', bytes)
            .or_else(|| bytes.iter().position(u8::is_ascii).filter(|_| is_long));
        let Some(first) = first.or((self.unfinished_line.len() > 2 * LONG_LINE).then_some(0))
        else {
            return self.unfinished_line.extend_from_slice(bytes);
        };
        let last = memrchr2(b'\n', b'\r', bytes).unwrap_or(first);
        let mut line = std::mem::replace(&mut self.unfinished_line, bytes[last..].to_vec());
        line.extend_from_slice(&bytes[..first]);
        self.weigh(&line);
        self.weigh(&bytes[first..last]);
    }

    fn weigh(&mut self, mut lines: &[u8]) {
        const SAMPLE_BYTES: usize = 32 << 10;
        loop {
            let first_other = Encoding::ascii_valid_up_to(lines);
            if first_other == lines.len() {
                return;
            }
            let start = memrchr2(b'\n', b'\r', &lines[..first_other]).unwrap_or(0);
            let end = memchr2(b'\n', b'\r', &lines[first_other..])
                .map_or(lines.len(), |at| first_other + at);
            if is_mostly_utf8(&lines[first_other..end]) {
                self.utf8_lines += 1;
            } else {
                self.other_lines += 1;
                // No code page has a byte below `0` inside a character, so these cuts are safe.
                for word in lines[start..end]
                    .split(|byte| *byte < b'0')
                    .filter(|word| !word.is_ascii())
                {
                    if self.sample.len() >= SAMPLE_BYTES {
                        break;
                    }
                    self.sample
                        .extend(word.iter().take(SAMPLE_BYTES).chain(b" "));
                }
            }
            lines = &lines[end..];
        }
    }

    /// The likeliest code page, unless the text is UTF-8 with at most some bad lines.
    pub fn code_page(&self) -> Option<&'static Encoding> {
        // Text in a code page is seldom valid UTF-8 by chance, so such lines weigh double.
        if self.other_lines <= 2 * self.utf8_lines {
            return None;
        }
        let mut letters: Vec<u8> = self
            .sample
            .iter()
            .copied()
            .filter(|byte| !byte.is_ascii())
            .collect();
        let count = letters.len();
        letters.sort_unstable();
        letters.dedup();
        let is_other_script = self
            .sample
            .windows(4)
            .any(|run| !run.iter().any(u8::is_ascii));
        if letters.len() < 4 || (count < 32 && !is_other_script) {
            return Some(WINDOWS_1252);
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&self.sample, false);
        Some(detector.guess(None, Utf8Detection::Deny))
    }
}

/// A stray byte among letters that are valid UTF-8 does not speak for a code page.
fn is_mostly_utf8(line: &[u8]) -> bool {
    if Encoding::utf8_valid_up_to(line) == line.len() {
        return true;
    }
    let (letters, strays) = line.utf8_chunks().fold((0, 0), |(letters, strays), chunk| {
        (
            letters + chunk.valid().chars().filter(|c| !c.is_ascii()).count(),
            strays + chunk.invalid().len(),
        )
    });
    letters >= 2 * strays
}

/// Gathers evidence from a stream on its way to a parser, which saves a pass.
pub struct Witness<'a> {
    pub stream: &'a mut dyn Read,
    pub evidence: &'a mut Evidence,
}

impl Read for Witness<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let length = self.stream.read(into)?;
        self.evidence.feed(if length == 0 && !into.is_empty() {
            b"\n"
        } else {
            &into[..length]
        });
        Ok(length)
    }
}
