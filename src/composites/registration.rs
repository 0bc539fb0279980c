//! Decides which daemon's definition a composite has, and registers this daemon's definition.

use vwapd_core::composite::Composite;
use vwapd_core::market::{Minute, Span, Symbol};
use vwapd_engine::batch::{Batch, Edit};
use vwapd_engine::definition::Definitions;

use super::tables::{CompositeTables, Membership};
use super::tracker::{CompositeTracker, DefinitionOwner, origin};
use crate::query::{load_definitions, newest_row};
use crate::store::{Lease, Store, StoreError};

/// A *holder* is a daemon that calculates composites, identified by the key of its lease.
///
/// The key depends on the names of all composites in the daemon's config. Two daemons with
/// different sets of composites therefore lead at the same time, and may both have a composite of
/// the same name. `vwapd_members` records which holder registered each composite last.
#[derive(Clone, Copy)]
pub struct Holder<'a> {
    pub store: &'a dyn Store,
    pub lease: Option<&'a dyn Lease>,
    /// The key of the daemon's lease on its composites.
    pub key: &'a str,
}

impl Holder<'_> {
    /// Returns whose definition the composite has. `stored` lists its present members in the store.
    ///
    /// The daemon that registered last keeps the composite for as long as that daemon runs. A
    /// tracker that has not registered yet therefore always gets [`DefinitionOwner::Ours`].
    pub async fn claim(
        self,
        tracker: &mut CompositeTracker,
        stored: &[Membership],
    ) -> Result<DefinitionOwner, StoreError> {
        if !tracker.is_registered || stored.is_empty() {
            return Ok(DefinitionOwner::Ours);
        }
        let other =
            stored.iter().filter_map(|it| it.holder.as_deref()).find(|key| *key != self.key);
        let Some(other) = other else {
            return Ok(if tracker.has_members(stored) {
                DefinitionOwner::Ours
            } else {
                DefinitionOwner::Abandoned
            });
        };
        let symbols = std::slice::from_ref(&tracker.composite.symbol);
        let recorded = self.store.definitions().recorded(symbols).await?.pop().unwrap_or_default();
        let is_same = recorded.current().is_some_and(|it| it.definition == tracker.definition);
        Ok(match is_same && tracker.has_members(stored) {
            true if tracker.problem.is_none()
                && recorded.current() == tracker.definitions.current() =>
            {
                DefinitionOwner::Ours
            }
            false if self.store.is_led(other).await? => DefinitionOwner::Rival,
            _ => DefinitionOwner::Abandoned,
        })
    }

    /// Asks members for the session that only a delayed member still has open.
    ///
    /// For a few minutes after a session has ended, a delayed member keeps the session open for the
    /// composite. A member without delay that first runs in those minutes begins with the next
    /// session, and would leave the composite's row incomplete. This method requests a rebuild of
    /// such a member from the start of the session that has just ended.
    pub async fn request_delayed_session(
        self,
        tracker: &mut CompositeTracker,
    ) -> Result<(), StoreError> {
        let composite = tracker.composite.clone();
        let session =
            composite.vwap.calendar.session_at(composite.market_minute(tracker.now).start());
        let span = session.span();
        if !tracker.is_registered || tracker.problem.is_some() || tracker.now < span.end {
            return Ok(());
        }
        if tracker.settled_members.0 != span.start {
            tracker.settled_members = (span.start, vec![]);
        }
        let settled = &mut tracker.settled_members.1;
        let mut members = composite.member_names();
        members.retain(|member| !settled.contains(member));
        if members.is_empty() {
            return Ok(());
        }

        let rows = self.store.rows(&members, span).await?;
        let progress = self.store.progress(&members).await?;
        let mut batch = Batch::default();
        for (member, progress) in members.into_iter().zip(progress) {
            // No daemon has run this member yet.
            let Some(resume) = progress.resume_from else { continue };
            let has_row = rows.iter().any(|row| row.symbol == member && row.is_of(session));
            if resume >= span.end && !has_row {
                batch.edit(member.clone(), Edit::RequestRebuild(span.start));
            }
            settled.push(member);
        }
        if !batch.is_empty() {
            self.store.write(&batch, self.lease).await?;
        }
        Ok(())
    }

    /// Registers the composite. A *registration* makes the store follow this daemon's config:
    ///
    /// - It claims the composite's name and records the definition, from the open session on.
    /// - It lists the members in `vwapd_members`, so that their writers leave change notes.
    /// - It schedules the sessions with which the tracker starts.
    ///
    /// If the name has another origin, the tracker stays unregistered.
    pub async fn register(
        self,
        tracker: &mut CompositeTracker,
        stored: &[Membership],
    ) -> Result<(), StoreError> {
        let Self { store, lease, key } = self;
        // No revision is negative, so this batch changes nothing and only takes the symbols' locks.
        let lock = |symbols: Vec<Symbol>, origin| {
            let edits = symbols.into_iter().map(|symbol| (symbol, Edit::Rebuilt(-1))).collect();
            Batch { origin, edits, ..Batch::default() }
        };
        let composite = tracker.composite.clone();
        let symbol = &composite.symbol;
        let mut batch = lock(vec![symbol.clone()], Some(origin()));
        let mut definitions =
            load_definitions(store, symbol, Span::ALL_TIME, &tracker.definition).await?;
        let open_minute = open_minute(&composite, &definitions, tracker.now);
        if let Some(displaced) = definitions.take_over(&tracker.definition, open_minute) {
            // The open session's row has the former definition until the row is calculated again.
            batch.edit(symbol.clone(), Edit::MarkIncomplete(displaced.span, None));
        }
        batch.definitions =
            definitions.take_unsaved().into_iter().map(|edit| (symbol.clone(), edit)).collect();
        if !store.write(&batch, lease).await?.foreign.is_empty() {
            return Ok(());
        }
        tracker.definitions = definitions;
        let has_members = tracker.has_members(stored);
        if !has_members {
            CompositeTables::of(store).note_whole_past(symbol, tracker.revision()).await?;
        }
        if !has_members || stored.iter().any(|it| it.holder.as_deref() != Some(key)) {
            CompositeTables::of(store).set_members(&composite, key, tracker.now).await?;
        }
        if !has_members {
            // A write that began before the members were listed leaves no change note. Taking the
            // members' locks waits for every such write to end.
            store.write(&lock(composite.member_names(), None), lease).await?;
        }
        // Schedule the newest stored session and the session before it. Time alone may have changed
        // their standing, which leaves no change note, and their crossings may still be young
        // enough to send.
        if let Some(row) = newest_row(store, symbol).await? {
            let before = composite.vwap.calendar.sessions_before(row.minute(), 1);
            let rows = store
                .rows(std::slice::from_ref(symbol), Span::new(before, row.minute() + 1))
                .await?;
            tracker.look_at_rows(&rows);
        }
        tracker.look_at(Span::single(composite.market_minute(tracker.now)));
        tracker.is_registered = true;
        Ok(())
    }
}

/// Returns a minute of the oldest session that a new definition may take over, while the venues'
/// clocks show `now`. A session that has closed for its stored members stays closed, even if a new
/// member is delayed.
fn open_minute(composite: &Composite, stored: &Definitions, now: Minute) -> Minute {
    let own = composite.market_minute(now);
    let recent = stored.stretches().iter().filter(|stretch| stretch.span.end > own);
    let former = recent.filter_map(|stretch| stretch.definition.composite(&composite.symbol));
    former.map(|former| former.market_minute(now)).fold(own, Minute::max)
}
