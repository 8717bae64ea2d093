version: 1
name: club
timezone: Europe/Dublin
bronze:
  members: {path: members}
  web: {path: web}
  till: {path: till}
silver:
  members:
    from: bronze.members
    columns: {at: timestamp}
    merge: {key: name, order_by: at, delete_when: op = 'D', keep: history, ignore: op, version_id: version, rows_per_file: 2}
  sales:
    from: [bronze.web, bronze.till]
    explode: units
    where: name <> 'test'
    columns:
      at: timestamp
      units: int
      plan: {lookup: silver.members.plan, match: {name: name}, as_of: at}
    rules: [{name: positive, column: units, min: 1}]
