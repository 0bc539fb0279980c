//! vwapd beside its peers, in one run. `benches/run.sh` supplies the database and Python.

mod arithmetic;
mod budgets;
mod burst;
mod calc;
mod daemon;
mod database;
mod days;
mod decode;
mod floor;
mod measure;
mod spans;
mod stages;
mod years;

const PARTS: [&str; 11] = [
    "core", "decode", "calc", "budgets", "burst", "scale", "stages", "wear", "days", "spans",
    "years",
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
        match part {
            "core" => arithmetic::run()?,
            "decode" => decode::run()?,
            "calc" => calc::run()?,
            "budgets" => budgets::run().await?,
            "burst" => burst::against_peers().await?,
            "scale" => burst::at_scale().await?,
            "stages" => stages::run().await?,
            "wear" => days::wear().await?,
            "years" => years::run().await?,
            "spans" => spans::run().await?,
            _ => days::memory_and_restart().await?,
        }
    }
    Ok(())
}
