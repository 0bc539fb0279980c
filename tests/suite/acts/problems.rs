//! The checks that every incomplete symbol has a problem, and that a followed symbol is live.

use serde_json::Value as Json;
use vwapd::internal::store::StoredRow;

use super::oracle::Recipe;
use super::world::World;
use crate::support::process::eventually;

impl World {
    async fn listed_symbols(&self) -> Result<Vec<Json>, String> {
        Ok(self.get("/api/v1/symbols").await?["symbols"].as_array().unwrap().clone())
    }

    /// A symbol has a problem if the API or a stored row of its open session calls it incomplete.
    /// With `is_healthy`, no other symbol has a problem, unless it has no value.
    pub(super) async fn check_problems(
        &self,
        rows: &[StoredRow],
        is_healthy: bool,
    ) -> Result<(), String> {
        let listed = self.listed_symbols().await?;
        for entry in &listed {
            assert!(
                entry["complete"] == true || !entry["problem"].is_null(),
                "{entry} has no problem"
            );
        }
        for (name, open) in self.open_sessions() {
            let entry = listed
                .iter()
                .find(|entry| entry["symbol"] == name)
                .ok_or(format!("{name} is not listed"))?;
            let is_open = |row: &&StoredRow| &*row.symbol == name && Recipe::of(row) == open;
            let cause = entry["problem"]["cause"].as_str();
            let is_right = match cause {
                None => rows.iter().filter(is_open).all(StoredRow::is_complete),
                Some("no_trades" | "beyond_history") => true,
                Some(_) => !is_healthy,
            };
            if !is_right {
                return Err(format!(
                    "{name} has the problem {}, unlike its rows",
                    entry["problem"]
                ));
            }
        }
        Ok(())
    }

    /// Waits until the API gives this cause for the symbol.
    pub async fn has_problem(&self, symbol: &str, cause: &str) {
        eventually(async || {
            let listed = self.listed_symbols().await?;
            let problem =
                listed.iter().find(|entry| entry["symbol"] == symbol).map(|it| &it["problem"]);
            let is_right = problem.is_some_and(|problem| problem["cause"] == cause);
            is_right.then_some(()).ok_or(format!("{symbol} has {problem:?}, not {cause}"))
        })
        .await;
    }

    pub(super) async fn check_live(&self) -> Result<(), String> {
        let live = self.database.query("SELECT symbol FROM vwapd_live").await.concat();
        let mut names = self.open_sessions().into_iter().map(|(name, _)| name);
        names
            .find(|name| !live.iter().any(|it| it == name))
            .map_or(Ok(()), |name| Err(format!("{name} is not live")))
    }
}
