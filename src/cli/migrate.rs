//! `vwapd migrate`: brings the schema up to date, merges the chunks that an upgrade leaves, and
//! gives roles their privileges.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Context;

use super::config_args::open_store;
use super::{CommandResult, ConfigArgs};
use crate::store::RoleAccess;

#[derive(clap::Args)]
pub struct MigrateArgs {
    #[command(flatten)]
    config: ConfigArgs,
    /// Give this PostgreSQL role all that a daemon or a command needs
    #[arg(long, value_name = "ROLE")]
    grant: Vec<String>,
    /// Let this PostgreSQL role read the tables, the views and the SQL functions
    #[arg(long, value_name = "ROLE")]
    reader: Vec<String>,
}

pub async fn run(args: MigrateArgs) -> CommandResult {
    let config = args.config.load_offline()?;
    let store = open_store(&config)?;
    let place = store.describe();
    let migration = async {
        let before =
            if config.database.is_missing_file() { 0 } else { store.inspect().await?.version };
        store.migrate().await?;
        anyhow::Ok((before, store.inspect().await?.version))
    };
    let (before, after) = migration.await.with_context(|| format!("cannot migrate {place}"))?;
    if let Err(error) = store.merge_row_chunks().await {
        tracing::warn!(%error, "cannot merge the chunks of daily_indicators; they work as they are");
    }
    let mut output = io::stdout();
    match before == after {
        true => writeln!(output, "{place} is up to date, at schema version {after}")?,
        false => writeln!(
            output,
            "{place} was migrated from schema version {before} to {after}, and is now up to date"
        )?,
    }
    let grants = [
        (&args.grant, RoleAccess::Write, "read and write"),
        (&args.reader, RoleAccess::Read, "read"),
    ];
    for (roles, access, verbs) in grants {
        for role in roles {
            store.grant(role, access).await.with_context(|| format!("cannot grant to {role:?}"))?;
            writeln!(output, "the role {role:?} may {verbs} vwapd's tables")?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
