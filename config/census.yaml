# yaml-language-server: $schema=../schemas/pipeline.json
#
# Two censuses side by side on the 2010 tracts and counties, from IPUMS NHGIS block extracts.
#
#   medallion run config/census.yaml --data FOLDER --lake FOLDER
#
# Blocks move between censuses, so the counts of 2000 are shared out by a crosswalk of weights.
version: 1
name: census
data: ../data/census
lake: ../lake/census

bronze:
  blocks_2000: {path: 2000_block.csv, mode: snapshot}
  # Until this extract is there, the series has nulls for 2010.
  blocks_2010: {path: "2010_block*.csv", mode: snapshot, allow_empty: true}
  crosswalk: {path: nhgis_blk2000_blk2010_gj.csv, mode: snapshot}

silver:
  # Each census names its variables differently. Here they become the same few.
  blocks_2000:
    from: bronze.blocks_2000
    other_columns: drop
    columns:
      block: {type: string, from: gisjoin}
      population: {type: long, from: fxs001}
      households: {type: long, from: fy4001}
      housing_units: {type: long, from: fv5001}
      household_size: {sql: "population / nullif(cast(households as double), 0)"}
    rules: ../dq_rules/census.yaml

  blocks_2010:
    from: bronze.blocks_2010
    other_columns: drop
    columns:
      block: {type: string, from: gisjoin, optional: true}
      population: {type: long, from: h7v001, optional: true}
      households: {type: long, from: ife002, optional: true}
      vacant_units: {type: long, from: ife003, optional: true}
      # A time-series variable is often a sum of raw ones.
      housing_units: {sql: households + vacant_units}
      tract: {sql: "substr(block, 1, 14)"}
      county: {sql: "substr(block, 1, 8)"}
    rules: ../dq_rules/census.yaml

  crosswalk:
    from: bronze.crosswalk
    columns:
      weight: double
      parea: double
      # A block's id starts with those of its tract and county.
      tract: {sql: "substr(gjoin2010, 1, 14)"}
      county: {sql: "substr(gjoin2010, 1, 8)"}
    rules:
      - {name: shares_valid, columns: [weight, parea], between: [0, 1.000001], action: fail}

gold:
  counts_on_2010_areas:
    crosswalk:
      from: silver.blocks_2000
      key: block
      counts: [population, households, housing_units]
      rates: {household_size: households}
      weights: {table: silver.crosswalk, source: gjoin2000, weight: weight, area: parea}
      targets: [tract, county]
      # A state's extract may hold a block whose people all belong to the next state.
      if_unallocated: warn

  time_series:
    sql: >
      with counts_2010 as (
        select 'tract' as level, tract as region, sum(population) as population, sum(housing_units) as housing_units
        from silver.blocks_2010 group by tract
        union all
        select 'county', county, sum(population), sum(housing_units) from silver.blocks_2010 group by county)
      select coalesce(old.level, new.level) as level, coalesce(old.region, new.region) as region,
             old.population as population_2000, old.population_lower as population_2000_lower,
             old.population_upper as population_2000_upper, new.population as population_2010,
             old.housing_units as housing_units_2000, new.housing_units as housing_units_2010
      from gold.counts_on_2010_areas as old
      full join counts_2010 as new on old.level = new.level and old.region = new.region
      order by 1, 2
    export: true
