//! The bronze tables that `init` writes: which files each has, and how they are read.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use crate::base::error::Result;
use crate::base::location::Location;
use crate::base::table_name::TableName;
use crate::base::text::{normalise, printable};
use crate::bronze::MOST_PREVIEWED;
use crate::commands::yaml_text::yaml_text;
use crate::formats::{Advice, FileSurvey};

/// Each option that is taken may bring another to light.
const MOST_ROUNDS: usize = 8;

#[derive(Clone, Default)]
pub struct BronzeDraft {
    /// As YAML.
    pub paths: Vec<String>,
    pub options: Vec<Advice>,
}

pub type BronzeDrafts = IndexMap<String, BronzeDraft>;
pub type Surveys = Vec<(Location, FileSurvey)>;

impl BronzeDraft {
    pub fn to_yaml(&self, name: &str) -> String {
        let paths = self.paths.join(", ");
        let mut yaml = format!(
            "  {name}:\n    path: [{paths}] # a folder or a glob also takes the files that come later\n    \
             # settle: 5m # a younger file may be half copied, and waits\n    \
             # ready_marker: _SUCCESS # a folder waits for this file\n"
        );
        for Advice { key, value, reason } in &self.options {
            yaml += &format!("    {key}: {value} # {}\n", printable(reason));
        }
        yaml
    }

    /// The first that is new. One record a file says something only where there are several files.
    fn next_advice<'s>(&self, surveys: &'s Surveys) -> Option<&'s Advice> {
        let is_new = |advice: &&Advice| self.options.iter().all(|own| own.key != advice.key);
        let is_of_use = |advice: &&Advice| {
            surveys.len() > 1 || advice.key != "records" || advice.value != "none"
        };
        let mut all = surveys.iter().flat_map(|(_, survey)| &survey.advice);
        all.find(|advice| is_new(advice) && is_of_use(advice))
    }
}

/// Looks at files, and says what each file would be called and how its path is written.
pub struct Explorer<'a> {
    pub preview: &'a dyn Fn(&BronzeDraft) -> Result<Surveys>,
    pub place: &'a dyn Fn(&Location) -> (String, String),
}

impl Explorer<'_> {
    /// The tables that one becomes, with the options that their files call for.
    pub fn settle(&self, name: &str, mut draft: BronzeDraft) -> Result<Vec<(String, BronzeDraft)>> {
        for _ in 0..MOST_ROUNDS {
            let surveys = (self.preview)(&draft)?;
            match draft.next_advice(&surveys) {
                Some(advice) if advice.key == "sheet" => {
                    return self.by_sheet(name, &draft, &surveys[0].1.advice);
                }
                Some(advice) => draft.options.push(advice.clone()),
                None if draft.options.is_empty() && are_unrelated(&surveys) => {
                    return self.by_file(&surveys);
                }
                None => break,
            }
        }
        Ok(vec![(name.into(), draft)])
    }

    /// A sheet of one column, or of no rows, is taken for notes.
    fn by_sheet(
        &self,
        name: &str,
        draft: &BronzeDraft,
        sheets: &[Advice],
    ) -> Result<Vec<(String, BronzeDraft)>> {
        let mut tables = Vec::new();
        for sheet in sheets.iter().filter(|advice| advice.key == "sheet") {
            let mut own = draft.clone();
            own.options.push(sheet.clone());
            let wanted = format!("{name}_{}", normalise(&sheet.value));
            let own_name = if TableName::is_valid(&wanted) {
                wanted
            } else {
                name.into()
            };

            for (own_name, own) in self.settle(&own_name, own)? {
                let is_table = |(_, survey): &(Location, FileSurvey)| {
                    survey.columns.len() > 1 && !survey.pieces.is_empty()
                };
                if (self.preview)(&own)?.iter().any(is_table) {
                    tables.push((own_name, own));
                } else {
                    tracing::warn!(
                        "{name}: the sheet {} seems to hold no table, and is left out",
                        sheet.value
                    );
                }
            }
        }
        if tables.is_empty() {
            tables.push((name.into(), draft.clone()));
        }
        Ok(tables)
    }

    fn by_file(&self, surveys: &Surveys) -> Result<Vec<(String, BronzeDraft)>> {
        let mut tables = Vec::new();
        for (file, _) in surveys {
            let (name, path) = (self.place)(file);
            let draft = BronzeDraft {
                paths: vec![yaml_text(&path)],
                options: Vec::new(),
            };
            tables.extend(self.settle(&name, draft)?);
        }
        Ok(tables)
    }
}

/// Several plain files, all of which were seen, and of which no two share a column.
fn are_unrelated(surveys: &Surveys) -> bool {
    let mut names = BTreeSet::new();
    let is_apart = |(_, survey): &(Location, FileSurvey)| {
        survey.member.is_none()
            && !survey.columns.is_empty()
            && survey
                .columns
                .iter()
                .all(|column| names.insert(column.name.clone()))
    };
    (2..MOST_PREVIEWED).contains(&surveys.len()) && surveys.iter().all(is_apart)
}
