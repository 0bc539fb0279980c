//! Refuses the requests that lack the bearer token of `http.token_file`.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use ring::hmac;

use super::error::ApiError;
use crate::net::Secret;

/// The token in a form that can be compared in constant time, whatever the length of a guess.
pub struct BearerToken {
    key: hmac::Key,
    tag: hmac::Tag,
}

impl BearerToken {
    pub fn new(token: &Secret) -> Self {
        let token = token.expose().as_bytes();
        let key = hmac::Key::new(hmac::HMAC_SHA256, token);
        Self { tag: hmac::sign(&key, token), key }
    }

    fn is(&self, offered: &str) -> bool {
        hmac::verify(&self.key, offered.as_bytes(), self.tag.as_ref()).is_ok()
    }
}

/// Returns the token that a request offers. The scheme's name may be in any letter case.
fn offered(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token.trim())
}

pub async fn require_token(
    State(token): State<Arc<BearerToken>>,
    request: Request,
    next: Next,
) -> Response {
    let (challenge, cause) = match offered(request.headers()) {
        Some(offered) if token.is(offered) => return next.run(request).await,
        Some(_) => (r#"Bearer realm="vwapd", error="invalid_token""#, "the token is wrong"),
        None => (r#"Bearer realm="vwapd""#, "this needs the header Authorization: Bearer TOKEN"),
    };
    let refusal = ApiError::new(StatusCode::UNAUTHORIZED, cause);
    ([(header::WWW_AUTHENTICATE, challenge)], refusal).into_response()
}
