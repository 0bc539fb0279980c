//! The webhooks' events, against crossings worked out from the venue's bars.

use vwapd::internal::crossing::Event;
use vwapd::internal::market::Minute;

use super::world::{FIRST_DAY, SYMBOLS, World};
use crate::simulation::oracle::{Definition, Oracle};

/// The first reaches further back than the engine keeps single bars.
pub const WEBHOOKS: &str = "
    [[webhooks]]
    url = 'http://127.0.0.1:1'
    levels = ['vwap', 'vwap_upper_1sd', 'vwap_lower_2sd']
    max_age = '50m'
    [[webhooks]]
    url = 'http://127.0.0.1:1'
    indicator = 'rolling_vwap_5'
    max_age = '20m'
    cooldown = '3m'";

struct Wish {
    indicator: &'static str,
    levels: &'static [(&'static str, f64)],
    max_age: i64,
    cooldown: i64,
}

const WISHES: [Wish; 2] = [
    Wish {
        indicator: "vwap",
        levels: &[("vwap_lower_2sd", -2.0), ("vwap", 0.0), ("vwap_upper_1sd", 1.0)],
        max_age: 50,
        cooldown: 0,
    },
    Wish { indicator: "rolling_vwap_5", levels: &[("vwap", 0.0)], max_age: 20, cooldown: 3 },
];

/// The level as of a bar, and whether the bar closed above it. `None` if it closed on it.
fn side(
    oracle: &mut Oracle,
    definition: &Definition,
    (indicator, sigmas): (&str, f64),
    minute: Minute,
) -> Option<(f64, bool)> {
    let value = oracle.value(definition, indicator, minute)?;
    let (level, close) = (value.vwap + sigmas * value.sigma, oracle.bars()[&minute].close);
    ((close - level).abs() > 1e-13 * close).then_some((level, close > level))
}

/// The same if the bar crossed the level, with the earlier bar that was on the other side.
fn crossing(
    oracle: &mut Oracle,
    definition: &Definition,
    level: (&str, f64),
    minute: Minute,
) -> Option<(f64, bool, Minute)> {
    let (value, is_above) = side(oracle, definition, level, minute)?;
    let mut before = minute;
    loop {
        before = *oracle.bars().range(definition.session_start(minute)..before).next_back()?.0;
        if let Some((_, was_above)) = side(oracle, definition, level, before) {
            return (was_above != is_above).then_some((value, is_above, before));
        }
    }
}

impl World {
    /// The events after the first `known` are exactly the next crossings that are young enough:
    /// up to the last of them, or with `is_current` up to the newest stored bar.
    pub fn check_crossings(
        &self,
        index: usize,
        known: usize,
        is_current: bool,
    ) -> Result<(), String> {
        let (tables, oracle) =
            (self.store.tables(), &mut *self.crossing_oracles[index].lock().unwrap());
        let definition =
            Definition { offset: self.setups[index].session_start, since: FIRST_DAY, period: 5 };
        let bars = tables.symbols.get(SYMBOLS[index]).map(|data| &data.bars);
        let newest = bars.and_then(|bars| bars.keys().next_back()).filter(|_| is_current).copied();
        let has_rows = |minute| {
            let mut rows = tables.symbols.get(SYMBOLS[index]).into_iter().flat_map(|it| &it.rows);
            let session = definition.session_start(minute);
            rows.any(|(row, _)| definition.session_start(row.minute()) == session)
        };
        for wish in WISHES {
            let is_own =
                |it: &&Event| *it.symbol == *SYMBOLS[index] && *it.indicator == *wish.indicator;
            let [old, new] = [&tables.events[..known], &tables.events[known..]].map(|events| {
                Vec::from_iter(
                    events.iter().map(|it| &it.event).filter(is_own).map(|it| &it.crossing),
                )
            });
            // A minute is closed some seconds after its end, so one more may pass for young enough.
            let young = self.minute() - wish.max_age;
            let young = new.first().map_or(young, |it| it.minute.clamp(young - 1, young));
            let from = old.last().map_or(young, |it| young.max(it.minute));
            let until =
                new.last().map(|it| it.minute).max(newest).map_or(from, |it| from.max(it + 1));

            let mut sent =
                Vec::from_iter(old.iter().rev().take(6).map(|it| (it.minute, &*it.level)));
            let mut expected = vec![];
            for (&minute, bar) in self.truth[index].range(from..until) {
                for &(name, sigmas) in wish.levels {
                    let is_held_back = |&(at, level): &(Minute, &str)| {
                        level == name && (minute == at || minute - at < wish.cooldown)
                    };
                    if !sent.iter().any(is_held_back)
                        && let Some((value, is_up, before)) =
                            crossing(oracle, &definition, (wish.indicator, sigmas), minute)
                    {
                        // A window may have lacked a minute that is too old to be waited for.
                        let window = self.truth[index].range(..=before).nth_back(4);
                        let has_old_window =
                            wish.indicator != "vwap" && window.is_some_and(|it| *it.0 < young);
                        // A new session does not wait for an earlier one's bars that are no longer kept.
                        let is_left_behind =
                            minute < definition.session_start(until) && minute < self.minute() - 30;
                        // A symbol's first start begins with the open session.
                        let is_before_first_start =
                            minute < definition.session_start(self.minute()) && !has_rows(minute);
                        let is_optional = has_old_window || is_left_behind || is_before_first_start;
                        if is_optional && new.iter().all(|it| it.minute != minute) {
                            continue;
                        }
                        sent.push((minute, name));
                        expected.push((
                            minute,
                            name,
                            if is_up { "up" } else { "down" },
                            bar.close,
                            value,
                        ));
                    }
                }
            }
            let agrees = new.len() == expected.len()
                && new.iter().zip(&expected).all(
                    |(it, &(minute, level, direction, close, value))| {
                        (it.minute, &*it.level, it.direction.name(), it.close)
                            == (minute, level, direction, close)
                            && (it.value - value).abs() <= 1e-10 * close
                    },
                );
            if !agrees {
                let (name, symbol) = (wish.indicator, SYMBOLS[index]);
                return Err(format!(
                    "the crossings of {name} of {symbol} are {new:?}, not {expected:?}"
                ));
            }
        }
        Ok(())
    }
}
