select count(*), count(1), count(i), count(distinct g), count(distinct g, b), count(i, b), count(null), count_if(i > 0), count(*) filter (where b) from t
select sum(i), sum(p), sum(f), sum(num), sum(distinct n), sum(null), avg(i), avg(p), avg(n), mean(num), avg(distinct id % 2), sum(p * n), sum(p) / count(*), avg(p / 3) from t
select g, sum(p), avg(p), min(s), max(d), min(b), max(a), max(ts), min(x), max(sqrt(x)), min(struct(n, s)) from t group by g
select count(*), sum(i), avg(p), max(s), collect_list(i), collect_set(i), percentile(i, 0.5), first(i), mode(i), listagg(s), count_if(b), percentile(i, array(0.5)), percentile_approx(i, array(0.5)), max_by(s, i), bool_and(b), stddev(i) from t where id < 0
select sum(v) from values (9223372036854775807), (1) x(v)
select try_sum(v), try_avg(v) from values (9223372036854775807), (1) x(v)
select sum(b) from t
select sum(ts - d), avg(d - date'2024-01-01'), max(ts - d) from t
~select stddev(n), stddev_pop(n), variance(p), var_pop(n), corr(n, id), covar_samp(n, id), covar_pop(n, i), skewness(n), kurtosis(n), regr_slope(n, id), regr_intercept(n, id), regr_r2(n, id), regr_count(n, id), regr_avgx(n, id), regr_avgy(p, id), regr_sxx(n, id) from t
select g, stddev(n), var_pop(n), corr(n, 1), skewness(1), regr_r2(1, n), regr_r2(n, 1) from t group by g
select median(n), median(p), percentile(n, 0.3), percentile(x, array(0, 0.25, 1)), percentile_approx(n, 0.5), approx_percentile(p, array(0.1, 0.9), 100), percentile_approx(d, 0.5), percentile_cont(0.3) within group (order by n desc), percentile_disc(0.3) within group (order by n), percentile_disc(0.4) within group (order by n desc) from t
select percentile_approx(id, array(0.07, 0.1, 0.29, 0.5, 0.55, 0.99)), percentile_disc(0.07) within group (order by id), percentile_disc(0.29) within group (order by id), percentile(id, 0.55) from range(1, 101)
select percentile(n, 1.5) from t
select mode(g), mode(b, true), mode() within group (order by b desc), max_by(s, n), min_by(s, p), max_by(i, null), bool_and(b), bool_or(b), every(id > 0), some(id > 9), bit_and(n), bit_or(l), bit_xor(id) from t
select first(s), last(s), first(b, true), first(i) filter (where id > 3), first_value(i, true) filter (where id > 3), last(g ignore nulls) from (select * from t order by id)
select g, collect_list(id), first(id), last(id) from (select * from t order by id desc) group by g
select collect_list(n), sort_array(collect_set(g)), size(collect_set(a)), array_agg(w), concat_ws(',', collect_list(s)), flatten(collect_list(a)), listagg(g), listagg(i, ',') from t
select sort_array(collect_list(distinct g)), any_value(1) from t
select listagg(s, '|') within group (order by n desc), string_agg(distinct g, ',') within group (order by g desc) from t
select g, map_from_entries(sort_array(collect_list(struct(id, s)))), transform(sort_array(collect_list(n)), v -> v / sum(n)) from t group by g
select g, b, count(*), grouping(g), grouping_id(), grouping_id(g, b) from t group by rollup(g, b)
select g, n > 2, sum(n), count(g) from t group by cube(g, n > 2)
select g, b, sum(id) from t group by grouping sets ((g), (b), ())
select g, b, sum(id) from t group by g, b with rollup having grouping(b) = 1
select g, b, sum(id) from t group by g, rollup(b) order by grouping(b), 1, 2
select upper(g) as u, id % 2, count(*) from t group by 1, id % 2 order by 1, 2
select upper(g) as u, count(*) as c from t group by u having c > 1 order by c desc
select g, b, max(n) + 1, 'k' from t group by all
select sum(n) as n from t group by g having n > 3 and sum(n) < 100 and max(id) > 0 order by n
select id % 2 as id, count(*) from t group by id having id > 4
select g from t group by g order by sum(n) desc
select count(*) from t having count(*) > 100
select 'k', count(*) from t where false group by 1
select s, count(*) from t group by g
select sum(count(*)) from t
select v, count(*) from values (0d), (-0d), (double('nan')), (sqrt(-1)), (null) x(v) group by v
select a, count(*) from t group by a
select count(distinct i), count(distinct s), sum(distinct p), count(distinct x) filter (where id > 1) from t group by g
row_number() over (order by n), row_number() over (order by n desc), row_number() over (order by n nulls last), rank() over (order by g), dense_rank() over (order by g desc), percent_rank() over (order by g), cume_dist() over (order by g), ntile(4) over (order by id), row_number() over (partition by g order by ts desc, id)
lag(i) over (order by id), lead(s, 2) over (order by id), lag(i, 1, -1) over (order by id), lead(p, 1, n) over (partition by g order by id), lag(i, -1) over (order by id), lag(i, 0) over (order by id), lag(b) ignore nulls over (order by id), lead(b, 1, true) ignore nulls over (order by id), lag(a) over (order by id)
first(b) over (order by id desc), last(b) over (order by id), last(b, true) over (order by id), first_value(b) ignore nulls over (order by id rows between current row and unbounded following), nth_value(s, 2) over (order by id), nth_value(b, 3) ignore nulls over (order by id), last(id) over (order by id rows between unbounded preceding and unbounded following)
sum(n) over (), sum(n) over (order by g), sum(p) over (order by id rows 1 preceding), avg(p) over (partition by g), avg(n) over (order by id rows between 1 preceding and 1 following), count(*) over (partition by g, b), max(s) over (order by id rows between 2 preceding and 1 preceding), min(x) over (order by id rows between 1 following and unbounded following), count_if(b) over (order by id), stddev(n) over (order by id)
count(*) over (order by n range between 1 preceding and 1 following), sum(id) over (order by n desc range 2 preceding), count(*) over (order by p range between current row and 2.5 following), count(*) over (order by d range 31 preceding), count(*) over (order by d range between interval 1 month preceding and current row), count(*) over (order by ts range interval 1 hour preceding), count(*) over (order by unix_timestamp(ts) range between 3600 preceding and 0 following)
collect_list(n) over (order by id), sort_array(collect_set(g) over (order by id rows 1 preceding)), median(n) over (partition by g), max_by(id, n) over (partition by g), percentile_approx(n, 0.5) over (), bool_or(b) over (order by id rows 1 preceding)
row_number() over ()
count(distinct g) over ()
select id, sum(n) over w, rank() over v from t window w as (partition by g order by id), v as (order by n) order by id
select g, sum(n), sum(sum(n)) over (), rank() over (order by sum(n) desc), 100 * count(*) / sum(count(*)) over () from t group by g
select id from t qualify row_number() over (partition by g order by ts desc, id) = 1
select id, rank() over (order by n) as r from t where id > 1 qualify r <= 2
max(a) over (order by id), min(struct(b, n)) over (partition by g), max(sum(n) over (order by id)) over ()
max(a) over (order by id), min(struct(b, n)) over (partition by g)
size(collect_set(n) over (partition by g)), n - median(n) over (partition by g, b), mode(g) over (), percentile(n, array(0.5)) over (partition by id % 2), sort_array(collect_list(s) over (partition by g)), count(*) over (partition by g)
select count(distinct a), count(distinct g, n), count(distinct struct(g)) from t
