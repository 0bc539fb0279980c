//! This file finds the saved anchors that stored rows belong to, without reading the rows.

use vwapd_core::indicator::SavedAnchor;
use vwapd_core::market::{Span, Symbol};

use super::DatabaseError;
use super::schema::{IS_OUR_ROW, SymbolIndex};
use super::sql::{Sql, Statement, span_of_seconds};

/// Carries out `Store::saved_anchor_rows`.
pub async fn read(
    sql: &mut dyn Sql,
    symbols: &[Symbol],
    span: Span,
) -> Result<Vec<(usize, Span, SavedAnchor)>, DatabaseError> {
    let dialect = sql.dialect();
    let [first, last] =
        ["min", "max"].map(|end| dialect.seconds(&format!("{end}(calculation_timestamp)")));
    let query = format!(
        "SELECT CAST(symbol AS text), CAST(indicator_type AS text), metadata ->> 'since', {first}, {last} \
         FROM daily_indicators WHERE {} AND {} AND substr(indicator_type, 1, 5) = 'vwap_' \
             AND {IS_OUR_ROW} AND CAST(metadata AS text) LIKE '%\"since\":%' \
         GROUP BY 1, 2, 3 ORDER BY 5 DESC",
        dialect.is_asked(),
        dialect.within("calculation_timestamp", span)
    );
    let statement = Statement::for_symbols(query, symbols.iter().map(|symbol| &**symbol)).once();
    let found: Vec<(String, String, Option<String>, _, _)> = sql.fetch(statement).await?;
    let index = SymbolIndex::new(symbols);
    let entry = |(symbol, kind, since, first, last): (String, String, Option<String>, _, _)| {
        let anchor = SavedAnchor::of_row(&kind, &since?)?;
        Some((index.get(symbol)?, span_of_seconds((first, last)), anchor))
    };
    Ok(found.into_iter().filter_map(entry).collect())
}
