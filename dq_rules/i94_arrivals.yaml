# yaml-language-server: $schema=../schemas/rules.json
max_rejected: 20%

rules:
  - name: port_valid
    description: The port is in the labels file, and is not unknown, "No PORT Code" or collapsed.
    column: i94port
    references: silver.ports.i94port

  - name: departure_not_before_arrival
    description: A missing departure is fine, as the visitor may still be here.
    column: depdate
    min: {column: arrdate}
    if_null: pass
