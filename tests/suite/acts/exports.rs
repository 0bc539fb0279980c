//! The promise for `export`: its complete values agree with the oracle, and with `--as-seen` it
//! gives what was published.
//!
//! Triggers record what is published, in the table `published`. A write stores its rows before its
//! bars, so when a minute gets its first bar, the rows of that minute are those that commit with it.

use serde_json::Value as Json;
use vwapd::internal::store::StoredRow;
use vwapd_core::market::Minute;

use super::market::{DAY, MIDNIGHT};
use super::operator::date_of;
use super::oracle::Recipe;
use super::settings::Settings;
use super::world::World;
use crate::stream::client::Records;
use crate::support::database::Kind;
use crate::support::exchange::time;

/// The exports start with the session that ends here.
const FIRST_END: Minute = Minute(MIDNIGHT.0 - DAY);
const BANDS: [&str; 5] = ["", "_upper_1sd", "_upper_2sd", "_lower_1sd", "_lower_2sd"];

/// Returns one indicator's part of a record, with the keys of `value_data` and with `complete`.
fn part_of(record: &Json, indicator: &str) -> Json {
    let mut part = Json::from_iter(
        BANDS.map(|it| (format!("vwap{it}"), record[format!("{indicator}{it}")].clone())),
    );
    let prefix = if indicator == "vwap" { String::new() } else { format!("{indicator}_") };
    for key in ["position", "complete"] {
        part[key] = record[format!("{prefix}{key}")].clone();
    }
    part
}

fn has_bits_of(part: &Json, row: &StoredRow) -> bool {
    let is_same = |(key, value): (&String, &Json)| match value.as_f64() {
        Some(number) => part[key].as_f64() == Some(number),
        None => part[key] == *value,
    };
    row.value_data.as_object().unwrap().iter().all(is_same)
}

impl World {
    pub async fn record_publications(&self) {
        // While a daemon has yet to hear of a command's change, its incomplete rows lack that change.
        // No export can give those rows: see the limits in docs/export.md.
        let copy = "INSERT INTO published SELECT * FROM daily_indicators \
            WHERE symbol = NEW.symbol AND calculation_timestamp = NEW.time \
                AND (CAST(metadata ->> 'complete' AS text) IN ('true', '1') OR NOT EXISTS ( \
                    SELECT 1 FROM vwapd_symbols WHERE symbol = NEW.symbol AND changed_since_minute IS NOT NULL))";
        let trigger = match self.database.kind {
            Kind::Sqlite => format!(
                "CREATE TRIGGER publish BEFORE INSERT ON vwapd_candles \
                 WHEN NOT EXISTS (SELECT 1 FROM vwapd_candles WHERE symbol = NEW.symbol AND time = NEW.time) \
                 BEGIN {copy}; END"
            ),
            _ => format!(
                "CREATE FUNCTION publish() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {copy}; RETURN NULL; END $$; \
                 CREATE TRIGGER publish AFTER INSERT ON vwapd_candles FOR EACH ROW EXECUTE FUNCTION publish()"
            ),
        };
        self.database.query(&trigger).await;
    }

    async fn published(&self) -> Vec<StoredRow> {
        let [stamp, end] =
            ["calculation_timestamp", "expiration_date"].map(|column| match self.database.kind {
                Kind::Sqlite => column.to_owned(),
                _ => format!("to_json({column}) #>> '{{}}'"),
            });
        let select = format!(
            "SELECT symbol, indicator_type, {stamp}, {end}, value_data, metadata FROM published"
        );
        let row = |cells: Vec<String>| StoredRow {
            symbol: cells[0].as_str().into(),
            indicator_type: cells[1].clone(),
            calculation_timestamp: time(&cells[2]),
            expiration_date: Some(time(&cells[3])),
            value_data: cells[4].parse().unwrap(),
            metadata: cells[5].parse().unwrap(),
        };
        self.database.query(&select).await.into_iter().map(row).collect()
    }

