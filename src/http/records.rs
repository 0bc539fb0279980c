//! `/api/v1/records`: one symbol's minute records as CSV, in the bytes that `vwapd export` writes.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, TryStreamExt, stream};
use jiff::civil::Date;
use schemars::JsonSchema;
use serde::Deserialize;
use vwapd_core::indicator::VwapSettings;
use vwapd_core::market::Symbol;
use vwapd_core::series::MinuteRecord;
use vwapd_files::{Format, RecordColumns, RecordWriter};

use super::app::App;
use super::error::{ApiError, Params};
use super::params;
use super::stored::SymbolInfo;
use crate::query::records::{RecordRequest, RecordSink, RecordSubject, read_records};
use crate::record_stream::record_source;
use crate::store::StoreError;

const MOST_DAYS: usize = 366;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordsParams {
    /// The stored name.
    symbol: String,
    /// The date of the first session, as YYYY-MM-DD.
    from: String,
    /// The date of the last session. By default, the date of the first session.
    to: Option<String>,
}

/// Reads each date only once the client has taken the date before, so that no request fills the memory.
pub async fn records(
    State(app): State<Arc<App>>,
    Params(asked): Params<RecordsParams>,
) -> Result<Response, ApiError> {
    let first = params::date("from", &asked.from)?;
    let last = asked.to.map_or(Ok(first), |text| params::date("to", &text))?;
    if last < first {
        return Err(ApiError::bad_request(format!("to, {last}, is before from, {first}")));
    }
    let mut request =
        RecordRequest { subjects: vec![], first, last, interval: 1, is_as_seen: false };
    if request.dates().count() > MOST_DAYS {
        let message = format!("{first} to {last} is over the limit of {MOST_DAYS} days");
        return Err(ApiError::bad_request(message));
    }
    request.subjects = app.query(load_subject(app.clone(), asked.symbol, first, last)).await?;
    let columns = request.columns(true).map_err(ApiError::bad_request)?;

    let dates = Vec::from_iter(request.dates());
    let read_date = move |date: Date| {
        let subjects = request.subjects.clone();
        let of_date = RecordRequest { subjects, first: date, last: date, ..request };
        let reading = read_table(app.clone(), of_date, columns.clone());
        let app = app.clone();
        async move { app.query_span(reading).await }
    };
    let mut tables = stream::iter(dates).then(read_date).boxed();
    // Up to here a failure has a status. A later failure cuts the reply short.
    let first_table = tables.try_next().await?;
    let body = stream::iter(first_table.map(Ok)).chain(tables.map_ok(without_header));
    Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], Body::from_stream(body))
        .into_response())
}

async fn load_subject(
    app: Arc<App>,
    name: String,
    first: Date,
    last: Date,
) -> Result<Vec<RecordSubject>, ApiError> {
    let info = SymbolInfo::find(&app.status, &*app.store, &name).await?;
    let span = RecordRequest::span_of_dates(first, Some(last));
    let symbols = [(info.symbol.clone(), info.configured())];
    Ok(RecordSubject::load_all(&*app.store, &symbols, span, true).await?)
}

/// Returns the requested records as a table with a header.
async fn read_table(
    app: Arc<App>,
    request: RecordRequest,
    columns: RecordColumns,
) -> Result<Vec<u8>, ApiError> {
    let writer = RecordWriter::new(vec![], Format::Csv, &columns).map_err(ApiError::internal)?;
    let mut table = CsvTable(writer);
    let source = record_source(app.store.clone(), app.status.clone());
    let failure = |error: anyhow::Error| {
        error.downcast::<StoreError>().map_or_else(ApiError::internal, ApiError::from)
    };
    read_records(&source, request, &mut table).await.map_err(failure)?;
    table.0.finish().map_err(ApiError::internal)
}

fn without_header(mut table: Vec<u8>) -> Vec<u8> {
    let header_end = table.iter().position(|byte| *byte == b'\n').map_or(0, |index| index + 1);
    table.split_off(header_end)
}

struct CsvTable(RecordWriter<Vec<u8>>);

impl RecordSink for CsvTable {
    fn begin_symbol(&mut self, symbol: &Symbol, settings: &Arc<VwapSettings>) {
        self.0.begin_run(symbol, settings);
    }

    fn push(&mut self, record: MinuteRecord) {
        self.0.push(&record);
    }

    fn end_symbol(&mut self) -> anyhow::Result<()> {
        Ok(self.0.end_run()?)
    }

    fn end_date(&mut self, _: Date) -> anyhow::Result<()> {
        Ok(())
    }
}
