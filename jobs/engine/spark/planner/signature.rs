//! Signatures, such as `array_contains(array<T>, T) -> boolean`, and which arguments fit them.
//!
//! | Written | Takes |
//! |---|---|
//! | `int`, `string`, ... | That type, or one that Spark converts to it |
//! | `int!` | That type, a narrower one, or text |
//! | `any` | Anything, as it is |
//! | `T`, `V` | Anything; all with one letter are widened to one type |
//! | `N`, `I` | The same for numbers, and for integers |
//! | `C` | A timestamp with or without a zone |
//! | `array<...>`, `map<..., ...>` | Those, of what stands inside |
//! | `daytime`, `yearmonth`, `decimal` | Those of any size, as they are |
//!
//! `...` after the last takes any number of it, and a word before each names it.

use std::collections::BTreeMap;

use super::coercion::{TextRule, is_implicit, wider};
use crate::base::spark_sql::{SparkType, parse_schema};

#[derive(Debug)]
enum Pattern {
    Type(SparkType),
    Strict(SparkType),
    Kind(fn(&SparkType) -> bool),
    Variable(char),
    Array(Box<Pattern>),
    Map(Box<Pattern>, Box<Pattern>),
}

type Bindings = BTreeMap<char, SparkType>;

#[derive(Debug)]
pub struct Signature {
    pub text: &'static str,
    pub name: &'static str,
    pub parameter_names: Vec<&'static str>,
    parameters: Vec<Pattern>,
    is_variadic: bool,
    result: Option<Pattern>,
}

/// How some arguments fit a signature.
pub struct Fit {
    /// What each is converted to.
    pub targets: Vec<SparkType>,
    pub result: Option<SparkType>,
}

impl Signature {
    /// `None` for a mistake of ours, which a test finds.
    pub fn parse(text: &'static str) -> Option<Signature> {
        let (call, result) = text.split_once(" -> ").unwrap_or((text, ""));
        let (name, list) = call.strip_suffix(')')?.split_once('(')?;

        let mut parameter_names = Vec::new();
        let mut parameters = Vec::new();
        for parameter in list.trim_end_matches("...").split_terminator(", ") {
            let (name, pattern) = parameter.split_once(' ').unwrap_or(("", parameter));
            parameter_names.push(name);
            parameters.push(Pattern::parse(pattern)?);
        }
        Some(Signature {
            text,
            name,
            parameter_names,
            parameters,
            is_variadic: list.ends_with("..."),
            result: match result {
                "" => None,
                _ => Some(Pattern::parse(result)?),
            },
        })
    }

    pub fn takes_count(&self, count: usize) -> bool {
        count == self.parameters.len() || (self.is_variadic && count + 1 >= self.parameters.len())
    }

    pub fn fit(&self, types: &[&SparkType]) -> Option<Fit> {
        let repeated = self.parameters.last().into_iter().cycle();
        let pairs = || self.parameters.iter().chain(repeated.clone()).zip(types);

        let mut bindings = Bindings::new();
        for (pattern, own) in pairs() {
            pattern.bind(own, &mut bindings)?;
        }
        Some(Fit {
            targets: pairs()
                .map(|(pattern, own)| pattern.filled(own, &bindings))
                .collect(),
            result: (self.result.as_ref()).map(|result| result.filled(&SparkType::Void, &bindings)),
        })
    }
}

impl Pattern {
    fn parse(text: &str) -> Option<Pattern> {
        let inside = |start| text.strip_prefix(start)?.strip_suffix('>');
        if let Some(item) = inside("array<") {
            return Some(Pattern::Array(Self::parse(item)?.into()));
        }
        if let Some((key, value)) = inside("map<").and_then(|pair| pair.split_once(',')) {
            return Some(Pattern::Map(
                Self::parse(key)?.into(),
                Self::parse(value)?.into(),
            ));
        }
        Some(match text {
            "any" => Pattern::Kind(|_| true),
            "daytime" => Pattern::Kind(|own| matches!(own, SparkType::DayTime(_))),
            "yearmonth" => Pattern::Kind(|own| matches!(own, SparkType::YearMonth(_))),
            "decimal" => Pattern::Kind(SparkType::is_decimal),
            "T" | "V" | "N" | "I" | "C" => Pattern::Variable(text.chars().next()?),
            _ => match text.strip_suffix('!') {
                Some(name) => Pattern::Strict(parse_schema(name).ok()?),
                None => Pattern::Type(parse_schema(text).ok()?),
            },
        })
    }

    /// Widens the variables to hold `own`. `None` if it does not fit.
    fn bind(&self, own: &SparkType, bindings: &mut Bindings) -> Option<()> {
        match (self, own) {
            (Pattern::Type(wanted), _) => is_implicit(own, wanted).then_some(()),
            (Pattern::Strict(wanted), _) => {
                let is_narrower = wider(own, wanted, TextRule::Kept).as_ref() == Some(wanted);
                (is_narrower || *own == SparkType::Text).then_some(())
            }
            (Pattern::Kind(fits), _) => fits(own).then_some(()),
            (Pattern::Variable(letter), _) => {
                let known = bindings.entry(*letter).or_insert(SparkType::Void);
                *known = wider(known, &as_variable(*letter, own)?, TextRule::Kept)?;
                Some(())
            }
            (Pattern::Array(item), SparkType::Array(own)) => item.bind(own, bindings),
            (Pattern::Map(key, value), SparkType::Map(own_key, own_value)) => {
                key.bind(own_key, bindings)?;
                value.bind(own_value, bindings)
            }
            _ => (*own == SparkType::Void).then_some(()),
        }
    }

    fn filled(&self, own: &SparkType, bindings: &Bindings) -> SparkType {
        match self {
            Pattern::Type(wanted) | Pattern::Strict(wanted) => wanted.clone(),
            Pattern::Kind(_) => own.clone(),
            Pattern::Variable(letter) => match (letter, bindings.get(letter)) {
                (_, Some(known)) if *known != SparkType::Void => known.clone(),
                ('N', _) => SparkType::Double,
                ('I', _) => SparkType::Int,
                ('C', _) => SparkType::Timestamp,
                _ => SparkType::Void,
            },
            Pattern::Array(item) => SparkType::array(item.filled(own.item(), bindings)),
            Pattern::Map(key, value) => {
                let filled = |part: &Pattern, own| part.filled(own, bindings);
                match own {
                    SparkType::Map(own_key, own_value) => {
                        SparkType::map(filled(key, own_key), filled(value, own_value))
                    }
                    _ => SparkType::map(filled(key, own), filled(value, own)),
                }
            }
        }
    }
}

/// The type that a variable takes from an argument.
fn as_variable(letter: char, own: &SparkType) -> Option<SparkType> {
    let fits = match (letter, own) {
        (_, SparkType::Void) => true,
        ('N', SparkType::Text) => return Some(SparkType::Double),
        ('I', SparkType::Text) => return Some(SparkType::Long),
        ('C', SparkType::Text | SparkType::Date) => return Some(SparkType::Timestamp),
        ('N', _) => own.is_number(),
        ('I', _) => own.is_integer(),
        ('C', _) => own.is_timestamp(),
        _ => true,
    };
    fits.then(|| own.clone())
}
