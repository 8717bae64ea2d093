# yaml-language-server: $schema=../schemas/rules.json
#
# Rules for block counts. A dropped block would change every total above it, so any reject holds the table back.
max_rejected: 0

rules:
  - {name: one_row_per_block, column: block, unique: true}
  - {name: counts_valid, columns: [population, households, housing_units], min: 0}
