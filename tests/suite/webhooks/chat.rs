//! Slack and Discord: their pace, their limits, and webhooks that no longer exist.

use std::time::Duration;

use super::receiver::{Post, Receiver, Reply};
use super::{BTC, ETH, MIDNIGHT, crossings, receives, rig, table};
use crate::support::exchange::Rig;
use crate::support::process::{eventually, until};

fn text_of(post: &Post) -> &str {
    post.json.get("content").unwrap_or(&post.json["text"]).as_str().unwrap()
}

/// Waits until the accepted messages have one line for each crossing of the symbol, in order.
async fn has_each_crossing_once(rig: &Rig, receiver: &Receiver, symbol: &str) {
    let line = |((time, level, direction, _), _): &super::Expected| {
        format!(
            "{symbol} crossed {} {level} {time}",
            if *direction == "up" { "above" } else { "below" }
        )
    };
    let expected = Vec::from_iter(crossings(rig, symbol, MIDNIGHT).iter().map(line));
    eventually(async || {
        let posts = receiver.posts();
        let lines =
            posts.iter().filter(|post| post.is_accepted).flat_map(|post| text_of(post).lines());
        let shorten = |line: &str| {
            let (start, rest) = line.split_once(": close").unwrap();
            format!("{} {}", start.replace('`', ""), rest.rsplit(' ').next().unwrap())
        };
        let own = Vec::from_iter(lines.filter(|line| line.starts_with(symbol)).map(shorten));
        (own == expected).then_some(()).ok_or(format!("{own:?} is not {expected:?}"))
    })
    .await;
}

fn gaps(receiver: &Receiver) -> Vec<Duration> {
    receiver.posts().windows(2).map(|pair| pair[1].at - pair[0].at).collect()
}

