version: 1
name: orders
timezone: America/New_York
bronze:
  orders: {path: orders}
  states: {path: states.csv, mode: snapshot}
silver:
  states: {from: bronze.states, columns: {share: double}}
  orders:
    from: bronze.orders
    columns: {id: int, at: timestamp, amount: "decimal(8,2)"}
    partition_by: zip
    rules:
      - {name: positive, column: amount, min: 0, max_rejected: 30%}
      - {name: modest, column: amount, max: 100, action: warn}
      - {name: once, column: id, unique: {keep: last}}
  strict:
    from: silver.orders
    rules: [{name: small, column: amount, max: 500, action: fail}]
gold:
  daily:
    aggregate: {from: silver.orders, time: {column: at, grain: day}, space: [zip, all]}
  by_state:
    crosswalk:
      from: silver.orders
      key: zip
      counts: amount
      weights: {table: silver.states, source: zip, weight: share}
      targets: state
      if_unallocated: warn
