# yaml-language-server: $schema=../schemas/pipeline.json
#
# US arrivals (form I-94), each with the usual temperature at its port in that month of the year.
#
#   medallion run config/i94.yaml --data FOLDER --lake FOLDER
version: 1
name: i94
data: ../data/i94
lake: ../lake/i94

vars:
  arrivals: "i94_*.{sas7bdat,parquet,csv}"
  temperatures: "GlobalLandTemperaturesByCity*.csv"

bronze:
  arrivals: {path: "${arrivals}"}
  labels: {path: I94_SAS_Labels_Descriptions.SAS, mode: snapshot}
  temperatures: {path: "${temperatures}", mode: snapshot}

silver:
  # The labels file has several lists. The others are rejects here by design.
  ports:
    from: bronze.labels
    other_columns: drop
    columns:
      i94port: {type: string, from: code}
      label: string
      # 'ATLANTA, GA' or 'ASPEN, CO #ARPT'. A port abroad has no state, and so no city here.
      state: {sql: "regexp_match(label, '^[^,]+(?:, *| )([A-Z]{2})(?: *[(#].*)?$')[1]"}
      city: {sql: "regexp_replace(upper(regexp_match(label, '^([^,]+)(?:, *| )[A-Z]{2}(?: *[(#].*)?$')[1]), '[^A-Z0-9]', '', 'g')"}
    rules: ../dq_rules/i94_ports.yaml

  arrivals:
    from: bronze.arrivals
    other_columns: drop
    columns:
      i94yr: int
      i94mon: int
      i94cit: int
      i94port: string
      # SAS counts days from 1960.
      arrdate: {type: date, formats: [sas, iso]}
      i94mode: int
      depdate: {type: date, formats: [sas, iso]}
      i94visa: int
    rules: ../dq_rules/i94_arrivals.yaml
    partition_by: i94port

  city_temperatures:
    from: bronze.temperatures
    other_columns: drop
    columns:
      # Every date is the first of a month, so the file itself cannot show which number is the day.
      month: {type: date, from: dt, formats: [iso, "%m/%d/%Y"]}
      temperature: {type: double, from: averagetemperature}
      city: string
      country: string
      latitude: coordinate
      longitude: coordinate
      city_key: {sql: "regexp_replace(upper(city), '[^A-Z0-9]', '', 'g')"}
    rules: ../dq_rules/i94_temperatures.yaml

gold:
  # A name is matched only where it means one place on both sides: one position among
  # the readings (not Arlington), and one state among the ports (not Portland).
  port_temperatures:
    sql: >
      with readings as (select * from silver.city_temperatures where country = 'United States'),
           clear_cities as (select city_key from (select distinct city_key, latitude, longitude from readings)
                            group by city_key having count(*) = 1),
           clear_ports as (select city from silver.ports group by city having count(distinct state) = 1)
      select ports.i94port, readings.month, readings.temperature, readings.city, readings.country,
             readings.latitude, readings.longitude
      from silver.ports as ports join readings on ports.city = readings.city_key
      where ports.city in (select city from clear_ports) and ports.city in (select city_key from clear_cities)
    partition_by: i94port

  # The means are one row for each port and month of the year, so the join keeps each arrival once.
  arrivals_with_temperature:
    sql: >
      select arrivals.i94yr, arrivals.i94mon, arrivals.i94cit, arrivals.i94port, arrivals.arrdate,
             arrivals.i94mode, arrivals.depdate, arrivals.i94visa, means.mean_temperature
      from silver.arrivals as arrivals
      left join (select i94port, extract(month from month) as month_of_year, avg(temperature) as mean_temperature
                 from gold.port_temperatures group by 1, 2) as means
        on arrivals.i94port = means.i94port and arrivals.i94mon = means.month_of_year
    partition_by: i94port
    rules:
      - name: has_temperature
        description: gold.unmatched_ports lists the ports.
        column: mean_temperature
        not_null: true
        action: warn

  unmatched_ports:
    sql: >
      select arrivals.i94port, ports.label, count(*) as arrivals
      from gold.arrivals_with_temperature as arrivals join silver.ports as ports on arrivals.i94port = ports.i94port
      where arrivals.mean_temperature is null
      group by 1, 2 order by 3 desc, 1
    export: true
