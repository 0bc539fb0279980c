//! The page's files, from inside the binary.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::body::Bytes;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use flate2::Compression;
use flate2::write::GzEncoder;
use tokio::sync::OnceCell;

use super::app::App;
use super::error::ApiError;

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Makes the entry of [`FILES`] for a script in the folder `page`.
macro_rules! script {
    ($path:literal) => {
        (concat!("/assets/", $path), SCRIPT, include_str!(concat!("page/", $path)))
    };
}

/// Each file's path, content type and text.
const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/assets/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/assets/page.css", "text/css; charset=utf-8", include_str!("page/page.css")),
    script!("address.js"),
    script!("api/events.js"),
    script!("api/requests.js"),
    script!("api/token.js"),
    script!("chart/candles.js"),
    script!("chart/colors.js"),
    script!("chart/data.js"),
    script!("chart/frame.js"),
    script!("chart/lines.js"),
    script!("chart/marks.js"),
    script!("chart/plot.js"),
    script!("chart/price-axis.js"),
    script!("chart/scene.js"),
    script!("chart/time-axis.js"),
    script!("chart/traces.js"),
    script!("detail/actions.js"),
    script!("detail/controls.js"),
    script!("detail/date-box.js"),
    script!("detail/detail.js"),
    script!("detail/download.js"),
    script!("detail/heading.js"),
    script!("detail/keys.js"),
    script!("detail/legend.js"),
    script!("detail/picks.js"),
    script!("detail/picture.js"),
    script!("detail/pointer.js"),
    script!("detail/readout.js"),
    script!("dom.js"),
    script!("header.js"),
    script!("loading.js"),
    script!("main.js"),
    script!("navigation.js"),
    script!("numbers.js"),
    script!("problem.js"),
    script!("state.js"),
    script!("table.js"),
    script!("time.js"),
];

/// Nothing from other hosts and nothing inline. The hash is that of the empty style element which
/// plotly then fills by script; it also probes for image formats with `data:` URLs.
const POLICY: &str = "default-src 'none'; script-src 'self'; connect-src 'self'; \
    img-src 'self' data:; style-src 'self' 'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

pub fn routes() -> Router<Arc<App>> {
    let plotly = Router::new().route("/assets/plotly.js", get(plotly));
    FILES.iter().fold(plotly, |routes, &(path, content_type, text)| {
        let headers =
            [(header::CONTENT_TYPE, content_type), (header::CONTENT_SECURITY_POLICY, POLICY)];
        routes.route(path, get(async move || (headers, text)))
    })
}

/// Megabytes of script, so it is prepared once, on first use.
struct Plotly {
    plain: Bytes,
    gzipped: Bytes,
    tag: String,
}

impl Plotly {
    /// The crate offers its script only as HTML: a script element with plotly, then one with MathJax.
    fn prepare() -> Option<Self> {
        let html = plotly::Plot::offline_js_sources();
        let (script, _) = html.split_once('>')?.1.split_once("</script>")?;
        let mut encoder = GzEncoder::new(vec![], Compression::new(3));
        encoder.write_all(script.as_bytes()).ok()?;
        let mut hasher = DefaultHasher::new();
        script.hash(&mut hasher);
        Some(Self {
            plain: Bytes::copy_from_slice(script.as_bytes()),
            gzipped: encoder.finish().ok()?.into(),
            tag: format!("W/\"{:x}\"", hasher.finish()),
        })
    }
}

async fn plotly(request: HeaderMap) -> Result<Response, ApiError> {
    // The first outlives a client that gives up; the second keeps waiting clients off the threads.
    static PREPARED: LazyLock<Option<Plotly>> = LazyLock::new(Plotly::prepare);
    static AWAITED: OnceCell<Option<&Plotly>> = OnceCell::const_new();
    let prepare = || tokio::task::spawn_blocking(|| PREPARED.as_ref());
    let script = AWAITED.get_or_try_init(prepare).await.map_err(ApiError::internal)?;
    let script = script.ok_or_else(|| ApiError::internal("the plotly crate holds no script"))?;

    let has = |name, part: &str| {
        request.get(name).and_then(|value| value.to_str().ok()).is_some_and(|v| v.contains(part))
    };
    let headers = [
        (header::CONTENT_TYPE, SCRIPT),
        (header::CACHE_CONTROL, "no-cache"),
        (header::VARY, "accept-encoding"),
        (header::ETAG, &script.tag),
    ];
    Ok(if has(header::IF_NONE_MATCH, &script.tag) {
        (StatusCode::NOT_MODIFIED, headers).into_response()
    } else if has(header::ACCEPT_ENCODING, "gzip") {
        (headers, [(header::CONTENT_ENCODING, "gzip")], script.gzipped.clone()).into_response()
    } else {
        (headers, script.plain.clone()).into_response()
    })
}
