//! Drives the real programs. `tests/run.sh` installs what this needs.

#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a failed test should panic"
)]

mod support;

mod amendments;
mod bronze;
mod cases;
mod chains;
mod cluster;
mod commits;
mod gates;
mod gold;
mod history;
mod imports;
mod keyed;
mod ledger;
mod mistakes;
mod public_data;
mod readers;
mod release;
mod s3;
mod shop;
mod spark;
mod steps;
mod taxi;
mod tools;
