//! The statements that register Delta tables. All three engines take the columns from the log.

use std::sync::Arc;

use crate::lake::Snapshot;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Dialect {
    Athena,
    Spark,
    Trino,
}

impl Dialect {
    /// The names are plain words, and only a location needs escaping.
    pub fn statements(self, database: &str, tables: &[Arc<Snapshot>]) -> String {
        let mut text = match self {
            Dialect::Trino => format!("CREATE SCHEMA IF NOT EXISTS \"{database}\";\n"),
            _ => format!("CREATE DATABASE IF NOT EXISTS `{database}`;\n"),
        };
        for table in tables {
            let name = &table.name.name;
            let location = self.literal(&table.location.full_name());
            text += &match self {
                Dialect::Athena => format!(
                    "CREATE EXTERNAL TABLE IF NOT EXISTS `{database}`.`{name}` LOCATION {location} TBLPROPERTIES ('table_type' = 'DELTA');\n"
                ),
                Dialect::Spark => format!(
                    "CREATE TABLE IF NOT EXISTS `{database}`.`{name}` USING DELTA LOCATION {location};\n"
                ),
                Dialect::Trino => format!(
                    "CALL system.register_table(schema_name => '{database}', table_name => '{name}', table_location => {location});\n"
                ),
            };
        }
        text
    }

    fn literal(self, text: &str) -> String {
        match self {
            Dialect::Trino => format!("'{}'", text.replace('\'', "''")),
            // Athena's DDL is Hive's.
            _ => format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'")),
        }
    }
}
