//! This file makes a trial write and rolls it back, for `check --connect`.

use vwapd_engine::batch::Batch;

use super::connection::{ConnectionPool, statement};
use super::{copy, literal};
use crate::net;
use crate::store::batch_writer::BatchWriter;
use crate::store::revisions::WriteStamp;
use crate::store::schema::ROW_COLUMNS;
use crate::store::{DatabaseError, SortedBatch};

/// Writes the batch's rows and bars without committing them. It skips a table that does not exist,
/// so it also works before the migrations have run.
pub async fn try_write(pool: &ConnectionPool, batch: &Batch) -> Result<(), DatabaseError> {
    // The transaction is never committed. Dropping it rolls it back.
    let mut transaction = pool.begin().await?;
    let link = &mut transaction.link;
    link.script("SET CONSTRAINTS ALL IMMEDIATE").await?;
    let exists = |table| format!("SELECT WHERE to_regclass('{table}') IS NOT NULL");
    let rows = SortedBatch::new(batch).rows;
    if let Some(first) = rows.first()
        && !link.script(&exists("daily_indicators")).await?.is_empty()
    {
        let delete = statement(format!(
            "DELETE FROM daily_indicators \
             WHERE {} AND symbol = ANY($1) AND indicator_type = ANY($2) AND timeframe = '1min'",
            literal::within("calculation_timestamp", first.session.span())
        ))
        .bind(Vec::from_iter(rows.iter().map(|row| &*row.symbol)))
        .bind(Vec::from_iter(rows.iter().map(|row| row.indicator.name.as_str())));
        link.execute(delete).await?;
        let copy = format!("COPY daily_indicators ({ROW_COLUMNS}) FROM STDIN (FORMAT binary)");
        link.copy_in(&copy, copy::encode_rows(&rows)).await?;
    }
    // The migration that made this table also gave the bars a column that every write fills.
    if !link.script(&exists("vwapd_revisions")).await?.is_empty() {
        link.script("SAVEPOINT part").await?;
        let stamp = WriteStamp::new(net::host_time(), None);
        link.put_bars(&Vec::from_iter(&batch.bars), stamp).await?;
    }
    Ok(())
}
