//! The input of a correlation: measures by region and period.

#[derive(Debug, Clone, Copy)]
pub struct PanelCell {
    /// Shared between the tables that are compared.
    pub region: u32,
    /// Consecutive periods differ by 1.
    pub step: i64,
    pub hour: u8,
    pub weekday: u8,
}

/// One table at one resolution.
#[derive(Debug, Clone, Default)]
pub struct Panel {
    /// Unique, and sorted by region, then step.
    pub cells: Vec<PanelCell>,
    /// Each has a value for every cell. One that is not finite is null.
    pub measures: Vec<Vec<f64>>,
}
