//! The queue in each database.

use std::sync::Arc;

use vwapd::Time;
use vwapd::internal::config::Config;
use vwapd::internal::webhooks::{DeliveryState, EventQueue, Trimmed};
use vwapd_core::market::{Minute, Span};
use vwapd_core::series::{Crossing, Direction, Origin};
use vwapd_engine::batch::{Batch, Edit};
use vwapd_engine::crossing::{CrossingEvent, FoundEvent, Watch};

use crate::support::database::{Database, on_every_database};

const ODD: &str = "A'\"; --,{}";

fn found(watch: &Arc<Watch>, symbol: &str, minute: i64) -> FoundEvent {
    let level = "vwap".into();
    let direction = Direction::Up;
    let crossing = Crossing {
        level,
        direction,
        minute: Minute(minute),
        close: 0.1 + 0.2,
        value: 1e-8 / 3.0,
        outliers: 1,
        overrides: 2,
    };
    let event = CrossingEvent { symbol: symbol.into(), indicator: "vwap".into(), crossing };
    FoundEvent {
        watch: watch.clone(),
        event,
        expires_at: Minute(minute + 6).start(),
        revision: Some(0),
        depends_on: Span::single(Minute(minute)),
    }
}

on_every_database!(the_queue_takes_an_event_once_and_keeps_to_its_limit);

async fn the_queue_takes_an_event_once_and_keeps_to_its_limit(database: Database) {
    let config = Config::from_toml("[[webhooks]]\nurl = 'http://127.0.0.1:1'").unwrap();
    let store = database.store().await;
    let watch = &config.webhooks[0].watch;
    let queue = EventQueue::of(&*store);
    let receiver = &*watch.receiver;
    let write = async |venue, events: &[(&str, i64)]| {
        let events = events.iter().map(|&(symbol, minute)| found(watch, symbol, minute)).collect();
        let batch = Batch { events, origin: Some(Origin::new(venue, None)), ..Batch::default() };
        store.write(&batch, None).await.unwrap()
    };
    let queued = async || {
        Vec::from_iter(queue.queued(receiver, &[], 100).await.unwrap().into_iter().map(|it| it.0))
    };
    let event = |minute| found(watch, ODD, minute).event;

    assert_eq!(write("one", &[(ODD, 1), (ODD, 3), (ODD, 3), (ODD, 2)]).await.queued.len(), 3);
    assert_eq!(queued().await, [event(1), event(2), event(3)]);
    assert_eq!(queue.queued(receiver, &[ODD.into()], 100).await.unwrap(), []);
    queue
        .settle(receiver, &[event(1), event(2), event(3)], DeliveryState::Delivered)
        .await
        .unwrap();
    write("one", &[(ODD, 1), (ODD, 3), (ODD, 4), (ODD, 5), (ODD, 6), (ODD, 7)]).await;

    assert_eq!(write("other", &[(ODD, 8)]).await.foreign.len(), 1);
    let edits = vec![(ODD.into(), Edit::RequestRebuild(Minute(0)))];
    store.write(&Batch { edits, ..Batch::default() }, None).await.unwrap();
    assert_eq!(write("one", &[(ODD, 8)]).await.outdated, [ODD.into()]);
    assert_eq!(queued().await, [4, 5, 6, 7].map(event));

    let trimmed = queue.trim(receiver, Time::from_seconds(10 * 60 + 1), 2).await.unwrap();
    assert_eq!(trimmed, Trimmed { expired: 1, overflowed: 1, left: 2 });
    assert_eq!(queued().await, [6, 7].map(event));
    queue.delete_expired_before(Minute(8).start()).await.unwrap();
    assert_eq!(queue.stored(receiver, &[ODD.into()], Span::ALL_TIME).await.unwrap().len(), 6);
}
