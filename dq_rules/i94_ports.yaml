# yaml-language-server: $schema=../schemas/rules.json
#
# Picks the real ports out of the SAS labels file.
rules:
  - {name: is_port_list, description: "The file also lists countries, modes and states.", column: format, equals: i94prtl}
  - name: is_real_port
    description: Placeholders, and codes that were merged into others.
    sql: not regexp_like(label, '^No PORT Code|^Collapsed|UNKNOWN|^UNIDENTIF', 'i')
  - {name: one_row_per_port, column: i94port, unique: true}