    /// Exports with a config that knows nothing of the daemon's settings.
    pub async fn export(&self, flags: &str) -> Records {
        let words = format!("export --from {} -o records.jsonl {flags}", date_of(FIRST_END));
        self.run(&Settings::default(), &words).await;
        let mut records = Records::new();
        for line in std::fs::read_to_string(self.path("records.jsonl")).unwrap().lines() {
            let record: Json = line.parse().unwrap();
            let minute = Minute::containing(time(record["time"].as_str().unwrap()));
            let key = (record["symbol"].as_str().unwrap().to_owned(), minute);
            assert!(records.insert(key, record).is_none(), "{line} is exported twice");
        }
        records
    }

    /// Checks both kinds of export. The world must be settled.
    pub async fn check_exports(&mut self) -> Result<(), String> {
        let rows = self.rows().await;
        // After a change of session times two sessions overlap, and a bar's record is of the earlier.
        let has_record = |row: &StoredRow, minute: Minute| {
            let end = row.session_end();
            let is_earlier = |other: &StoredRow| {
                other.symbol == row.symbol && (minute + 1..end).contains(&other.session_end())
            };
            end >= FIRST_END + DAY && !rows.iter().any(is_earlier)
        };
        let records = self.export("").await;
        for row in rows.iter().filter(|row| row.is_complete() && has_record(row, row.minute())) {
            self.check_records_of(row, &records, |minute| has_record(row, minute))?;
        }

        let seen = self.export("--as-seen").await;
        // An export uses the settings that a session has now, which may not be those of the time.
        let recipes = Vec::from_iter(rows.iter().filter(|row| row.is_complete()).map(Recipe::of));
        for row in self.published().await {
            if has_record(&row, row.minute()) && recipes.contains(&Recipe::of(&row)) {
                self.check_as_seen(&row, &seen)?;
                self.memory.publications_checked += 1;
            }
        }
        Ok(())
    }

    /// Checks that the record of a complete row's bar has the row's bits, and that a sample of the
    /// session's complete values is right.
    fn check_records_of(
        &mut self,
        row: &StoredRow,
        records: &Records,
        is_of_session: impl Fn(Minute) -> bool,
    ) -> Result<(), String> {
        let recipe = Recipe::of(row);
        let key = |minute| (row.symbol.to_string(), minute);
        let last =
            records.get(&key(row.minute())).map(|record| part_of(record, &row.indicator_type));
        if !last.as_ref().is_some_and(|part| part["complete"] == true && has_bits_of(part, row)) {
            return Err(format!("the export has {last:?}, unlike {row:?}"));
        }
        let session = records.range(key(recipe.session.start)..key(row.minute()));
        for ((_, minute), record) in session.rev().step_by(97) {
            let part = part_of(record, &row.indicator_type);
            if part["complete"] == true && is_of_session(*minute) {
                self.check_value("the export", &recipe, *minute, &part)?;
            }
        }
        Ok(())
    }

    /// Checks a record as seen against a row that was committed with the record's bar.
    fn check_as_seen(&self, row: &StoredRow, seen: &Records) -> Result<(), String> {
        let record = seen.get(&(row.symbol.to_string(), row.minute()));
        let part = record.map(|record| part_of(record, &row.indicator_type)).unwrap_or_default();
        let recipe = Recipe::of(row);
        let is_as_published = if row.is_complete() {
            part["complete"] == true && has_bits_of(&part, row)
        } else {
            // A row also speaks for the minutes between its bar and the present, and a record does
            // not. So an incomplete row proves its record incomplete only if it counts too few bars.
            let bars = self.truth[&*row.symbol].range(recipe.session.start..=row.minute()).count();
            let lacks_bars = row.indicator_type == "vwap" && row.bars_in_day() < Some(bars);
            // A daemon stores an anchor's history as it arrives, and adds it to the row afterwards.
            let may_await_history =
                row.indicator_type.starts_with("vwap_") && part["complete"] == false;
            !(lacks_bars && part["complete"] == true)
                && (may_await_history || has_bits_of(&part, row))
        };
        match is_as_published {
            true => Ok(()),
            false => Err(format!("as seen, the export has {part}, but {row:?} was published")),
        }
    }
}
