values (1, 'a'), (2.5, null)
select * from values 1, 2, 3
select col2, col1 from values (1, date'2024-01-01'), (2, timestamp'2024-01-01 10:00:00')
select * from (values (1, array(1)), (2, array())) as x(a, b) where size(b) = 0
select * from values (1, 2), (3)
select * from range(3), range(5, 0, -2) r
select n + 1 as m, m * 2 as k, id as n, n from t order by id
select * except (js, s, a, w) from t order by 1
select x.*, id from (select id, struct(n, g) as x from t) order by id
select id, id from t order by id desc limit 2 offset 1
select id from t order by n
select id from t order by n desc, id
select id from t order by s desc nulls first limit 3
select id from t order by sqrt(x), id
select -id as id from t order by id
select g, n from t order by all desc
select distinct g, b from t order by g desc, b
select distinct upper(g) as u from t order by u
select distinct g from t order by id
select id from (select * from t order by n desc limit 3) where id > 1 order by id
select id from t where n <> 0 and i <> 0 and 14 / i > 1
select id from t where s rlike '^[0-9]+$' and int(s) > 1
select id from t where id
select id from t where sum(id) > 1
select nobody from t
select id from t a join t b on a.id = b.n
select a.id, b.id from t a join t b on a.id = b.n
select a.id, b.id from t a left join t b on a.g = b.g and a.id < b.id
select a.id, b.id from t a right outer join t b on a.num = b.i
select a.id, b.id from t a full join t b on a.g <=> b.g and a.n > b.n
select a.id, b.id from t a join t b on a.x = b.i or a.d = date(b.ts)
select a.id, b.id from t a, t b where a.p = b.i and a.ts = b.ts
select id from t a left semi join t b on a.id = b.n
select a.id from t a anti join t b on a.id = b.n
select count(*) from t cross join t u
select * from (select id, g from t) a join (select n as id, s from t) b using (id)
select *, a.id, b.id from (select g, id from t) a full join (select n as id, s from t) b using (id)
select a.*, b.* from (select g, id from t) a left join (select s, n as id from t) b using (id)
select * from (select g, id from t) a right join (select n as id, s from t) b using (id) join (select id, p from t) c using (id)
select * from (select id, g from t) natural join (select g, id, n from t)
select i from t union select p from t
select g from t union all select num from t union all select null
select num from t union all select n from t
select d from t union select ts from t order by 1 desc limit 3
select g from t intersect select 'a' union select 'z'
select g from t except select 'a'
select g from t except all select * from values ('a'), (null), ('c')
select g from t intersect all select * from values ('a'), ('a'), (null), (null)
select id from t minus select n from t
select id, g from t union select id from t
(select id from t order by id limit 1) union all (select id from t order by id desc limit 1)
with a(k) as (select id from t), b as (select k + 1 as k from a) select a.k from a join b on a.k = b.k
with a as (with b as (select 1 as v) select v + 1 as v from b) select (select v from a) + v from a
select id, (select max(n) from t) - n, (select count(*) from t u where u.g = t.g), (select sum(p) from t u where u.id = t.n) from t
select (select id from t)
select (select id from t where id > 9)
select id from t where id in (select n from t)
select id from t where id not in (select n from t)
select id from t where n not in (select id from t where id > 3)
select id from t where num in (select i from t) or id = 1
select id, id in (select n from t), exists (select 1 from t u where u.n = t.id) from t
select id from t where (g, n) in (select g, max(n) from t group by g)
select id from t where (g, n) not in (select g, max(n) from t where g is not null group by g)
select id from t where exists (select 1 from t u where u.g = t.g and u.id > t.id)
select id from t where not exists (select * from t u where u.n = t.id)
select id from t where n > (select avg(n) from t u where u.g = t.g)
select g from t group by g having sum(n) > (select min(n) from t)
select id, explode(a) from t
select id, explode_outer(w) as v from t
select posexplode(a) as (k, v), id from t order by v, k, id
select id, posexplode_outer(a) from t
select id, explode(map('k', n, 'j', i)) from t
select id, inline(arrays_zip(a, w)) from t
select explode(collect_list(n)) from t
select explode(a) + 1 from t
select id, v, u from t lateral view explode(a) e as v lateral view outer explode(w) f as u where id < 4
select id, e.* from t lateral view posexplode(split(s, ',')) e
select v, count(*) from t lateral view explode(a) e as v group by v
select id, k from t lateral view inline_outer(from_json(js, 'l array<struct<k:string>>').l) e
select id, j.* from t lateral view json_tuple(js, 't', 'u', 'none') j as t1, u, z
select id, stack(2, 'i', i, 'n', n) as (k, v) from t
select stack(2, 1, 'a', 2)
select * from explode(array(1, null))
select id, v from t, lateral explode(a) e(v)
select * from (select g, b, n from t) pivot (sum(n) for b in (true, false, null))
select * from (select g, b, n from t) pivot (count(*) for g in ('a' as first, 'b', 'z'))
select b, a_total, b_top from (select g, b, p, s from t) pivot (sum(p) as total, max(s) as top for g in ('a', 'b'))
select * from (select g, b, p, s from t) pivot (count(p) c, max(s) m for g in ('a', 'z'))
select * from (select g, b, n from t) pivot (max(n) + 1 for (g, b) in (('a', true) as x, ('b', true) as y))
select `2` from (select n, id from t) pivot (avg(id) for n in (2, 3))
select * from (select id, i, n, l from t) unpivot (v for k in (i, n as count, l))
select * from (select id, i, p from t) unpivot include nulls (v for k in (i, p)) u where u.id > 3
select * from (select id, i, n, s, g from t) unpivot ((v, u) for k in ((i, s) as one, (n, g)))
select /*+ broadcast(u) */ t.id from t join t u using (id) distribute by id sort by id
select id from t where not (id in (select n from t) or id = 1)
select id, id not in (select n from t where n > 2), n in (select id from t where id > 9), n in (select id from t u where u.g = t.g), not exists (select 1 from t) from t
select id from t where id not in (select n from t u where u.g = t.g)
select sum(case when id in (select n from t) then 1 else 0 end) from t
select g from t group by g having sum(n) in (select id from t)
select id from t where case when i <> 0 then 14 / i > 1 else false end
select id, id not in (select n from t), not (id in (select n from t) and b), n in (select id from t) from t
select id from t where exists (select 1 from (select row_number() over (order by u.id) as r from t u where u.g = t.g) where r = 2)
select id, (select max(s) from (select s, rank() over (order by n desc) as r from t u where u.g = t.g) where r = 1) from t
select id from t where 0 not in (select count(*) from t u where u.n = t.id)
select id from t where exists (select count(*) from t u where u.n = t.id) and not exists (select max(s) from t u where u.n = t.id having count(*) > 0)
select id from t where exists (select 1 from t u where u.g = t.g limit 1 offset 2)
select id, exists (select 1 from t u where u.g = t.g and u.id < t.id), (select sum(p) from t u where u.d <= t.d), (select count(*) from t u where u.g <=> t.g and t.id > 1) from t
select id from t where n = (select max(n) from t u where year(u.d) = year(t.d))
select id from t where exists (select g from t u where u.id >= t.id group by g having count(*) > 1)
select id, (select s from t u where u.id = t.n), (select u.id from t u where u.g = t.g order by u.n desc limit 1) from t
select id, (select s from t u where u.g = t.g) from t
select id from t where exists (select 1 from t u where u.n = t.id union all select 1 from t u where u.l = t.id - 1)
select id, (select count(distinct v) from t u lateral view explode(u.a) e as v where u.g = t.g), (select collect_list(u.id) from t u join t w on u.id = w.n where w.id = t.id) from t
select id from t where n > (select min(n) from t u where u.g = t.g and u.id in (select n from t w where w.g = u.g) and u.n < (select max(n) from t w where w.g = u.g)) or id = 6
select g, sum((select max(u.n) from t u where u.id < t.id)) from t group by g
select id, (g, n) in (select g, max(n) from t group by g) from t
select a.id, b.id from t a join t b on a.g <=> b.g where a.n = b.n
select a.id, b.id from t a left join t b on a.g <=> b.g and a.ts <=> b.ts and a.x <=> b.f
select a.id, b.id from t a join t b on a.id = b.n and b.g in (select g from t where id = 1)
select count(*) from values (1), (2) a(x), values (1) b(y) right join values (9) c(z) on y = z
select a.id, c.id from t a, t b left join t c on c.n = a.id where a.id = b.id
select g, count(*) from t where id > 100 group by rollup(g)
select g, grouping__id from t group by g with cube
select i from (select * from t where i <> 0) where 1 / i > 0
with c as (select id, a[2] as third from t where size(a) > 2) select * from c where third is not null
with c as (select id, s from t where s rlike '^[0-9]*$' and s <> '') select * from c join t using (id) where int(c.s) > 0
select id, explode(a), explode(w) from t
select id offset, n window from t
sum(id) over (order by struct(g, n) desc), row_number() over (order by if(b, struct(n), null), id)
select * from (select id, g from t) a join (select id, g from t) b using (id) join (select id, g from t) c using (id, g)
