//! This file turns a loaded session into events. It does no I/O.

use std::sync::Arc;

use serde_json::json;
use vwapd_core::market::{Minute, MinuteSet, Span, Time};
use vwapd_files::JsonBatch;

use super::client::{Audience, LiveEvent, StreamClient};
use super::follower::Follower;
use super::followers::SymbolSlot;
use super::queue::{EventData, EventKind};
use crate::query::records::{LoadedSession, OpenSession};
use crate::store::StoredChanges;

/// The part of a load that is for one joining client.
#[derive(Clone, Copy)]
pub struct ForJoin<'a> {
    /// The client's index in the audience.
    pub client: usize,
    /// What has changed since the client's `as_of`, as the store showed it after the load.
    pub changes: &'a StoredChanges,
    pub present: Option<Minute>,
}

/// The minute and the `known_at` of a record.
type RecordTimes = (Minute, Option<Time>);

/// What a joining client may lack of a session.
struct Lacking {
    /// The client gets the records from this minute on.
    from: Minute,
    /// A record whose bar was first stored at this time or later is new to the client.
    as_of: Option<Time>,
}

/// Makes the records of a loaded session. The clients that have joined its minutes get the records
/// that differ from the follower's, and a joining client gets the records that it may lack.
pub fn send_session(
    (slot, follower): (SymbolSlot, &mut Follower),
    session: LoadedSession,
    audience: &mut Audience,
    join: Option<ForJoin>,
) {
    let span = session.start.span();
    // A symbol has no record after its last loaded session.
    let covered = if session.is_last { Span::since(span.start) } else { span };
    let mut batch = JsonBatch::new(session.settings());
    batch.set_symbol(&follower.symbol);
    let mut records: Vec<RecordTimes> = vec![];
    let open = session.open(&mut follower.known, |record| {
        batch.push(&record);
        records.push((record.bar.minute(), record.known_at));
    });
    let lacking = join.and_then(|join| {
        find_lacking(&mut audience.clients[join.client], follower, &open, &records, join)
    });
    follower.open = Some(open);

    let mut printed = vec![];
    let mut live = vec![];
    let mut replayed = vec![];
    for (index, fingerprint) in batch.fingerprints().into_iter().enumerate() {
        let (minute, known_at) = records[index];
        let minutes = Span::single(minute);
        let entry = printed.len();
        let is_joined = || audience.clients.iter().any(|client| client.has_joined(slot, minutes));
        let live_kind = follower.note_record(minute, fingerprint).filter(|_| is_joined());
        live.extend(live_kind.map(|kind| LiveEvent { slot, minutes, kind, entry }));
        let replayed_kind = lacking.as_ref().and_then(|lacking| lacking.kind_of(minute, known_at));
        replayed.extend(replayed_kind.map(|kind| (kind, entry)));
        if live_kind.or(replayed_kind).is_some() {
            printed.push(index);
        }
    }
    let data = EventData::of(batch.take_lines(printed.into_iter()));

    let with_records = records.iter().map(|(minute, _)| Span::single(*minute)).collect();
    let gone = follower.withdraw_others(covered, &with_records);
    let event = |(entry, &minutes)| LiveEvent { slot, minutes, kind: EventKind::Withdrawn, entry };
    let withdrawals = Vec::from_iter(gone.spans().iter().enumerate().map(event));
    audience.send(&withdrawal_data(&follower.symbol, &gone), &withdrawals);
    audience.send(&data, &live);

    if let Some((join, lacking)) = join.zip(lacking) {
        let closed = Span::new(lacking.from, join.present.unwrap_or(span.end)).intersect(covered);
        let gone = join.changes.withdrawn.within(closed).without(&with_records);
        let withdrawals = (0..gone.spans().len()).map(|entry| (EventKind::Withdrawn, entry));
        let client = &mut audience.clients[join.client];
        client.send(
            &withdrawal_data(&follower.symbol, &gone),
            withdrawals.collect(),
            audience.watermark,
        );
        client.send(&data, replayed, audience.watermark);
        client.join_until(slot, span.end);
    }
}

/// Works out from which minute on a joining client may lack the session's records. A change to one
/// minute can change every later record, so the client's `changed_from` carries over to later
/// sessions.
fn find_lacking(
    client: &mut StreamClient,
    follower: &mut Follower,
    open: &OpenSession,
    records: &[RecordTimes],
    join: ForJoin,
) -> Option<Lacking> {
    let span = open.start.span();
    let joining = client.joining.get_mut(&follower.symbol)?;
    let as_of = joining.as_of;
    let first_new_bar = records.iter().find(|(_, known_at)| *known_at >= as_of);
    let causes = [
        join.changes.from,
        first_new_bar.map(|(minute, _)| *minute),
        open.first_unsettled(),
        as_of.filter(|time| open.start.may_have_changed_since(*time)).map(|_| span.start),
    ];
    joining.changed_from = causes.into_iter().flatten().fold(joining.changed_from, Minute::min);
    let joining = *joining;

    // The client was to start at the newest row, but that row may be of a provisional bar, which
    // has no record.
    let first = client.first_unjoined(joining.slot);
    let may_start_earlier = joining.wants_newest
        && span.contains(first)
        && !client.has_joined(joining.slot, Span::ALL_TIME);
    if let Some(&(newest, _)) =
        records.last().filter(|(newest, _)| may_start_earlier && *newest < first)
    {
        client.start_earlier(joining.slot, newest);
        follower.follow_from(newest, join.present);
    }
    Some(Lacking { from: client.first_unjoined(joining.slot).max(joining.changed_from), as_of })
}

impl Lacking {
    fn kind_of(&self, minute: Minute, known_at: Option<Time>) -> Option<EventKind> {
        let kind = if known_at >= self.as_of { EventKind::Bar } else { EventKind::Revised };
        (minute >= self.from).then_some(kind)
    }
}

/// Returns an entry for each run of `minutes`.
fn withdrawal_data(symbol: &str, minutes: &MinuteSet) -> Arc<EventData> {
    let line = |run: &Span| {
        json!({ "symbol": symbol, "from": run.start.to_string(), "to": run.end.to_string() })
            .to_string()
    };
    EventData::of(&Vec::from_iter(minutes.spans().iter().map(line)))
}
