# yaml-language-server: $schema=../schemas/rules.json
#
# Rules for silver.trips. They apply in order: a row counts against the first that rejects it.

# If any one rule rejects more than this share of a file, nothing is published until someone has looked.
max_rejected: 20%

rules:
  - name: no_null_values
    description: Every field is filled in, but for the fees that only some files have.
    columns: all
    except: [congestion_surcharge, airport_fee, cbd_congestion_fee]
    not_null: true

  - name: passenger_count_valid
    description: From one to eight passengers.
    column: passenger_count
    between: [1, 8]

  - name: total_amount_nonnegative
    description: A negative total is a refund or a voided trip.
    column: total_amount
    min: 0

  - name: chronological_order_valid
    description: The trip does not end before it starts.
    sql: dropoff_at >= pickup_at

  - name: duration_reasonable
    description: From a minute to three hours. Longer is a meter left running.
    column: trip_duration_min
    between: [1, 180]

  - name: distance_reasonable
    description: From a tenth of a mile to a hundred miles.
    column: trip_distance
    between: [0.1, 100]

  - name: payment_type_valid
    description: One of the six payment codes.
    column: payment_type
    between: [1, 6]

  - name: ratecode_valid
    description: One of the six rate codes; 99 stands for unknown.
    column: ratecode_id
    between: [1, 6]

  - name: pickup_dropoff_not_null
    description: Both times are known. This still holds if no_null_values is relaxed.
    columns: [pickup_at, dropoff_at]
    not_null: true

  - name: no_negative_values
    description: No count, distance or charge is negative.
    columns: numeric
    min: 0
    if_null: pass