#[tokio::test]
async fn a_backlog_goes_out_in_few_messages_within_each_services_limits() {
    let mut rig = rig().await;
    let slack = Receiver::start().await;
    let mut discord = Receiver::start().await;
    discord.url += "?wait=false&thread_id=7";
    rig.extra_config = table(&slack, "format = 'slack'\nmax_age = '2h'")
        + &table(&discord, "format = 'discord'\nmax_age = '2h'");
    let daemon = rig.start_and_settle().await;
    let events = crossings(&rig, BTC, MIDNIGHT).len() + crossings(&rig, ETH, MIDNIGHT).len();
    for (receiver, seconds, length) in [(&slack, 1, 3000), (&discord, 2, 2000)] {
        has_each_crossing_once(&rig, receiver, BTC).await;
        has_each_crossing_once(&rig, receiver, ETH).await;
        let posts = receiver.posts();
        assert!(
            (3..events / 8).contains(&posts.len()),
            "{} messages for {events} events",
            posts.len()
        );
        assert!(posts.iter().all(|post| text_of(post).chars().count() <= length));
        assert!(gaps(receiver).iter().all(|gap| gap.as_secs() >= seconds), "{:?}", gaps(receiver));
    }
    daemon.metric_reaches(r#"outcome="delivered""#, 2.0 * events as f64).await;
    let post = &discord.posts()[0];
    assert_eq!(post.uri.query(), Some("thread_id=7&wait=true"));
    assert!(post.headers["user-agent"].as_bytes().starts_with(b"DiscordBot ("));
    assert_eq!(slack.posts()[0].uri.query(), None);
}

#[tokio::test]
async fn webhooks_with_one_url_share_its_pace() {
    let mut rig = rig().await;
    let slack = Receiver::start().await;
    let of_symbol = |symbol| {
        table(&slack, &format!("format = 'slack'\nmax_age = '2h'\nsymbols = ['{symbol}']"))
    };
    rig.extra_config = of_symbol(BTC) + &of_symbol(ETH);
    let _daemon = rig.start_and_settle().await;
    has_each_crossing_once(&rig, &slack, BTC).await;
    has_each_crossing_once(&rig, &slack, ETH).await;
    assert!(gaps(&slack).iter().all(|gap| gap.as_secs() >= 1), "{:?}", gaps(&slack));
}

#[tokio::test]
async fn discord_is_left_alone_for_the_shortest_wait_that_it_names() {
    let mut rig = rig().await;
    let discord = Receiver::start().await;
    discord.script().next.extend([
        Reply::Whole(429, vec![("retry-after", "3000")], r#"{"retry_after":3.0,"global":false}"#),
        Reply::Whole(
            200,
            vec![("x-ratelimit-remaining", "0"), ("x-ratelimit-reset-after", "3.5")],
            "{}",
        ),
    ]);
    rig.extra_config =
        table(&discord, &format!("format = 'discord'\nmax_age = '2h'\nsymbols = ['{BTC}']"));
    let daemon = rig.start_and_settle().await;
    has_each_crossing_once(&rig, &discord, BTC).await;
    let gaps = gaps(&discord);
    assert!(
        gaps[0] >= Duration::from_secs(3) && gaps[1] >= Duration::from_millis(3500),
        "{gaps:?}"
    );
    daemon.logs("sending it nothing for 3.0 s").await;
    daemon.logs("sending it nothing for 3.5 s").await;
}

#[tokio::test]
async fn a_refused_symbol_does_not_keep_the_others_out_of_the_chat() {
    let mut rig = rig().await;
    let slack = Receiver::start().await;
    slack.script().refused_symbol = Some(BTC);
    rig.extra_config = table(&slack, "format = 'slack'\nmax_age = '2h'");
    let _daemon = rig.start_and_settle().await;
    has_each_crossing_once(&rig, &slack, ETH).await;
}

#[tokio::test]
async fn a_webhook_that_is_gone_gets_nothing_until_a_reload() {
    let mut rig = rig().await;
    let [gone, chat, deploying] =
        [Receiver::start().await, Receiver::start().await, Receiver::start().await];
    gone.script().usual = Reply::Status(410);
    chat.script().usual = Reply::Status(404);
    deploying.script().usual = Reply::Status(404);
    rig.extra_config = table(&gone, "max_age = '2h'\nname = 'gone'")
        + &table(&chat, "max_age = '2h'\nname = 'chat'\nformat = 'slack'")
        + &table(&deploying, &format!("max_age = '2h'\nsymbols = ['{BTC}']"));
    let daemon = rig.start_and_settle().await;
    until("both to be given up", || daemon.log().matches("until a reload").count() == 2).await;
    rig.advance_and_settle(3).await;
    // An ordinary server's 404 is tried again, and its tries show that time has passed.
    let tries = deploying.posts().len();
    until("two more tries", || deploying.posts().len() >= tries + 2).await;
    assert!(gone.posts().len() <= 2, "a first round has a request for each symbol");
    assert_eq!(chat.posts().len(), 1);
    assert_eq!(daemon.metric("vwapd_webhook_failing{").await, 3.0);

    gone.script().usual = Reply::Accept;
    chat.script().usual = Reply::Accept;
    daemon.signal("HUP");
    receives(&rig, &gone, MIDNIGHT).await;
    has_each_crossing_once(&rig, &chat, BTC).await;
    assert_eq!(daemon.metric("vwapd_webhook_failing{").await, 1.0);
}

#[tokio::test]
async fn a_failed_message_keeps_its_place_in_the_queue() {
    let symbols = vwapd::internal::mock::symbol_names(60);
    let mut rig = Rig::binance(&symbols, super::START).await;
    let slack = Receiver::start().await;
    slack.script().next.extend([Reply::Accept, Reply::Accept, Reply::Accept, Reply::Status(500)]);
    rig.extra_config = table(&slack, "format = 'slack'\nmax_age = '2h'");
    let _daemon = rig.start_and_settle().await;
    until("the message after the failed message", || slack.posts().len() >= 5).await;
    let posts = slack.posts();
    assert_eq!(text_of(&posts[4]), text_of(&posts[3]));
}
