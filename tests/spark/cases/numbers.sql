i / n, i div n, i % n, pmod(i, n), mod(l, n), l / n, l div n, x % n, pmod(x, n), f / n, f * f, f + 1, f * 1.5, -f, n * 1Y
i + 1
i - 1, i + l, l * n, n + 0.5, n / 0.3, num + 1, num * 1.5, num / 2, -num, abs(num), num % 5, num div 2
i / 0
x % 0
p / 0
=-(-2147483648)
=abs(-128Y)
='1' + '2'
='1.5' + 1
x div 2
try_add(i, 1), try_subtract(-i, 2), try_multiply(l, l), try_divide(n, i), try_divide(p, p), try_mod(n, i), try_add(p, x), try_add(null, null)
p + p, p - 0.001, p * p, p * 3, p * n, p * l, p / 3, p / n, p / 0.7, 1 / (p + 1), p % 2, pmod(p, 0.3), p div 0.3, p + x, p * f, -p, abs(p)
p / (1 + 2), p * 100L, p + 1Y, p * 10S, p + null, 100 * p / 7, p * 1e0
cast(p as decimal(38,18)) * cast(p as decimal(38,18)), cast(p as decimal(38,10)) / 7, cast(p as decimal(38,0)) / cast(n as decimal(38,20)), cast(p as decimal(38,30)) + l
=cast(99999999999999999999999999999999999999 as decimal(38,0)) + 1
=try_multiply(99999999999999999999999999999999999999, 10), 1 / 3.0, 2 / 3.0, 0.1 + 0.2, 0.1d + 0.2d, 1.0 = 1.00, 10 / 4, 5 % -3, -5 % 3
if(b, cast(p as decimal(38,20)), cast(l as decimal(38,0))), cast(p as decimal(38,20)) = cast(n as decimal(38,0))
round(x), round(x, 2), round(x, -1), round(f, 2), round(x, 20), bround(x), bround(x, 2), bround(f, 2), round(num, -1), round(x, null)
round(p), round(p, 1), round(p, 5), round(p, -1), round(p, -12), bround(p), bround(p, 1), round(l, -1), bround(l, -1), round(n, 2), round(n, -30)
round(i, -1)
=round(0.5d), round(-0.4d), round(1.005d, 2), round(1e300, 2), round(double('nan')), bround(0.125d, 2), round(1234.5678d, -2)
floor(x), ceil(x), floor(p), ceil(p), floor(i), ceil(f), floor(num), floor(p, 1), ceil(p, 1), ceil(p, -1), floor(x, 2), ceil(i, -1), ceil(l), floor(cast(n as decimal(5,0)))
sqrt(i), exp(n), expm1(p / 1e9), ln(x), log(i), log10(l), log2(n), log1p(x), log(n, 100), pow(n, i % 5), power(x, 0.5), hypot(i, n), exp(1)
~cbrt(x), sin(n), cos(x), tan(n), cot(n), sec(n), csc(n), asin(1 / n), acos(1 / n), atan(x), atan2(i, n), sinh(n), cosh(n), tanh(x), asinh(n), acosh(n), atanh(1 / n), degrees(n), radians(i), pi(), e()
sign(p), signum(i), rint(x), factorial(n), factorial(i), width_bucket(x, -3, 3, 4), width_bucket(n, 5, 0, 2), width_bucket(n, 1, 1, 2), positive(p), negative(l)
i & n, i | l, i ^ n, ~i, shiftleft(i, n), shiftleft(l, 60), shiftright(i, 33), shiftrightunsigned(i, 1), shiftrightunsigned(l, 1), bit_get(i, 1), shiftleft(1Y, n)
bit_count(i), bit_count(l), bit_count(tinyint(n)), bit_count(b)
