//! The constraints that other tools have put on our tables.

use super::Run;
use super::pending_write::PendingWrite;
use crate::base::error::{Error, Result};
use crate::base::text::counted;
use crate::engine::RegionSets;
use crate::lake::{Change, Files, Snapshot, Staged};

impl Run {
    /// Fails if the table or its side table would refuse the new rows.
    pub(super) fn check_constraints(
        &self,
        write: &PendingWrite,
        staged: &Staged,
        side_change: Option<&Change>,
    ) -> Result<()> {
        let added = Files {
            files: staged.added.clone(),
            ..staged.contents(&write.table)
        };
        self.check_added_rows(&write.table, added)?;

        // The side table cannot refuse once the table has committed, so it is asked now.
        if let Some(side_table) = &write.side_table
            && let Some(change) = side_change
        {
            side_table.check_accepts(change.removes_rows_of(side_table))?;
            let added = self.lake.added_files(&side_table.name, change);
            self.check_added_rows(side_table, added)?;
        }
        Ok(())
    }

    fn check_added_rows(&self, table: &Snapshot, added: Files) -> Result<()> {
        let constraints = table.constraints();
        if constraints.is_empty() {
            return Ok(());
        }

        let session = self.session([], vec![("_added", added)], &RegionSets::new())?;
        for constraint in constraints {
            let sql = &constraint.sql;
            let query = format!("select count(*) from _added where ({sql}\n) is not true");
            let problem = match session.plan(&query) {
                Err(mistakes) => format!("cannot be checked ({}); drop it", Error::from(mistakes)),
                Ok(_) => match session.count(&query)? {
                    0 => continue,
                    rows => format!(
                        "fails for {}; reject those with a rule, or drop the constraint",
                        counted(rows, "row")
                    ),
                },
            };
            return Err(Error::input(format!(
                "{}: its constraint {} ({sql}) {problem}, so nothing was published",
                table.name, constraint.name
            )));
        }
        Ok(())
    }
}
