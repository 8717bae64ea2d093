//! The command lines of the four programs. Clap shows the doc comments here as `--help`.

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use clap::{Arg, Args, Command, Parser, Subcommand, ValueEnum};

use super::value_parsers::{parse_address, parse_duration, parse_memory, parse_size};
use crate::base::render::Style;
use crate::commands::demo::Demo;
use crate::commands::{
    CatalogWanted, EraseWanted, RejectsWanted, RollbackWanted, StatusFormat, TraceWanted,
};

const EXIT_CODES: &str =
    "Exit codes: 0 done or nothing new, 1 a bug, 2 wrong command line, pipeline or rules,
3 a quality gate held the data back, 4 an input is missing or unreadable, 75 safe to retry.";

fn help(example: &str) -> String {
    format!("Example:\n  {example}\n\n{EXIT_CODES}")
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// What every process may be told.
#[derive(Args, Clone)]
#[command(next_help_heading = "Resources")]
pub struct ProcessArgs {
    /// Threads to work with; with --cluster, the cluster's cores [default: the CPU quota]
    #[arg(long, global = true, env = "MEDALLION_THREADS", value_name = "N")]
    pub threads: Option<NonZeroU16>,
    /// Memory to stay within by spilling to TMPDIR, such as 2GB [default: the container's limit]
    #[arg(
        long,
        global = true,
        env = "MEDALLION_MEMORY_LIMIT",
        value_name = "SIZE",
        value_parser = parse_memory
    )]
    pub memory_limit: Option<u64>,
    /// How logs are written to stderr
    #[arg(
        long,
        global = true,
        env = "MEDALLION_LOG_FORMAT",
        default_value = "text",
        value_name = "FORMAT"
    )]
    pub log_format: LogFormat,
    /// Server-side encryption of every object written to S3
    #[arg(
        long,
        global = true,
        env = "MEDALLION_SSE",
        value_parser = ["AES256", "aws:kms"],
        value_name = "KIND"
    )]
    pub sse: Option<String>,
    /// The KMS key; implies --sse aws:kms
    #[arg(
        long,
        global = true,
        env = "MEDALLION_SSE_KMS_KEY_ID",
        value_name = "KEY"
    )]
    pub sse_kms_key_id: Option<String>,
    /// How long a request to S3 that fails or stalls is tried again
    #[arg(long, global = true, env = "MEDALLION_S3_RETRY", default_value = "60s", value_name = "TIME", value_parser = parse_duration)]
    pub s3_retry: Duration,
    /// A bucket whose requests you agree to pay for; repeatable
    #[arg(
        long,
        global = true,
        env = "MEDALLION_REQUESTER_PAYS",
        value_name = "BUCKET",
        value_delimiter = ','
    )]
    pub requester_pays: Vec<String>,
    /// A public bucket, read without credentials; repeatable
    #[arg(
        long,
        global = true,
        env = "MEDALLION_UNSIGNED",
        value_name = "BUCKET",
        value_delimiter = ','
    )]
    pub unsigned: Vec<String>,
}

#[derive(Args, Clone)]
pub struct PipelineArgs {
    /// The pipeline file: a path or s3://...
    pub pipeline: String,
    /// The folder or s3:// prefix of the sources, instead of the file's `data`
    #[arg(long, env = "MEDALLION_DATA", value_name = "PLACE")]
    pub data: Option<String>,
    /// The folder or s3:// prefix of the tables, instead of the file's `lake`
    #[arg(long, env = "MEDALLION_LAKE", value_name = "PLACE")]
    pub lake: Option<String>,
    /// Sets a var; repeatable [env: MEDALLION_VAR, one a line]
    #[arg(long = "var", value_name = "NAME=VALUE")]
    pub vars: Vec<String>,
    /// Only this table; repeatable
    #[arg(
        long = "table",
        env = "MEDALLION_TABLE",
        value_name = "NAME",
        value_delimiter = ','
    )]
    pub tables: Vec<String>,
    /// Sends the work to this scheduler
    #[arg(long, env = "MEDALLION_CLUSTER", value_name = "URL")]
    pub cluster: Option<String>,
    /// The largest YAML file, with its aliases expanded
    #[arg(
        long,
        env = "MEDALLION_MAX_YAML_BYTES",
        value_name = "SIZE",
        default_value = "4MiB",
        value_parser = parse_size
    )]
    pub max_yaml_bytes: u64,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Job")]
