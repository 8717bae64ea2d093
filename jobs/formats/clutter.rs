//! Names of files that lie beside data and are not data.

/// Hidden files, markers such as `_SUCCESS`, lock files, checksums and unfinished downloads.
pub fn is_clutter(file_or_folder_name: &str) -> bool {
    const NAMES: [&str; 7] = [
        "__macosx",
        "thumbs.db",
        "ehthumbs.db",
        "desktop.ini",
        "$recycle.bin",
        "lost+found",
        "icon\r",
    ];
    const STARTS: [&str; 2] = [".", "~$"];
    const ENDS: [&str; 15] = [
        ".crc",
        ".part",
        ".partial",
        ".filepart",
        ".crdownload",
        ".download",
        ".opdownload",
        ".aria2",
        ".tmp",
        ".swp",
        ".inprogress",
        "._copying_",
        "_$folder$",
        ":zone.identifier",
        "~",
    ];

    let name = file_or_folder_name.to_lowercase();
    NAMES.contains(&name.as_str())
        || STARTS.iter().any(|start| name.starts_with(start))
        || ENDS.iter().any(|end| name.ends_with(end))
        || is_marker(&name)
}

/// `_SUCCESS` and `_delta_log` are markers; `_2024.csv` and the partition folder `_year=2024` are
/// data.
fn is_marker(name: &str) -> bool {
    name.starts_with('_') && !name.contains(['.', '='])
}

/// A readme, a licence, a picture or the like, as publishers pack beside their data.
pub(super) fn is_document(file_name: &str) -> bool {
    const EXTENSIONS: [&str; 19] = [
        "pdf", "doc", "docx", "odt", "rtf", "ppt", "pptx", "md", "rst", "htm", "html", "xml",
        "png", "jpg", "jpeg", "gif", "svg", "md5", "sha256",
    ];
    const STEMS: [&str; 9] = [
        "license",
        "licence",
        "copying",
        "copyright",
        "notice",
        "changelog",
        "citation",
        "terms",
        "authors",
    ];
    const WORDS: [&str; 4] = ["readme", "read_me", "read me", "codebook"];

    let name = file_name.to_lowercase();
    let (stem, extension) = name.rsplit_once('.').unwrap_or((&name, "txt"));
    if extension == "txt" {
        // Data comes as .txt too, so only the name can tell.
        STEMS.contains(&stem) || WORDS.iter().any(|word| stem.contains(word))
    } else {
        stem == "readme" || EXTENSIONS.contains(&extension)
    }
}
