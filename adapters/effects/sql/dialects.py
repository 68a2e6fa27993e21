"""What differs between the databases, as reviewed lists. A name that is not here is ⊥."""

from dataclasses import dataclass


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


@dataclass(frozen=True, eq=False)
class Dialect:
    name: str
    #: The target of a statement that names no table.
    catalog: str
    #: The schemas in which a bare name is looked up, so that they add nothing to a target.
    default_schemas: frozenset[str]
    #: Functions that reach no table, file, setting or other session.
    functions: frozenset[str]
    #: The words that are syntax in a query. Every other word is a name.
    syntax: frozenset[str]


_SYNTAX = words("""
    all and as asc between by case collate conflict cross current delete desc distinct do else end
    except exists filter following from full group groups having in inner insert intersect
    into isnull join left like limit materialized natural not nothing notnull offset on or order
    outer over partition preceding range recursive returning right row rows select set then
    unbounded union update using values when where window with
""")
_FUNCTIONS = words("""
    abs acos acosh asin asinh atan atan2 atanh avg cast ceil ceiling coalesce concat concat_ws cos
    cosh count cume_dist date degrees dense_rank exp first_value floor format json_each
    json_object json_array_length lag last_value lead length ln log log10 lower ltrim max min mod
    nth_value ntile nullif octet_length percent_rank percentile_cont percentile_disc pi pow power
    radians random rank replace round row_number rtrim sign sin sinh sqrt string_agg substr
    substring sum tan tanh trim trunc unistr upper json_array jsonb_each jsonb_object jsonb_set
    jsonb_insert
""")

#: SQLite's pragmas that describe one table or index, and those that describe the database.
TABLE_PRAGMAS = words("table_info table_xinfo index_list index_info index_xinfo foreign_key_list")
DATABASE_PRAGMAS = words("""
    application_id auto_vacuum busy_timeout cache_size collation_list compile_options data_version
    database_list encoding foreign_keys freelist_count function_list integrity_check journal_mode
    module_list page_count page_size pragma_list quick_check schema_version synchronous table_list
    user_version
""")
PRAGMA_TABLES = frozenset(f"pragma_{name}" for name in TABLE_PRAGMAS | DATABASE_PRAGMAS)

SQLITE = Dialect(
    "sqlite",
    catalog="sqlite_master",
    default_schemas=words("main temp"),
    functions=_FUNCTIONS
    | PRAGMA_TABLES
    | words("""
        bm25 changes char datetime generate_series glob group_concat hex highlight if ifnull iif
        instr json json_error_position json_extract json_group_array json_group_object json_insert
        json_patch json_pretty json_quote json_remove json_replace json_set json_tree json_type
        json_valid jsonb jsonb_array jsonb_extract julianday last_insert_rowid like likelihood
        likely log2 median printf quote raise randomblob snippet soundex sqlite_version strftime
        time timediff total total_changes typeof unhex unicode unixepoch unlikely zeroblob
    """),
    syntax=_SYNTAX,
)

POSTGRES = Dialect(
    "postgres",
    catalog="pg_catalog",
    default_schemas=words("public pg_catalog pg_temp"),
    functions=_FUNCTIONS
    | words("""
        age any_value array_agg array_append array_cat array_dims array_length array_lower
        array_position array_positions array_prepend array_remove array_replace array_to_json
        array_to_string array_upper ascii bit_and bit_length bit_or bool_and bool_or btrim
        cardinality cbrt char_length character_length chr clock_timestamp col_description
        convert_from convert_to corr covar_pop covar_samp cube current_database current_schema
        current_schemas current_setting current_time current_timestamp date_bin date_part date_trunc
        daterange decode div encode every format_type gcd gen_random_uuid generate_series
        generate_subscripts greatest grouping has_column_privilege has_database_privilege
        has_schema_privilege has_table_privilege initcap int4range int8range isempty isfinite
        json_agg json_array_elements json_array_elements_text json_build_array json_build_object
        json_each_text json_extract_path json_extract_path_text json_object_agg json_object_keys
        json_strip_nulls json_to_record json_to_recordset json_typeof jsonb_agg jsonb_array_elements
        jsonb_array_elements_text jsonb_array_length jsonb_build_array jsonb_build_object
        jsonb_each_text jsonb_extract_path jsonb_extract_path_text jsonb_object_agg
        jsonb_object_keys jsonb_path_exists jsonb_path_match jsonb_path_query jsonb_path_query_array
        jsonb_path_query_first jsonb_pretty jsonb_strip_nulls jsonb_to_record jsonb_to_recordset
        jsonb_typeof justify_days justify_hours justify_interval lcm least left lpad make_date
        make_interval make_time make_timestamp make_timestamptz md5 mode now num_nonnulls num_nulls
        numrange obj_description pg_backend_pid pg_column_size pg_database_size pg_get_constraintdef
        pg_get_expr pg_get_function_arguments pg_get_function_result pg_get_functiondef
        pg_get_indexdef pg_get_serial_sequence pg_get_triggerdef pg_get_userbyid pg_get_viewdef
        pg_indexes_size pg_is_in_recovery pg_postmaster_start_time pg_relation_size pg_size_pretty
        pg_table_is_visible pg_table_size pg_total_relation_size pg_typeof phraseto_tsquery
        plainto_tsquery quote_ident quote_literal quote_nullable regexp_count regexp_like
        regexp_match regexp_matches regexp_replace regexp_split_to_array regexp_split_to_table
        regexp_substr regr_intercept regr_r2 regr_slope repeat reverse right rollup row row_to_json
        rpad setweight sha256 sha512 split_part starts_with statement_timestamp stddev stddev_pop
        stddev_samp string_to_array string_to_table strpos timezone to_char to_date to_hex to_json
        to_jsonb to_number to_regclass to_timestamp to_tsquery to_tsvector transaction_timestamp
        translate ts_headline ts_rank ts_rank_cd tsrange tstzrange unnest uuidv4 uuidv7 var_pop
        var_samp variance version websearch_to_tsquery width_bucket
    """),
    syntax=_SYNTAX
    | words("""
        both constraint fetch first for lateral leading matched merge next nowait of only ordinality
        placing ties trailing within
    """),
)

#: They hold values of other tables, which no `deny` on those tables would then cover.
REVEALING = words("""
    pg_statistic pg_statistic_ext_data pg_stats pg_stats_ext pg_stats_ext_exprs
    sqlite_dbdata sqlite_dbpage sqlite_stat3 sqlite_stat4
""")
