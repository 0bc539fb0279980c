//! `/api/v1/records`.

use crate::support::exchange::Rig;

#[tokio::test]
async fn the_records_of_several_days_are_the_bytes_of_an_export() {
    let mut rig = Rig::binance(&["BTCUSDT", "ETHUSDT"], "2025-03-03T23:50:05Z").await;
    rig.extra_config = "[[composites]]\nsymbol = 'Mix'\nmembers = ['BTCUSDT', 'ETHUSDT']".into();
    let daemon = rig.start_and_settle().await;
    rig.advance_and_settle(15).await;
    rig.newest_row("Mix", |row| row.time == (rig.exchange.minute() - 1).start()).await;
    for symbol in ["BTCUSDT", "Mix"] {
        let mut export = rig.command("export");
        export.args(["--symbol", symbol, "--from", "2025-03-02", "--to", "2025-03-05"]);
        let exported = String::from_utf8(export.output().unwrap().stdout).unwrap();
        let path = format!("/api/v1/records?symbol={symbol}&from=2025-03-02&to=2025-03-05");
        let (status, served) = daemon.get(&path).await;
        assert_eq!(status, 200);
        assert!(served.lines().count() > 1445 && served == exported, "{symbol}");
    }
}
