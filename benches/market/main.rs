//! This benchmark measures vwapd and comparable tools in the same run. `benches/run.sh` supplies
//! the database and Python. The arguments name the `PARTS` to run, and without any, all parts
//! run.
//!
//! `arithmetic`, `decode`, `calc`, `import` and `export` each compare one job with another
//! implementation. `burst`, `budgets`, `stages`, `stream`, `custom` and `revisions` measure the work
//! of one minute, and `floor` measures what the database alone needs for it. `restart`, `spans`, `days`
//! and `years` measure restarts, long queries and long use. The parts share `daemon`, which runs
//! the release binary against the mock exchange, and the helpers in `database` and `measure`.
//!
//! `thin` measures no speed, but the share of time for which rows are complete. It takes the venues'
//! `dialects`, and the from-scratch calculation in `rows`, from the tests.

// The benchmark uses only a part of these two modules of the tests.
#[allow(dead_code, unused_imports)]
#[path = "../../tests/suite/venues/dialects/mod.rs"]
mod dialects;
#[allow(dead_code)]
#[path = "../../tests/suite/support/rows.rs"]
mod rows;

mod arithmetic;
mod budgets;
mod burst;
mod calc;
mod custom;
mod daemon;
mod database;
mod days;
mod decode;
mod export;
mod floor;
mod import;
mod measure;
mod restart;
mod revisions;
mod spans;
mod stages;
mod stream;
mod thin;
mod years;

const PARTS: [&str; 19] = [
    "memory",
    "restart",
    "stages",
    "stream",
    "custom",
    "burst",
    "scale",
    "spans",
    "calc",
    "import",
    "export",
    "revisions",
    "core",
    "decode",
    "budgets",
    "wear",
    "days",
    "years",
    "thin",
];

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let named: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    if let Some(unknown) = named.iter().find(|name| !PARTS.contains(&name.as_str())) {
        anyhow::bail!("there is no part {unknown:?}; there are {PARTS:?}");
    }
    for part in
        PARTS.into_iter().filter(|part| named.is_empty() || named.iter().any(|name| name == part))
    {
        println!("\n{part}");
        database::Database::drop_all().await?;
        match part {
            "core" => arithmetic::run()?,
            "decode" => decode::run()?,
            "calc" => calc::run()?,
            "import" => import::run().await?,
            "export" => export::run().await?,
            "revisions" => revisions::run().await?,
            "memory" => days::memory().await?,
            "restart" => restart::run().await?,
            "budgets" => budgets::run().await?,
            "burst" => burst::against_peers().await?,
            "scale" => burst::at_scale().await?,
            "stages" => stages::run().await?,
            "custom" => custom::run().await?,
            "stream" => stream::run().await?,
            "wear" => days::wear().await?,
            "years" => years::run().await?,
            "thin" => thin::run().await?,
            "spans" => spans::run().await?,
            _ => days::day_after_day().await?,
        }
    }
    Ok(())
}
