//! The reply of a route that sends server-sent events.

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, stream};

use super::error::ApiError;

/// Returns a reply that sends `chunks`, each of which holds whole events. The reply first tells the
/// client how soon to connect again.
pub fn event_stream(
    chunks: impl Stream<Item = Result<String, ApiError>> + Send + 'static,
) -> Response {
    let body = Body::from_stream(stream::iter([Ok("retry: 2000\n\n".to_owned())]).chain(chunks));
    let headers = [(header::CONTENT_TYPE, "text/event-stream")];
    // The second header tells nginx not to hold events back.
    (headers, [("x-accel-buffering", "no")], body).into_response()
}
