//! Two censuses of a made-up state, and the crosswalk between their blocks.

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::sample::seeded;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::storage;

const BLOCKS: usize = 1_800;
const BLOCKS_PER_COUNTY: usize = 600;
/// The census of 2010 draws its tracts afresh.
const BLOCKS_PER_TRACT_2000: usize = 60;
const BLOCKS_PER_TRACT_2010: usize = 50;
const BLOCK_MISSING_FROM_CROSSWALK: usize = 777;

pub fn write(data: &Location) -> Result<()> {
    let mut random = seeded(2000);
    let mut old = "GISJOIN,YEAR,FXS001,FY4001,FV5001\n".to_string();
    let mut new = "GISJOIN,YEAR,H7V001,IFE002,IFE003\n".to_string();
    let mut crosswalk = "GJOIN2000,GJOIN2010,WEIGHT,PAREA\n".to_string();

    for block in 0..BLOCKS {
        let is_empty = block % 7 == 0;
        let households = if is_empty {
            0
        } else {
            random.random_range(1..60)
        };
        old += &line_of_2000(&mut random, block, households);
        new += &line_of_2010(&mut random, block, households);
        crosswalk += &crosswalk_lines(&mut random, block);
    }

    storage::put(&data.join("2000_block.csv"), old)?;
    storage::put(&data.join("2010_block.csv"), new)?;
    storage::put(&data.join("nhgis_blk2000_blk2010_gj.csv"), crosswalk)
}

/// Blocks lie in a row.
fn block_id(block: usize, blocks_per_tract: usize) -> String {
    let county = 1 + 2 * (block / BLOCKS_PER_COUNTY);
    let tract = 100 * (1 + block % BLOCKS_PER_COUNTY / blocks_per_tract);
    let number = 1000 + block % blocks_per_tract;
    format!("G990{county:03}0{tract:06}{number:04}")
}

fn scaled(count: u32, factor: f64) -> u32 {
    (f64::from(count) * factor) as u32
}

fn line_of_2000(random: &mut ChaCha8Rng, block: usize, households: u32) -> String {
    let id = block_id(block, BLOCKS_PER_TRACT_2000);
    let people = scaled(households, random.random_range(2.0..3.2));
    let housing_units = households + random.random_range(0..5);
    format!("{id},2000,{people},{households},{housing_units}\n")
}

fn line_of_2010(random: &mut ChaCha8Rng, block: usize, households_in_2000: u32) -> String {
    let id = block_id(block, BLOCKS_PER_TRACT_2010);
    let households = scaled(households_in_2000, random.random_range(0.95..1.35));
    let people = scaled(households, random.random_range(1.9..3.1));
    let vacant = random.random_range(0..6);
    format!("{id},2010,{people},{households},{vacant}\n")
}

/// A block may give a part of itself to the next one. The last of a county always does.
fn crosswalk_lines(random: &mut ChaCha8Rng, block: usize) -> String {
    let next = block + 1;
    let ends_county = next.is_multiple_of(BLOCKS_PER_COUNTY);
    let is_split = next < BLOCKS && (ends_county || random.random_bool(0.25));
    let mut own_share = || {
        if is_split {
            random.random_range(0.5..1.0)
        } else {
            1.0
        }
    };
    let weight: f64 = own_share();
    let area: f64 = own_share();
    if block == BLOCK_MISSING_FROM_CROSSWALK {
        return String::new();
    }

    let mut lines = crosswalk_line(block, block, weight, area);
    if area < 1.0 {
        lines += &crosswalk_line(block, next, 1.0 - weight, 1.0 - area);
    }
    lines
}

fn crosswalk_line(source: usize, target: usize, weight: f64, area: f64) -> String {
    let source = block_id(source, BLOCKS_PER_TRACT_2000);
    let target = block_id(target, BLOCKS_PER_TRACT_2010);
    format!("{source},{target},{weight},{area}\n")
}
