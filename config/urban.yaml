# yaml-language-server: $schema=../schemas/pipeline.json
#
# Do bike trips, cab trips, collisions and the weather move together, at which scale, and is it chance?
#
#   medallion run config/urban.yaml --data FOLDER --lake FOLDER
version: 1
name: urban
data: ../data/urban
lake: ../lake/urban
timezone: America/New_York

regions:
  # Some zips are single buildings inside others. The smallest region that holds a point wins.
  zip: {path: zipcode.txt, overlap: smallest}
  neighborhood: {path: neighborhood.txt}

bronze:
  bikes: {path: "*citibike*.csv"}
  cabs: {path: "yellow_tripdata_*.csv"}
  collisions: {path: "*Collisions*.csv"}
  weather: {path: central_park_weather.csv, mode: snapshot}

silver:
  bikes:
    from: bronze.bikes
    nulls: ['\N']
    other_columns: infer
    columns:
      # The spelling of dates changes from month to month.
      started_at: {type: timestamp, from: starttime, formats: &bike_times [iso, "%m/%d/%Y %H:%M", "%m/%d/%Y %H:%M:%S"]}
      stopped_at: {type: timestamp, from: stoptime, formats: *bike_times}
      start_station_latitude: double
      start_station_longitude: double
      zip: {locate: zip, lat: start_station_latitude, lon: start_station_longitude}
      neighborhood: {locate: neighborhood, lat: start_station_latitude, lon: start_station_longitude}

  cabs:
    from: bronze.cabs
    other_columns: infer
    columns:
      pickup_at: {type: timestamp, from: tpep_pickup_datetime}
      pickup_latitude: double
      pickup_longitude: double
      zip: {locate: zip, lat: pickup_latitude, lon: pickup_longitude}
      neighborhood: {locate: neighborhood, lat: pickup_latitude, lon: pickup_longitude}
    rules:
      - name: has_position
        description: A meter with no fix reports 0,0.
        columns: [pickup_latitude, pickup_longitude]
        valid_coordinates: true
      # A trip outside every zip still counts for the city as a whole.
      - {name: located, column: zip, not_null: true, action: warn}

  collisions:
    from: bronze.collisions
    other_columns: infer
    # Most collisions have no third, fourth or fifth vehicle.
    drop_sparse: 80%
    columns:
      happened_at: {sql: "date || ' ' || time", type: timestamp, formats: ["%m/%d/%Y %H:%M"]}
      latitude: double
      longitude: double
      zip: {locate: zip, lat: latitude, lon: longitude}
      neighborhood: {locate: neighborhood, lat: latitude, lon: longitude}

  weather:
    from: bronze.weather
    other_columns: drop
    columns:
      day: {type: date, from: date}
      wind: {type: double, from: awnd}
      rain: {type: double, from: prcp}
      snow: double
      high: {type: double, from: tmax}
    rules:
      - {name: one_reading_a_day, column: day, unique: true}

gold:
  bike_activity:
    aggregate:
      from: silver.bikes
      time: {column: started_at, grain: [hour, day]}
      space: [zip, neighborhood, all]
      # An hour with no trip is a zero, not a gap.
      fill_empty: true
      measures:
        trips: count(*)
        mean_minutes: avg(tripduration) / 60
        bikes: count(distinct bikeid)

  cab_activity:
    aggregate:
      from: silver.cabs
      time: {column: pickup_at, grain: [hour, day]}
      space: [zip, neighborhood, all]
      fill_empty: true
      measures:
        # A count, distinct counts of the codes and means of the rest, less the coordinates.
        auto: {pickup_latitude: skip, pickup_longitude: skip, dropoff_latitude: skip, dropoff_longitude: skip}

  collision_activity:
    aggregate:
      from: silver.collisions
      time: {column: happened_at, grain: [hour, day]}
      space: [zip, neighborhood, all]
      fill_empty: true
      measures:
        collisions: count(*)
        injured: coalesce(sum(number_of_persons_injured), 0)

  weather:
    aggregate:
      from: silver.weather
      time: {column: day, grain: day}
      measures: {wind: avg(wind), rain: avg(rain), snow: avg(snow), high: avg(high)}

  correlations:
    correlate:
      tables: [gold.bike_activity, gold.cab_activity, gold.collision_activity, gold.weather]
      methods: [spearman, extremes]
      # Everything is busy at six and in midtown. The adjusted columns allow for that by themselves;
      # this takes it out of `coefficient` too.
      deseasonalize: [hour_of_day, region]
    export: true
