//! History commands on members, and the composite's own name.

use super::{COMPOSITE, Pair, SYMBOL, lacks};
use crate::history::succeed;
use crate::support::database::{Database, Kind, on_every_database};
use crate::support::exchange::Rig;
use crate::support::process::{Process, eventually, vwapd};

const NOW: &str = "2025-03-05T00:20:30Z";
const MONDAY: &str = "--from 2025-03-03 --to 2025-03-03";
const TWO_DAYS: &str = "--from 2025-03-03 --to 2025-03-04";

on_every_database!(a_past_day_follows_backfill_repair_and_forget_even_while_its_daemon_is_down);

async fn a_past_day_follows_backfill_repair_and_forget_even_while_its_daemon_is_down(
    database: Database,
) {
    let pair = Pair::new(&database, NOW).await;
    let monday = pair.day(2);
    let other = pair.members[1].as_str();
    succeed(&pair.rig, "backfill", &format!("--feed binance {TWO_DAYS}")).await;
    let mut daemon = pair.start().await;
    pair.row(monday, |row| lacks(row, &[other])).await;
    // This command's config has no composite.
    succeed(&pair.other, "backfill", TWO_DAYS).await;
    let tuesday = pair.settled_on(pair.day(1), &[]).await;
    pair.settled_on(monday, &[]).await;

    daemon.kill();
    let mut bar = pair.other.exchange.market().candle(SYMBOL, monday.start + 700).unwrap();
    bar.volume = bar.volume * 90.0 + 1.0;
    pair.other.exchange.market().set(SYMBOL, bar);
    Process::spawn(pair.other.command("verify").args(["--date", "2025-03-03", "--repair"]))
        .exit()
        .await;
    assert!(!pair.rows(monday).await.unwrap()[0].is_complete());
    assert_eq!(pair.rows(pair.day(1)).await.unwrap(), [tuesday]);
    let _daemon = pair.start().await;
    pair.settled_on(monday, &[]).await;

    succeed(&pair.other, "forget", &format!("--symbol {other} {MONDAY} --yes")).await;
    pair.row(monday, |row| {
        (row.metadata["shares"][SYMBOL] == 1.0).then_some(()).ok_or(format!("{row:?}"))?;
        lacks(row, &[other])
    })
    .await;
    succeed(&pair.rig, "forget", &format!("--symbol {SYMBOL} --feed binance {MONDAY} --yes")).await;
    eventually(async || {
        pair.rows(monday).await?.is_empty().then_some(()).ok_or("it is there".to_owned())
    })
    .await;
    pair.settled().await;
}

#[tokio::test]
async fn a_name_belongs_to_a_composite_or_to_a_feed_until_it_is_forgotten() {
    let database = Database::new(Kind::Sqlite).await;
    let pair = Pair::new(&database, NOW).await;
    let feed = Rig { database_url: database.url.clone(), ..Rig::binance(&[COMPOSITE], NOW).await };
    succeed(&feed, "backfill", MONDAY).await;
    let mut daemon = pair.rig.start();
    daemon.logs("this name has stored bars from binance").await;
    assert_eq!(pair.rows(pair.day(0)).await.unwrap(), []);
    succeed(&feed, "forget", "--symbol BTC --yes").await;
    pair.settled().await;

    let mut anchor = vwapd();
    anchor.args("anchor add --symbol BTC --name low --since 2025-03-04 --config".split(' '));
    let mut anchor = Process::spawn(anchor.arg(feed.write_config()));
    assert!(
        !anchor.exit().await.success() && anchor.log().contains("is a composite"),
        "{}",
        anchor.log()
    );

    assert!(daemon.terminate().await.success());
    let mut backfill = Process::spawn(feed.command("backfill").args(MONDAY.split(' ')));
    assert!(
        !backfill.exit().await.success() && backfill.log().contains("from composite"),
        "{}",
        backfill.log()
    );
    succeed(&feed, "forget", "--symbol BTC --yes").await;
    assert_eq!(database.value("SELECT CAST(count(*) AS text) FROM vwapd_members").await, "0");
    succeed(&feed, "backfill", MONDAY).await;
}
