//! Joins the cells of two panels.

use std::cmp::Ordering;

use super::panel::PanelCell;

/// The rows that two panels share, in the order of region and time.
#[derive(Default)]
pub struct Alignment {
    pub left_rows: Vec<usize>,
    pub right_rows: Vec<usize>,
    pub regions: Vec<u32>,
}

/// Pairs left at `t` with right at `t + lag`, in the same region.
pub fn align(left: &[PanelCell], right: &[PanelCell], lag: i64) -> Alignment {
    // Wide enough that no lag overflows.
    let key = |cell: &PanelCell, lag: i64| (cell.region, i128::from(cell.step) + i128::from(lag));
    let mut alignment = Alignment::default();
    let mut left_row = 0;
    let mut right_row = 0;
    while let (Some(left_cell), Some(right_cell)) = (left.get(left_row), right.get(right_row)) {
        let order = key(left_cell, lag).cmp(&key(right_cell, 0));
        if order == Ordering::Equal {
            alignment.left_rows.push(left_row);
            alignment.right_rows.push(right_row);
            alignment.regions.push(left_cell.region);
        }
        // Whichever is behind moves on; on a match, both do.
        left_row += usize::from(order.is_le());
        right_row += usize::from(order.is_ge());
    }
    alignment
}