pub struct JobFlags {
    /// Says what would change, and writes nothing to the lake
    #[arg(long, env = "MEDALLION_DRY_RUN", value_parser = BoolishValueParser::new())]
    pub dry_run: bool,
    /// Prints one summary object on stdout
    #[arg(long, env = "MEDALLION_JSON", value_parser = BoolishValueParser::new())]
    pub json: bool,
    /// Exits 3 after a run that warned; what it published stays
    #[arg(long, env = "MEDALLION_FAIL_ON_WARNING", value_parser = BoolishValueParser::new())]
    pub fail_on_warning: bool,
    /// Publishes past tripped gates, and remembers that for the same file, if it gets no worse
    #[arg(long)]
    pub force: bool,
    /// Rebuilds from the inputs
    #[arg(long)]
    pub full_refresh: bool,
    /// Makes this pipeline the owner of tables that a pipeline of another name wrote
    #[arg(long)]
    pub take_over: bool,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Loading")]
pub struct LoadFlags {
    /// Loads the readable files, and records the others
    #[arg(long, env = "MEDALLION_SKIP_BAD_FILES", value_parser = BoolishValueParser::new())]
    pub skip_bad_files: bool,
    /// Lets a reload lose the rows of files that are gone
    #[arg(long)]
    pub drop_missing: bool,
    /// Removes this source file's rows and loads nothing; repeatable
    #[arg(long, value_name = "FILE", conflicts_with = "full_refresh")]
    pub forget: Vec<String>,
    /// Reads this source file again, also after a rollback; repeatable
    #[arg(long, value_name = "FILE", conflicts_with = "forget")]
    pub reload: Vec<String>,
}

#[derive(Args)]
pub struct JobArgs {
    #[command(flatten)]
    pub pipeline: PipelineArgs,
    #[command(flatten)]
    pub flags: JobFlags,
}

/// Loads source files into Delta tables, each file once, losing nothing
#[derive(Parser)]
#[command(
    name = "bronze",
    version,
    after_help = help("bronze config/taxi.yaml --var 'trips=yellow_tripdata_2025-*.parquet'")
)]
pub struct BronzeCommand {
    #[command(flatten)]
    pub job: JobArgs,
    #[command(flatten)]
    pub load: LoadFlags,
    #[command(flatten)]
    pub process: ProcessArgs,
}

/// Types and checks rows; writes the kept rows, and every reject with its reason
#[derive(Parser)]
#[command(
    name = "silver",
    version,
    after_help = help("silver config/taxi.yaml --table trips --dry-run")
)]
pub struct SilverCommand {
    #[command(flatten)]
    pub job: JobArgs,
    #[command(flatten)]
    pub process: ProcessArgs,
}

/// Builds queries, aggregates, crosswalks and correlations
#[derive(Parser)]
#[command(
    name = "gold",
    version,
    after_help = help("gold config/taxi.yaml --lake s3://my-bucket/lake")
)]
pub struct GoldCommand {
    #[command(flatten)]
    pub job: JobArgs,
    #[command(flatten)]
    pub process: ProcessArgs,
}

/// Turns raw files into audited Delta tables: bronze, silver, gold, and everything around them
#[derive(Parser)]
#[command(name = "medallion", version, after_help = help("medallion demo"))]
pub struct MedallionCommand {
    #[command(subcommand)]
    pub subcommand: MedallionSubcommand,
    #[command(flatten)]
    pub process: ProcessArgs,
}

