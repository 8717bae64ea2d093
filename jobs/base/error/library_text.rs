//! What can be learnt only from the text of a library's error or of a server's reply.
//!
//! The compiler cannot check these wordings, so look here after upgrading `object_store`, `parquet`
//! or DataFusion.

use std::sync::LazyLock;

use regex::Regex;

/// The Parquet file that the store did not find. The Parquet reader passes on the store's error
/// only as text.
pub fn missing_data_file(message: &str) -> Option<&str> {
    let (_, rest) = message.split_once("Object at location ")?;
    let (file, _) = rest.split_once(" not found")?;
    file.ends_with(".parquet").then_some(file)
}

/// Whether a read went past the end of a file, which is then shorter than its table's log says.
pub fn is_read_past_end(message: &str) -> bool {
    const WORDINGS: [&str; 4] = [
        "Out of range of file",
        "Requested range was invalid",
        "Wanted range starting at",
        "<Code>InvalidRange</Code>",
    ];
    WORDINGS.iter().any(|wording| message.contains(wording))
}

/// Whether a Parquet error is really the store's, as after a failed read of a footer.
pub fn is_store_failure(parquet_message: &str) -> bool {
    parquet_message.contains("Object Store error")
}

/// The `<Code>` in an S3 server's reply.
pub fn s3_error_code(reply: &str) -> Option<&str> {
    let (_, rest) = reply.split_once("<Code>")?;
    let (code, _) = rest.split_once("</Code>")?;
    Some(code)
}

/// Cuts an S3 server's reply down to its code, as the rest repeats the request and its credentials.
pub fn without_s3_reply(message: &str) -> String {
    let reply_start = message.find("<?xml").or(message.find("<Error>"));
    match reply_start.zip(s3_error_code(message)) {
        Some((start, code)) => format!("{}{code}", &message[..start]),
        None => message.into(),
    }
}

/// DataFusion and its parser print what they cannot take as a Rust value. Only its name says
/// anything.
pub fn without_tree(message: &str) -> String {
    static TREE: LazyLock<Result<Regex, regex::Error>> = LazyLock::new(|| {
        Regex::new(
            r#"\b([A-Z][A-Za-z]+)(?:(?:[(\[]+[A-Z]\w*)* \{ [a-z_]+: |Literal\(")|\b[a-z_]+ Some\([A-Z]"#,
        )
    });

    if let Some((_, quoted)) = message.split_once("ParserError(\"") {
        let plain = quoted.trim_end_matches("\")").replace("\\\"", "\"");
        return format!("SQL error: {}", without_tree(&plain));
    }
    let Some(tree) = TREE.as_ref().ok().and_then(|tree| tree.captures(message)) else {
        return message.into();
    };
    let before = &message[..tree.get_match().start()];
    match tree.get(1) {
        Some(kind) if !before.contains("for token") => format!(
            "DataFusion cannot run this kind of SQL here: {}",
            kind.as_str()
        ),
        _ => "DataFusion cannot read this SQL".into(),
    }
}
