//! What an adjusted test starts from, and what it gives.

use std::collections::HashMap;

use crate::analytics::stats::align::Alignment;
use crate::analytics::stats::panel::{Confounders, Panel, PanelCell};
use crate::analytics::stats::results::Adjusted;

/// By the positions of the left and the right measure.
pub type AdjustedPairs = HashMap<(usize, usize), Adjusted>;

/// Two panels at one lag.
#[derive(Clone, Copy)]
pub struct PanelPair<'a> {
    pub left: &'a Panel,
    pub right: &'a Panel,
    pub alignment: &'a Alignment,
    pub lag: i64,
    pub confounders: Confounders<'a>,
}

impl PanelPair<'_> {
    pub fn rows(&self) -> usize {
        self.alignment.regions.len()
    }

    pub fn left_cell(&self, row: usize) -> &PanelCell {
        &self.left.cells[self.alignment.left_rows[row]]
    }

    pub fn right_cell(&self, row: usize) -> &PanelCell {
        &self.right.cells[self.alignment.right_rows[row]]
    }

    /// Whether either side's cell is its region's first or last, which data often covers in part.
    pub fn is_at_an_end(&self, row: usize) -> bool {
        is_at_an_end(&self.left.cells, self.alignment.left_rows[row])
            || is_at_an_end(&self.right.cells, self.alignment.right_rows[row])
    }

    /// Each control on the shared rows. At a lag, it comes at both sides' times.
    pub fn control_columns(&self) -> Vec<Vec<f64>> {
        let mut columns = Vec::new();
        for control in self.confounders.controls {
            let at = |cell: &PanelCell| control.value(cell.region, cell.step);
            columns.push(
                (0..self.rows())
                    .map(|row| at(self.left_cell(row)))
                    .collect(),
            );
            if self.lag != 0 {
                columns.push(
                    (0..self.rows())
                        .map(|row| at(self.right_cell(row)))
                        .collect(),
                );
            }
        }
        columns
    }

    /// What the calendar does to a month's sum beyond its length, on the shared rows.
    pub fn weekend_columns(&self) -> [Vec<f64>; 2] {
        [PanelPair::left_cell, PanelPair::right_cell].map(|cell_at| {
            let weekend_days = |row| f64::from(cell_at(self, row).calendar.weekend_days);
            (0..self.rows()).map(weekend_days).collect()
        })
    }
}

fn is_at_an_end(cells: &[PanelCell], row: usize) -> bool {
    let is_in_region =
        |other: Option<&PanelCell>| other.is_some_and(|other| other.region == cells[row].region);
    !is_in_region(cells[..row].last()) || !is_in_region(cells.get(row + 1))
}
