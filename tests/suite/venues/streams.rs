//! The traps of each stream, on made-up frames.

use super::transcript::{NOTHING, Transcript};

#[test]
fn bybit_reads_every_bar_of_a_frame_even_after_a_bad_one() {
    let bar = |start: i64, confirm: bool| {
        format!(
            r#"{{"start":{start},"interval":"1","open":"2","high":"4","low":"1","close":"3","volume":"5","turnover":"15","confirm":{confirm}}}"#
        )
    };
    let bars = [bar(0, true), "{}".into(), bar(60_000, true), bar(120_000, false)].join(",");
    let frame =
        format!(r#"{{"topic":"kline.1.AUSDT","type":"snapshot","ts":120001,"data":[{bars}]}}"#);
    let mut stream = Transcript::new("bybit-linear", &["AUSDT"]);
    assert_eq!(
        stream.hear(&frame),
        ["bar AUSDT 00:00 2 4 1 3 5 15.00", "bar AUSDT 00:01 2 4 1 3 5 15.00", "bad frame"]
    );
    assert_eq!(stream.hear(&frame.replace("kline.1.", "kline.15.")), ["bad frame"]);
}

#[test]
fn bybit_asks_for_ten_topics_at_a_time_and_singly_after_a_failure() {
    let symbols: Vec<String> = (0..22).map(|index| format!("S{index}USDT")).collect();
    let mut stream = Transcript::new("bybit", &symbols);
    let sizes: Vec<_> =
        stream.requests.iter().map(|text| text.matches("kline.1.").count()).collect();
    assert_eq!(sizes, [10, 10, 2]);

    let mut fail = |id: u8, text: &str| {
        stream.hear(&format!(
            r#"{{"op":"subscribe","success":false,"req_id":"{id}","ret_msg":"{text}"}}"#
        ))
    };
    let again = fail(3, "Invalid symbol :[kline.1.S21USDT]");
    assert!(
        matches!(&again[..], [first, second] if first.contains("S20USDT") && second.contains("S21USDT"))
    );
    assert_eq!(fail(4, "error:already subscribed,topic:kline.1.S20USDT"), ["subscribed S20USDT"]);
    assert_eq!(fail(5, "error:handler not found,topic:kline.1.S21USDT"), ["refused S21USDT"]);
}

#[test]
fn okx_reads_base_volume_and_drops_a_replay_of_old_bars() {
    let frame = |symbol: &str, minutes: &[i64]| {
        let row = |minute| format!(r#"["{}","2","4","1","3","500","5","15","1"]"#, minute * 60_000);
        let rows = minutes.iter().map(row).collect::<Vec<_>>().join(",");
        format!(r#"{{"arg":{{"channel":"candle1m","instId":"{symbol}"}},"data":[{rows}]}}"#)
    };
    let mut stream = Transcript::new("okx", &NOTHING);
    assert_eq!(stream.hear(&frame("A-USDT", &[1])), ["bar A-USDT 00:01 2 4 1 3 500 15.00"]);
    assert_eq!(
        stream.hear(&frame("A-USD-SWAP", &[50, 2])),
        ["bar A-USD-SWAP 00:50 2 4 1 3 5 15.00"]
    );
    assert_eq!(stream.hear(&frame("A-USDT", &[1]).replace("candle1m", "candle1M")), ["bad frame"]);
}

#[test]
fn okx_takes_a_bare_pong_and_carries_on_after_an_unknown_notice() {
    let frames = "pong\n{\"event\":\"notice\",\"code\":\"64010\",\"msg\":\"a port is retired\"}";
    assert_eq!(Transcript::new("okx", &NOTHING).hear(frames), ["notice"]);
}

fn update(minute: u8, volume: u8) -> String {
    format!(
        r#"{{"channel":"ohlc","type":"update","timestamp":"2025-01-01T00:{minute:02}:30Z","data":[{{"symbol":"A/B","open":2,"high":4e0,"low":1.0,"close":3,"volume":{volume},"vwap":2,"interval":1,"interval_begin":"2025-01-01T00:{minute:02}:00.000000000Z"}}]}}"#
    )
}

#[test]
fn kraken_closes_a_bar_on_the_next_and_corrects_it_only_with_more_volume() {
    let mut stream = Transcript::new("kraken", &["A/B"]);
    assert_eq!(stream.hear(&[update(1, 1), update(1, 3), update(1, 2)].join("\n")), NOTHING);
    assert_eq!(stream.hear(&update(2, 1)), ["bar A/B 00:01 2 4 1 3 3 6.00"]);
    assert_eq!(stream.hear(&update(1, 3)), NOTHING);
    assert_eq!(stream.hear(&update(1, 4)), ["bar A/B 00:01 2 4 1 3 4 8.00"]);
    assert_eq!(stream.hear(&update(0, 4)), ["doubt A/B 00:00 to 00:01"]);
}

#[test]
fn kraken_closes_a_quiet_bar_after_the_grace_period_and_has_rest_check_it() {
    let mut stream = Transcript::new("kraken", &["A/B"]);
    stream.hear(&update(1, 1));
    assert_eq!(stream.settle("2025-01-01T00:02:04Z"), NOTHING);
    let unchecked = "unchecked A/B 00:01";
    assert_eq!(stream.settle("2025-01-01T00:02:05Z"), ["bar A/B 00:01 2 4 1 3 1 2.00", unchecked]);
    assert_eq!(stream.settle("2025-01-01T00:03:05Z"), NOTHING);
    assert_eq!(stream.hear(&update(1, 2)), ["bar A/B 00:01 2 4 1 3 2 4.00", unchecked]);
    assert_eq!(stream.hear(&update(50, 1)), NOTHING);
}

#[test]
fn kraken_does_not_vouch_for_a_bar_whose_last_update_may_be_lost() {
    let mut stream = Transcript::new("kraken", &["A/B"]);
    let from_the_future = update(9, 1).replace("00:09:30", "00:01:40");
    assert_eq!(
        stream.hear(&[update(1, 1), from_the_future, update(2, 1), update(3, 1)].join("\n")),
        ["bad frame", "provisional A/B 00:01 2 4 1 3 1 2.00", "bar A/B 00:02 2 4 1 3 1 2.00"]
    );
    assert_eq!(stream.hear("{"), ["bad frame"]);
    assert_eq!(stream.settle("2025-01-01T00:04:05Z"), ["provisional A/B 00:03 2 4 1 3 1 2.00"]);
}

fn trade(id: u64, at: &str, price: u8, size: &str) -> String {
    format!(
        r#"{{"type":"match","trade_id":{id},"product_id":"A-B","price":"{price}","size":"{size}","time":"2025-01-01T00:{at}Z"}}"#
    )
}

fn heartbeat(id: u64, at: &str) -> String {
    format!(
        r#"{{"type":"heartbeat","last_trade_id":{id},"product_id":"A-B","time":"2025-01-01T00:{at}Z"}}"#
    )
}

/// Subscribed in minute 0, after trade 10.
fn coinbase() -> Transcript {
    let mut stream = Transcript::new("coinbase", &["A-B"]);
    assert_eq!(stream.hear(&trade(10, "00:20", 9, "9").replace("match", "last_match")), NOTHING);
    stream
}

#[test]
fn coinbase_counts_each_trade_once_and_gives_no_bar_for_its_first_minute() {
    let frames = [
        trade(11, "00:50", 9, "9"),
        trade(12, "01:00", 2, "0.1"),
        trade(12, "01:00", 2, "0.1"),
        trade(13, "01:59.999999", 3, "0.2"),
        trade(10, "00:20", 9, "9"),
        heartbeat(13, "02:00.5"),
    ];
    let mut stream = coinbase();
    assert_eq!(stream.hear(&frames.join("\n")), NOTHING);
    assert_eq!(stream.hear(&heartbeat(13, "02:01.5")), ["bar A-B 00:01 2 3 2 3 0.3 0.80"]);
    assert_eq!(
        stream.hear(&trade(14, "01:59.9999999", 1, "1")),
        ["bar A-B 00:01 2 3 1 1 1.3 1.80"]
    );
    assert_eq!(stream.settle("2025-01-01T00:02:05Z"), NOTHING);
}

#[test]
fn coinbase_leaves_minutes_with_lost_trades_to_rest() {
    let mut stream = coinbase();
    let frames =
        [trade(11, "01:10", 2, "1"), trade(13, "02:10", 2, "1"), trade(14, "02:20", 2, "1")];
    assert_eq!(stream.hear(&frames.join("\n")), ["doubt A-B 00:01 to 00:03"]);
    assert_eq!(
        stream.hear(&[trade(15, "03:10", 5, "1"), trade(16, "04:10", 2, "1")].join("\n")),
        ["bar A-B 00:03 5 5 5 5 1 5.00"]
    );
    assert_eq!(stream.hear(&heartbeat(17, "04:29")), NOTHING);
    assert_eq!(stream.hear(&heartbeat(17, "04:30")), ["doubt A-B 00:04 to 00:05"]);
    assert_eq!(stream.hear(&heartbeat(17, "05:30")), NOTHING);
    assert_eq!(Vec::from_iter(stream.traded), ["00:00", "00:01", "00:02", "00:03", "00:04"]);
}

#[test]
fn coinbase_shows_silence_from_its_last_match_on_but_not_across_a_lost_trade() {
    let mut stream = coinbase();
    let frames = [
        heartbeat(10, "07:30"),
        heartbeat(10, "08:00.5"),
        trade(11, "09:10", 2, "1"),
        heartbeat(11, "10:02"),
        heartbeat(12, "12:02"),
        heartbeat(12, "12:03"),
        heartbeat(12, "14:02"),
        heartbeat(12, "59:02"),
    ];
    stream.hear(&frames.join("\n"));
    let spans = ["00:01 to 00:07", "00:07 to 00:09", "00:13 to 00:14", "00:29 to 00:59"];
    assert_eq!(stream.silent, spans.map(|span| format!("silent A-B {span}")));
}

#[test]
fn coinbase_waits_for_a_trade_that_its_heartbeat_overtook() {
    let frames = [
        trade(11, "01:10", 2, "1"),
        heartbeat(12, "01:11"),
        trade(12, "01:10.9", 3, "1"),
        heartbeat(13, "02:01.5"),
        trade(13, "01:59.9", 4, "1"),
        heartbeat(13, "02:02.5"),
    ];
    assert_eq!(coinbase().hear(&frames.join("\n")), ["bar A-B 00:01 2 4 2 4 3 9.00"]);
}

#[test]
fn coinbase_does_not_take_silence_without_heartbeats_for_no_trades() {
    let mut stream = coinbase();
    stream.hear(&trade(11, "01:10", 2, "1"));
    assert_eq!(stream.settle("2025-01-01T00:03:05Z"), ["doubt A-B 00:01 to 00:03"]);
}

#[test]
fn coinbase_asks_again_for_the_products_that_failed_with_a_bad_one() {
    let error = r#"{"type":"error","message":"Failed to subscribe","reason":"X-B is delisted"}"#;
    let heard = Transcript::new("coinbase", &["A-B", "X-B"]).hear(error);
    assert!(
        matches!(&heard[..], [refusal, again] if refusal == "refused X-B" && again.contains(r#"["A-B"]"#))
    );
}

#[test]
fn alpaca_takes_corrections_but_not_daily_bars() {
    let item = |kind| {
        format!(
            r#"{{"T":"{kind}","S":"A","t":"2025-01-02T15:00:00Z","o":2,"h":4,"l":1,"c":3,"v":5,"vw":2.5}}"#
        )
    };
    let frame = format!(r#"[{},{},{{"T":"b"}},{}]"#, item("b"), item("d"), item("u"));
    let bar = "bar A 15:00 2 4 1 3 5 12.50";
    assert_eq!(Transcript::new("alpaca", &["A"]).hear(&frame), [bar, bar, "bad frame"]);
}

#[test]
fn massive_counts_fractions_of_shares_and_only_minute_bars() {
    let frame = r#"[{"ev":"AM","sym":"KIMpL","s":0,"e":60000,"o":2,"h":4,"l":1,"c":3,"v":5,"dv":"5.5","vw":2,"z":2e+06}]"#;
    let mut stream = Transcript::new("massive", &["KIMpL"]);
    assert_eq!(stream.hear(frame), ["bar KIMpL 00:00 2 4 1 3 5.5 11.00"]);
    assert_eq!(stream.hear(&frame.replace("60000", "1000")), ["bad frame"]);
}

#[test]
fn massive_keeps_a_connection_on_which_some_topics_are_allowed() {
    let frame = r#"[{"ev":"status","status":"success","message":"subscribed to: AM.BRK.B"},{"ev":"status","status":"error","message":"not authorized"},{"ev":"status","status":"success","message":"unsubscribed to: AM.A"}]"#;
    assert_eq!(
        Transcript::new("massive", &["BRK.B", "X"]).hear(frame),
        ["subscribed BRK.B", "notice"]
    );
}

#[test]
fn hyperliquid_closes_a_bar_on_the_next_whether_it_comes_alone_or_in_a_list() {
    let bar = |minute: i64, volume: u8| {
        let start = minute * 60_000;
        format!(
            r#"{{"t":{start},"s":"kA","i":"1m","o":"2","h":"4","l":"1","c":"3","v":"{volume}","n":1}}"#
        )
    };
    let frame = |data: String| format!(r#"{{"channel":"candle","data":{data}}}"#);
    let mut stream = Transcript::new("hyperliquid", &["kA"]);
    assert_eq!(stream.hear("Websocket connection established."), NOTHING);
    assert_eq!(stream.hear(&frame(bar(1, 1))), NOTHING);
    let list = format!("[{},{}]", bar(1, 5), bar(2, 1));
    assert_eq!(stream.hear(&frame(list)), ["bar kA 00:01 2 4 1 3 5"]);
    assert_eq!(stream.hear(&frame(bar(3, 1).replace("1m", "1h"))), ["bad frame"]);
}

#[test]
fn gate_reads_base_volume_from_a_and_notices_a_missing_final_frame() {
    let frame = |minute: i64, is_final: bool| {
        let t = minute * 60;
        format!(
            r#"{{"time":{t},"channel":"spot.candlesticks","event":"update","result":{{"t":"{t}","n":"1m_A_B","o":"2","h":"4","l":"1","c":"3","a":"5","v":"15","w":{is_final}}}}}"#
        )
    };
    let frames = [frame(1, false), frame(1, true), frame(2, false), frame(3, false)];
    assert_eq!(
        Transcript::new("gate", &["A_B"]).hear(&frames.join("\n")),
        ["ready", "bar A_B 00:01 2 4 1 3 5 15.00", "doubt A_B 00:02 to 00:03"]
    );
}

#[test]
fn gate_is_renewed_on_an_upgrade_and_carries_on_after_another_notice() {
    let notice = |kind: &str| {
        format!(
            r#"{{"time":1,"channel":"spot.system","event":"update","result":{{"type":"{kind}","msg":"text"}}}}"#
        )
    };
    let frames = [notice("outdated_sbe_schema_id"), notice("upgrade")];
    assert_eq!(
        Transcript::new("gate", &NOTHING).hear(&frames.join("\n")),
        ["ready", "notice", "close Renew"]
    );
}
