# yaml-language-server: $schema=../schemas/pipeline.json
#
# A shop's orders, each priced by the list of its day and filed under the plan that its buyer had
# at that moment. `medallion demo shop` makes up the files.
version: 1
name: shop
data: ../data/shop
lake: ../lake/shop

bronze:
  member_events: {path: "members/*.jsonl"}
  price_lists: {path: "prices/*.csv"}
  orders: {path: "orders/*.jsonl"}

silver:
  # Debezium's events, some of them late or repeated.
  members:
    from: bronze.member_events
    other_columns: drop
    columns:
      member_id: {type: long, from: [after.id, before.id]}
      plan: {type: string, from: after.plan}
      city: {type: string, from: after.home.city}
      seen_on: {type: date, from: after.seen_on}
      changed_at: {type: timestamp, from: source.ts_ms, formats: [epoch_ms]}
      lsn: {type: long, from: source.lsn}
    rules:
      - {name: plan_exists, column: plan, in: [free, standard, family], max_rejected: 20%}
    merge:
      key: member_id
      order_by: [changed_at, lsn]
      delete_when: op = 'd'
      keep: history
      # A visit alone starts no version.
      ignore: seen_on
      version_id: member_version

  # A full export every night. A product that is not on it is off sale.
  prices:
    from: bronze.price_lists
    columns:
      sku: string
      price: decimal(8,2)
      listed_on: {sql: "regexp_replace(_source_file, '^.*/|[.]csv$', '', 'g')", type: date}
    merge: {key: sku, order_by: listed_on, snapshots: true, keep: history, max_deleted: 25%}

  order_lines:
    from: bronze.orders
    explode: lines
    where: not is_trial
    other_columns: drop
    columns:
      order_no: string
      ordered_at: timestamp
      is_trial: boolean
      member_id: {type: long, from: buyer.member}
      sku: {type: string, from: lines.sku}
      units: {type: int, from: lines.units}
      plan: {lookup: silver.members.plan, match: {member_id: member_id}, as_of: ordered_at}
      price: {lookup: silver.prices.price, match: {sku: sku}, as_of: ordered_at}
    rules:
      - {name: has_price, column: price, not_null: true, max_rejected: 20%}

gold:
  revenue_by_plan:
    sql: >
      select coalesce(plan, 'guest') as plan, count(distinct order_no) as orders,
             sum(price * units) as revenue
      from silver.order_lines group by 1
