//! The pipeline file: its model, and every check that needs no data.
//!
//! A mistake is noted and reading goes on, so that all are reported at once. That is why readers
//! here read every key into a local first, and only then give up with `?` on those that are `None`.

mod bronze;
mod description;
mod file;
mod gold;
mod layer_of;
mod order;
mod reference;
mod region;
pub mod rules;
mod scope;
mod silver;
mod spec;

pub use self::bronze::{Bronze, OnChangedFile, OnNewColumn};
pub use self::file::{Overrides, Pipeline};
pub use self::gold::{
    Aggregate, AutoChoice, Correlate, Crosswalk, FillEmpty, FixedColumn, FixedWidth, GeoJson, Gold,
    GoldExport, GoldKind,
};
pub use self::order::unknown_table;
pub use self::reference::{pipeline_page, pipeline_schema, rules_page, rules_schema};
pub use self::region::Region;
pub use self::scope::tables_in;
pub use self::silver::{
    ColumnOrigin, ColumnSpec, Export, History, Merge, OtherColumns, PointSystem, Silver,
    SilverFrom, Unpivot,
};
pub use self::spec::{Job, TableSpec};
