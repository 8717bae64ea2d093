"""A crosswalk of counts.csv by weights.csv as a plain join in DuckDB: rows by level and region, and what is left."""

import json

import duckdb

duckdb.sql("create table counts as from 'counts.csv'; create table weights as from 'weights.csv'")
duckdb.sql("create view sound as select source from weights group by 1 having abs(sum(weight) - 1) < 1e-6")
rows = []
for level in ("tract", "county"):
    rows += duckdb.sql(f"""
        select '{level}', region, sum(people * w), sum(people * (a > 1 - 1e-9)::int)::double,
               sum(people * (a > 0 or w > 0)::int)::double,
               sum(income * people * w) / nullif(sum(people * w) filter (income is not null), 0)
        from (select source, {level} as region, sum(weight) as w, sum(area) as a from weights group by all)
        left join (from counts where block in (from sound)) on source = block
        group by all order by region nulls last""").fetchall()
left = duckdb.sql("select count(*), sum(people) from counts anti join sound on source = block").fetchone()
print(json.dumps({"rows": rows, "left": left}))
