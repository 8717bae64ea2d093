with t as (
  select id, g, i, n, l, cast(p as decimal(10,2)) as p, x, cast(x as float) as f, s, num, b,
         date(d) as d, timestamp(ts) as ts, cast(ts as timestamp_ntz) as ntz, a, w, js
  from values
    (1, 'a', 7, 2, 10000000000, 19.95, 2.675d, 'Ada Lovelace', '42', true, '2024-01-31', '2024-03-10 01:30:00', array(3, 1, 2), array('x', 'y'), '{"u":{"n":"Ada"},"t":12.50,"l":[{"k":"a"},{"k":"b"}]}'),
    (2, 'a', -7, 3, -1, -0.05, -2.5d, '', ' 7 ', false, '2024-02-29', '2024-03-10 03:30:00.25', array(), array(''), '{}'),
    (3, 'b', 0, -2, 0, 0, 0d, '  two  words ', '-3', null, '2023-12-31', '2024-11-03 01:30:00-05:00', array(null, 5, 5), array(null, 'x'), '[1, "two", null]'),
    (4, null, null, null, null, null, null, null, null, null, null, null, null, null, null),
    (5, 'b', 2147483647, 5, 9007199254740993, 99999999.99, 1e10d, 'Émile-Zoë 東京😀', '007', true, '1969-12-31', '1969-12-31 18:59:59.999999', array(-1), array('b', 'a', 'b'), 'nonsense'),
    (6, 'a', 15, 4, 25, 2.50, 0.00012d, 'a,b,,c%_\\d', '+12', false, '2021-01-03', '2024-11-03 01:30:00-04:00', array(2, 2, 9, 0), array(), '{"t":"7","l":[{"k":null}],"u":null}')
    as v(id, g, i, n, l, p, x, s, num, b, d, ts, a, w, js)
)
