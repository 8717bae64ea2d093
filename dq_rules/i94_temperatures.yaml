# yaml-language-server: $schema=../schemas/rules.json
rules:
  - name: has_reading
    description: Early months often have none.
    columns: [month, temperature, city, country, latitude, longitude]
    not_null: true

  # The position is part of the key, because two cities may share a name.
  - name: one_reading_a_month
    columns: [month, city, country, latitude, longitude]
    unique: true
