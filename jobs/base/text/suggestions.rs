//! "Did you mean ...?" for a name that is not known.

/// "unknown column `x`; did you mean `y`?", or the known names when none is close.
pub fn unknown<S: AsRef<str>>(
    what: &str,
    wrong: &str,
    known: impl IntoIterator<Item = S>,
) -> String {
    const LISTED: usize = 30;

    let known: Vec<S> = known.into_iter().collect();
    let names: Vec<&str> = known.iter().map(AsRef::as_ref).collect();
    let cure = match nearest(wrong, &names) {
        Some(near) => format!("did you mean `{near}`?"),
        None if names.is_empty() => "there are none".to_string(),
        None if names.len() > LISTED => format!("known: {}, ...", names[..LISTED].join(", ")),
        None => format!("known: {}", names.join(", ")),
    };
    format!("unknown {what} `{wrong}`; {cure}")
}

/// The known name closest to a wrong one, if any is close.
pub fn nearest<S: AsRef<str>>(wrong: &str, known: impl IntoIterator<Item = S>) -> Option<S> {
    let wrong = wrong.to_lowercase();
    known
        .into_iter()
        .filter_map(|name| Some((distance_if_close(&wrong, name.as_ref())?, name)))
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, name)| name)
}

/// Names are close if at most a third of the letters are wrong, or if one holds the other.
/// `wrong` is in lower case.
fn distance_if_close(wrong: &str, known: &str) -> Option<usize> {
    let known = known.to_lowercase();
    let distance = strsim::damerau_levenshtein(wrong, &known);

    let is_misspelling = distance <= wrong.chars().count().div_ceil(3);
    let one_holds_the_other =
        wrong.len().min(known.len()) >= 3 && (known.contains(wrong) || wrong.contains(&known));
    (is_misspelling || one_holds_the_other).then_some(distance)
}

/// The known name of which a wrong one is a slip of the finger. Among many short names, such as
/// functions, one that is only near may mean something else.
pub fn slip_for<'a>(wrong: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let is_slip = |name: &&str| wrong.len() > 3 && strsim::damerau_levenshtein(wrong, name) == 1;
    known.into_iter().find(is_slip)
}
