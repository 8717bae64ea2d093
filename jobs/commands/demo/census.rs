//! Two censuses of a made-up state, and the crosswalk between their blocks.

use rand::Rng;

use super::seeded;
use crate::base::error::Result;
use crate::base::location::Location;
use crate::storage;

const BLOCKS: usize = 1_800;

/// Blocks lie in a row. The census of 2010 draws its tracts afresh.
fn block_id(index: usize, blocks_per_tract: usize) -> String {
    format!(
        "G990{:03}0{:06}{:04}",
        1 + 2 * (index / 600),
        100 * (1 + index % 600 / blocks_per_tract),
        1000 + index % blocks_per_tract
    )
}

pub fn write(data: &Location) -> Result<()> {
    let mut random = seeded(2000);
    let (mut old, mut new) = (
        "GISJOIN,YEAR,FXS001,FY4001,FV5001\n".to_string(),
        "GISJOIN,YEAR,H7V001,IFE002,IFE003\n".to_string(),
    );
    let mut crosswalk = "GJOIN2000,GJOIN2010,WEIGHT,PAREA\n".to_string();
    for index in 0..BLOCKS {
        let (source, households) = (
            block_id(index, 60),
            if index % 7 == 0 {
                0
            } else {
                random.random_range(1..60)
            },
        );
        let people = |households: u32, size: f64| (f64::from(households) * size) as u32;
        old += &format!(
            "{source},2000,{},{households},{}\n",
            people(households, random.random_range(2.0..3.2)),
            households + random.random_range(0..5)
        );
        let grown = (f64::from(households) * random.random_range(0.95..1.35)) as u32;
        new += &format!(
            "{},2010,{},{grown},{}\n",
            block_id(index, 50),
            people(grown, random.random_range(1.9..3.1)),
            random.random_range(0..6)
        );

        // A block may give a part of itself to the next one, and one block is missing from the crosswalk.
        let is_split = index + 1 < BLOCKS && (index % 600 == 599 || random.random_bool(0.25));
        let (weight, area): (f64, f64) = if is_split {
            (random.random_range(0.5..1.0), random.random_range(0.5..1.0))
        } else {
            (1.0, 1.0)
        };
        let parts = [(index, weight, area), (index + 1, 1.0 - weight, 1.0 - area)]
            .into_iter()
            .filter(|(.., area)| *area > 0.0 && index != 777);
        crosswalk.extend(parts.map(|(target, weight, area)| {
            format!("{source},{},{weight},{area}\n", block_id(target, 50))
        }));
    }
    [
        ("2000_block.csv", old),
        ("2010_block.csv", new),
        ("nhgis_blk2000_blk2010_gj.csv", crosswalk),
    ]
    .into_iter()
    .try_for_each(|(name, text)| storage::put(&data.join(name), text))
}
