//! Spark's functions that are refused. A test holds this list against Spark's own.

use crate::engine::spark::planner::function::Refusal;

const fn refusal(names: &'static str, cure: &'static str) -> Refusal {
    Refusal { names, cure }
}

pub const REFUSALS: &[Refusal] = &[
    refusal(
        "approx_count_distinct",
        "write count(distinct x), which is exact",
    ),
    refusal(
        "approx_top_k* hll_* kll_* theta_* tuple_* bitmap_* count_min_sketch histogram_numeric",
        "sketches are not kept; use count(distinct x), percentile or `group by`",
    ),
    refusal(
        "monotonically_increasing_id spark_partition_id",
        "use row_number(), or xxhash64 of the key",
    ),
    refusal(
        "input_file_*",
        "use the columns `_source_file` and `_source_row`",
    ),
    refusal(
        "randn randstr uniform shuffle",
        "a table must not change on a rerun; use pmod(hash(key), n)",
    ),
    refusal(
        "window window_time session_window time_bucket",
        "group by date_trunc, or use gold's `aggregate`",
    ),
    refusal(
        "parse_json try_parse_json variant_* try_variant_* is_valid_variant is_variant_null \
         to_variant_object",
        "keep JSON as text, and read it with from_json or get_json_object",
    ),
    refusal(
        "schema_of_*",
        "write the schema out, as in 'id int, tags array<string>'",
    ),
    refusal(
        "from_csv to_csv",
        "use split or concat_ws, or load the text as a file in bronze",
    ),
    refusal(
        "from_xml to_xml xpath* from_avro to_avro from_protobuf to_protobuf",
        "decode such values before loading",
    ),
    refusal(
        "time current_time localtime make_time to_time try_to_time time_diff time_trunc \
         time_from_* time_to_* timestamp_nanos unix_nanos",
        "use a timestamp, which counts microseconds",
    ),
    refusal(
        "aes_* try_aes_decrypt hmac",
        "use sha2 with a salt from a var",
    ),
    refusal(
        "collate collation collations",
        "text compares by its bytes; compare lower(text)",
    ),
    refusal(
        "is_valid_utf8 make_valid_utf8 validate_utf8 try_validate_utf8",
        "text is always valid UTF-8 here",
    ),
    refusal("from_base32 to_base32", "use base64 or hex"),
    refusal(
        "sentences jaro_winkler_similarity",
        "use split, levenshtein or soundex",
    ),
    refusal("st_*", "use locate with a region layer"),
    refusal("vector_*", "use zip_with and aggregate"),
    refusal(
        "collect_union",
        "write array_distinct(flatten(collect_list(x)))",
    ),
    refusal("counter_diff", "subtract lag(x)"),
    refusal(
        "current_catalog current_database current_path current_schema current_user session_user \
         user version sql_keywords python_worker_logs measure java_method reflect try_reflect",
        "there is no Spark session; pass what you need as a var",
    ),
];