#[derive(Subcommand)]
pub enum MedallionSubcommand {
    /// Runs bronze, silver and gold
    #[command(after_help = help("medallion run config/taxi.yaml --data ~/taxi --lake ~/lake"))]
    Run {
        #[command(flatten)]
        job: JobArgs,
        #[command(flatten)]
        load: LoadFlags,
    },
    /// Makes a synthetic sample and runs a whole pipeline on it
    #[command(after_help = help("medallion demo urban"))]
    Demo(DemoArgs),
    /// Writes a working pipeline for your own files
    #[command(after_help = help("medallion init orders/*.csv customers.xlsx"))]
    Init {
        /// Files, folders, globs or URLs
        #[arg(required = true)]
        files: Vec<String>,
        /// The pipeline file to write, or - for stdout
        #[arg(long, default_value = "pipeline.yaml", value_name = "FILE")]
        out: String,
    },
    /// Finds every mistake in a pipeline and its rules, writing nothing
    #[command(after_help = help("medallion check config/taxi.yaml"))]
    Check(PipelineArgs),
    /// Runs a query on the lake
    #[command(
        after_help = help("medallion sql config/taxi.yaml \"select * from gold.kpis\" --format csv")
    )]
    Sql {
        #[command(flatten)]
        pipeline: PipelineArgs,
        /// Tables are named as in silver.trips and audit.runs
        #[arg(allow_hyphen_values = true)]
        query: String,
        #[arg(long, default_value = "table")]
        format: Style,
        /// Reads the lake as this run left it
        #[arg(long, value_name = "RUN_ID")]
        as_of: Option<String>,
    },
    /// Shows each table's last run, and recounts the rows from source files to silver
    #[command(after_help = help("medallion status config/taxi.yaml"))]
    Status {
        #[command(flatten)]
        pipeline: PipelineArgs,
        /// The same as --format json
        #[arg(long, conflicts_with = "format")]
        json: bool,
        #[arg(long, default_value = "table")]
        format: StatusFormat,
        /// Exits 3 if a table has had no new data for this long, such as 26h
        #[arg(long, value_name = "TIME", value_parser = parse_duration)]
        max_age: Option<Duration>,
    },
    /// Counts or lists rejected rows, also those of a blocked run
    #[command(
        after_help = help(
            "medallion rejects config/taxi.yaml trips --rule passenger_count_valid --format csv"
        )
    )]
    Rejects {
        #[command(flatten)]
        pipeline: PipelineArgs,
        #[command(flatten)]
        wanted: RejectsWanted,
    },
    /// Tells what became of a source row in each table
    #[command(after_help = help("medallion trace config/shop.yaml --where \"order_id = '1017'\""))]
    Trace {
        #[command(flatten)]
        pipeline: PipelineArgs,
        #[command(flatten)]
        wanted: TraceWanted,
    },
    /// Undoes a run's loads in every layer, and keeps its files out until they change
    #[command(after_help = help("medallion rollback config/taxi.yaml --run RUN_ID --dry-run"))]
    Rollback {
        #[command(flatten)]
        pipeline: PipelineArgs,
        #[command(flatten)]
        wanted: RollbackWanted,
    },
    /// Removes a person's rows from every layer, old version and export, for good
    #[command(after_help = help("medallion erase p.yaml --table bronze.orders --column email --value ann@example.org"))]
    Erase {
        #[command(flatten)]
        pipeline: PipelineArgs,
        #[command(flatten)]
        wanted: EraseWanted,
    },
    /// Scans a table and proposes a rule file for it
    #[command(
        after_help = help(
            "medallion profile config/taxi.yaml silver.trips > dq_rules/proposed.yaml"
        )
    )]
    Profile {
        #[command(flatten)]
        pipeline: PipelineArgs,
        /// Such as silver.trips; needed when there is more than one silver table
        #[arg(value_name = "TABLE")]
        name: Option<String>,
        /// The rule file to write, or - for stdout
        #[arg(long, default_value = "-", value_name = "FILE")]
        out: String,
    },
    /// Writes the audit report, as one HTML file
    #[command(
        after_help = help("medallion report config/taxi.yaml --out s3://my-bucket/report.html")
    )]
    Report {
        #[command(flatten)]
        pipeline: PipelineArgs,
        /// A path or s3://... [default: exports/report.html in the lake]
        #[arg(long, value_name = "FILE")]
        out: Option<String>,
    },
    /// Compacts small files, writes checkpoints, and removes files that nothing needs
    #[command(after_help = help("medallion maintain config/taxi.yaml --dry-run"))]
    Maintain {
        #[command(flatten)]
        pipeline: PipelineArgs,
        /// How long old versions stay readable, such as 7d or 36h
        #[arg(long, default_value = "7d", value_name = "TIME", value_parser = parse_duration)]
        retain: Duration,
        /// Says what would be done
        #[arg(long, env = "MEDALLION_DRY_RUN", value_parser = BoolishValueParser::new())]
        dry_run: bool,
    },
    /// Registers the tables in AWS Glue, or prints their DDL
    #[command(after_help = help("medallion catalog config/taxi.yaml --lake s3://my-bucket/lake --glue taxi"))]
    Catalog {
        #[command(flatten)]
        pipeline: PipelineArgs,
        #[command(flatten)]
        wanted: CatalogWanted,
    },
    /// Runs a cluster's scheduler. It has no authentication: keep it on a private network
    #[command(after_help = help("medallion scheduler --bind 127.0.0.1:50050"))]
    Scheduler {
        #[arg(
            long,
            default_value = "127.0.0.1:50050",
            value_name = "HOST:PORT",
            value_parser = parse_address
        )]
        bind: SocketAddr,
        /// How long an executor may be silent, and a job may wait with none
        #[arg(long, default_value = "15s", value_name = "TIME", value_parser = parse_duration)]
        executor_timeout: Duration,
    },
    /// Runs a cluster's executor. It has no authentication: keep it on a private network
    #[command(
        after_help = help("medallion executor --scheduler http://127.0.0.1:50050 --threads 4")
    )]
    Executor {
        #[arg(long, env = "MEDALLION_CLUSTER", value_name = "URL")]
        scheduler: String,
        /// Where it serves data; port 0 takes any free one
        #[arg(
            long,
            default_value = "127.0.0.1:0",
            value_name = "HOST:PORT",
            value_parser = parse_address
        )]
        bind: SocketAddr,
        /// The port on which it takes tasks; 0 takes any free one
        #[arg(long, default_value = "0", value_name = "PORT")]
        task_port: u16,
        /// The name by which the others reach it; needed with --bind 0.0.0.0
        #[arg(long, value_name = "HOST")]
        advertise: Option<String>,
    },
    /// Prints the reference of the pipeline file or the rules, or its JSON Schema for editors
    #[command(after_help = help("medallion reference rules --schema > rules.json"))]
    Reference {
        topic: ReferenceTopic,
        #[arg(long)]
        schema: bool,
    },
    /// Prints shell completions for the four programs
    #[command(after_help = help("source <(medallion completions bash)"))]
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ReferenceTopic {
    Pipeline,
    Rules,
}

