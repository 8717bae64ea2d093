# yaml-language-server: $schema=../schemas/pipeline.json
#
# New York taxi trips, yellow and green, as the Taxi and Limousine Commission publishes them.
#
#   medallion run config/taxi.yaml --data FOLDER --lake FOLDER
#
# The data folder holds taxi_zone_lookup.csv and any number of monthly files.
# scripts/download_taxi_month.sh fetches them.
version: 1
name: taxi
data: ../data/taxi
lake: ../lake/taxi
# The files hold wall-clock times. Hours, dates and weeks below are local too.
timezone: America/New_York

vars:
  trips: "**/*_tripdata_*.{parquet,csv}"
  # --var export=false skips the CSV samples and the rejects_<rule>.csv files.
  export: true

bronze:
  # New months are added as they appear. Rows stay when their file is archived.
  trips: {path: "${trips}"}
  # There is one current list of zones, so this table mirrors its file.
  zones: {path: taxi_zone_lookup.csv, mode: snapshot}

silver:
  zones:
    from: bronze.zones
    columns:
      location_id: {type: int, from: locationid}
    rules:
      - name: known_borough
        description: Two zones are placeholders for trips with no known position.
        column: borough
        not_in: [Unknown, N/A]
    export: ${export}

  trips:
    from: bronze.trips
    other_columns: drop
    columns:
      vendor_id: {type: int, from: vendorid}
      # Yellow files say tpep_, green ones lpep_.
      pickup_at: {type: timestamp, from: [tpep_pickup_datetime, lpep_pickup_datetime]}
      dropoff_at: {type: timestamp, from: [tpep_dropoff_datetime, lpep_dropoff_datetime]}
      passenger_count: int
      trip_distance: double
      ratecode_id: {type: int, from: ratecodeid}
      store_and_fwd_flag: string
      pickup_location_id: {type: int, from: pulocationid}
      dropoff_location_id: {type: int, from: dolocationid}
      payment_type: int
      fare_amount: double
      extra: double
      mta_tax: double
      tip_amount: double
      tolls_amount: double
      improvement_surcharge: double
      total_amount: double
      # Only some years and fleets have these.
      congestion_surcharge: {type: double, optional: true}
      airport_fee: {type: double, optional: true}
      cbd_congestion_fee: {type: double, optional: true}
      # Between instants, so it is right across a change of the clocks.
      trip_duration_min: {sql: "(to_unixtime(dropoff_at) - to_unixtime(pickup_at)) / 60.0"}
    rules: ../dq_rules/taxi.yaml
    export: ${export}

  # The clean trips, with what the aggregates group by.
  trips_conformed:
    from: silver.trips
    columns:
      pickup_date: {sql: "cast(pickup_at as date)"}
      pickup_hour: {sql: "extract(hour from pickup_at)"}
      # The ISO week number, and the Monday that starts that week.
      pickup_week: {sql: "extract(week from pickup_date)"}
      pickup_week_start: {sql: "cast(date_trunc('week', pickup_date) as date)"}
      day_period:
        sql: >
          case when pickup_hour between 5 and 11 then 'Morning'
               when pickup_hour between 12 and 17 then 'Afternoon'
               when pickup_hour between 18 and 22 then 'Evening'
               else 'Night' end
      pickup_borough: {lookup: silver.zones.borough, match: {location_id: pickup_location_id}}
      pickup_zone: {lookup: silver.zones.zone, match: {location_id: pickup_location_id}}
    rules:
      - name: pickup_zone_known
        description: The pickup is in a zone with a borough.
        column: pickup_borough
        not_null: true
    export: ${export}

gold:
  weekly_by_borough:
    aggregate:
      from: silver.trips_conformed
      time: {column: pickup_at, grain: week}
      space: pickup_borough
      measures:
        trips: count(*)
        revenue: sum(total_amount)
        mean_duration_min: avg(trip_duration_min)
        mean_distance: avg(trip_distance)
    rules:
      # A week that spans two months moves when its second month arrives, so this only warns.
      - name: weekly_trips_steady
        description: A borough's trips in a week have not moved much since the last run.
        action: warn
        change: {sql: sum(trips), by: [period, region], max: 25%}

  # The same for the whole city.
  weekly_city:
    aggregate:
      from: silver.trips_conformed
      time: {column: pickup_at, grain: week}
      by: pickup_week
      measures:
        trips: count(*)
        revenue: sum(total_amount)
        mean_duration_min: avg(trip_duration_min)
        mean_distance: avg(trip_distance)

  kpis:
    sql: >
      select 100.0 * count(*) filter (where pickup_hour between 7 and 9 or pickup_hour between 17 and 19) / count(*) as peak_hour_pct,
             100.0 * count(*) filter (where pickup_hour >= 22 or pickup_hour <= 4) / count(*) as night_trip_pct,
             sum(total_amount) / sum(trip_distance) as revenue_per_mile
      from silver.trips_conformed
