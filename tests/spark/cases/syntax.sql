=1, 1L, 1S, 1Y, 1.0, 1.50, .5, 5., 1e2, 1.5d, 1.5f, 15BD, 1.5e1BD, 0.001, 100.0, 2147483648, -2147483648, 9223372036854775808
='it''s', "say ""hi""", 'a' "b", 'a\tb\n', '\u00e9\U0001F600', '\101\0', '\q\%\_', r'\d+', "it's", '\'', '\uD83D\uDE00'
=x'4142', true, null, date'2024-02-29', timestamp'2024-03-10 02:30:00', timestamp_ntz'2024-03-10 02:30:00'
=128Y
=1 + 2 * 3, 1 + 1 || 'a', 1 = 2 is null
=1 << 2 + 1, 7 div 2 + 1, 2 * 7 div 4, 1 | 2 ^ 3 & 4, -8 >> 1, -8 >>> 28, - -1, ~5, not 1 = 2 and !false, 1 == 1, 1 != 2, 1 !> 2, 2-1
=/* a /* nested */ comment */ 1
`S`, ID, T.g, t.`i`
num::int, (i > 0)::string, p::double
i is null, i is not null, b is true, b is not true, b is false, b is unknown, i is distinct from 7, i is not distinct from null
i <=> 7, i <=> null, null <=> null, null = null, equal_null(s, '')
i between -7 and 7, i not between 0 and n, d between '2024-01-01' and '2024-02-29', num between 1 and 10
i in (7, 0), i not in (7, null), s in ('', 'x'), num in (42, 7), p in (2.5, 0), x in (0, 2.675), d in ('2024-01-31'), (i, n) in ((7, 2), (0, 1))
s like 'A%', s like '_', s not like '%o%', s ilike 'é%', s like '%\%\_\\\\%', s like '%!%!_\\%' escape '!', s like any ('A%', ''), s like all ('%a%', '%c%'), i like '%7'
='a' like 'a\\b'
case i when 7 then 'seven' when 0 then 'none' end, case when i > 0 then p when i < 0 then n else 0.001 end
case when i <> 0 then 10 / i end, if(i = 0, null, 10 % i), i <> 0 and 14 / i > 1, i = 0 or 14 / i > 1
=if(false, 1 / 0, 2), coalesce(1, int('x'))
if(b, 1, 2.5), if(b, i, l), if(b, f, i), if(b, d, ts), if(b, num, i), if(b, p, x), if(b, null, null), if(b, a, array(1.5))
coalesce(s, 'none'), coalesce(i, p, 0), nvl(i, -1), ifnull(d, '2000-01-01'), nvl2(s, i, 0.5), nullif(i, 7), nullif(s, ''), nullifzero(p), zeroifnull(p)
decode(g, 'a', 1, null, 2, 3), decode(i, 7, 'x'), greatest(i, n, 1), least(p, n), greatest(s, 'B'), least(d, ts), greatest(x, double('nan'))
nanvl(sqrt(x), -1), nanvl(f, n), nanvl(f, f), isnan(sqrt(x)), sqrt(x) = sqrt(x), sqrt(x) > 1e300, -x = x, double('inf') - double('inf') > x
s < 'a', s > 'É', num > 10, num > '10', num = 7.0, d < '2024', ts > d, ts = ntz, ts >= '2024-03-10 02:30:00', b = 'true', l = x, a < array(3)
=true = 1
=greatest(1, '2')
assert_true(id > 0)
raise_error(s)
typeof(a), typeof(p * p), typeof(null), typeof(map('a', struct(f))), typeof(ts - ts), typeof(array())
cast(s as varchar(3)), cast(i as char(20)), cast(i as long), cast(n as short), cast(n as byte), cast(p as real), cast(n as dec), cast(p as numeric(12))
case when id = 6 then raise_error('six') else id end
if(id > 6, raise_error('none'), s)