#[derive(Args)]
pub struct DemoArgs {
    #[arg(default_value = "taxi")]
    pub name: Demo,
    /// The folder for the sample, the pipeline and the lake
    #[arg(long, default_value = "medallion-demo", value_name = "FOLDER")]
    pub dir: String,
    /// Taxi trips in each month
    #[arg(
        long,
        default_value = "20000",
        value_name = "N",
        value_parser = clap::value_parser!(u32).range(1000..)
    )]
    pub rows: u32,
    /// Months of taxi trips
    #[arg(
        long,
        default_value = "3",
        value_name = "N",
        value_parser = clap::value_parser!(u32).range(1..=120)
    )]
    pub months: u32,
    /// Writes the sample and the pipeline, and runs nothing
    #[arg(long)]
    pub sample_only: bool,
}

/// Parses this process's command line.
pub fn parse<T: Parser>() -> Result<T, clap::Error> {
    let matches = tidy_environment(T::command()).try_get_matches()?;
    T::from_arg_matches(&matches)
}

fn tidy_environment(command: Command) -> Command {
    command
        .mut_args(tidy_variable)
        .mut_subcommands(tidy_environment)
}

/// An empty `MEDALLION_*` variable counts as unset, as scripts often pass one. The value of any
/// other stays out of `--help`.
fn tidy_variable(arg: Arg) -> Arg {
    match arg.get_env().and_then(std::env::var_os) {
        Some(value) if value.is_empty() => arg.env(None),
        _ => arg.hide_env_values(true),
    }
}
