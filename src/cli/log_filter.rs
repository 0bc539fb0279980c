//! Turns the setting `log.level` into a filter of log events.
//!
//! A filter names modules, and the modules of releases 0.1.0 and 0.2.0 have other paths than
//! today's. A filter that names such a path is therefore applied to the code that now has its job.

use tracing_subscriber::EnvFilter;

/// Each module that logs and has moved, with the paths that name the module in released filters. All
/// paths follow `vwapd::`.
const RELEASED_PATHS: &[(&str, &[&str])] = &[
    ("cli::logging", &["commands::logging"]),
    ("cli::migrate", &["commands::migrate"]),
    ("cli::run", &["commands::run"]),
    ("cli::systemd", &["commands::systemd"]),
    ("composites::task", &["daemon::composites"]),
    ("daemon", &["daemon::supervisor"]),
    ("feed::active", &["daemon::active"]),
    ("feed::background", &["daemon::background"]),
    // `stream` had no events of its own, but the manual gives it as the filter for connections.
    ("feed::connections", &["daemon::connections", "stream"]),
    ("feed::life", &["daemon::feed"]),
    ("feed::reader", &["daemon::reader"]),
    ("feed::rest_jobs", &["daemon::rest_jobs"]),
    ("feed::symbol_set", &["daemon::symbol_set"]),
    ("feed::writer", &["daemon::writer"]),
    ("history::tasks::chunks", &["daemon::chunks"]),
    ("history::tasks::retention", &["daemon::retention"]),
    ("monitor::side_warnings", &["daemon::refusals"]),
    ("monitor::status", &["daemon::writer"]),
    ("venue::rest::fill", &["rest::fill"]),
    ("venue::rest::transport", &["rest::transport"]),
    ("venue::stream", &["stream"]),
    ("webhooks::deliverer", &["webhook::deliverer"]),
    ("webhooks::task", &["daemon::webhooks"]),
];

/// The released paths with which some present path also starts.
///
/// A directive with such a path does not overrule a directive for a moved module's released path.
/// For example, `vwapd::daemon=debug,vwapd::webhook=off` shows the events of `webhooks::task`, whose
/// released path is `daemon::webhooks`. By itself, `vwapd::webhook=off` hides those events.
const PATHS_OF_BOTH: [&str; 4] = ["history", "monitor", "venue", "webhook"];

/// Returns the filter for a level or a list of directives. A bare level applies to vwapd alone,
/// because libraries are noisy and their traces can hold keys.
pub fn filter(level: &str) -> EnvFilter {
    match level {
        "info" | "debug" | "trace" => EnvFilter::new(format!("warn,vwapd={level}")),
        _ => EnvFilter::new(with_present_paths(level)),
    }
}

/// Adds a directive for each module that the filter names only by a released path.
fn with_present_paths(filter: &str) -> String {
    let directives = Vec::from_iter(filter.split(',').filter_map(split_directive));
    let mut extended = filter.to_owned();
    for (present, released) in RELEASED_PATHS {
        let names_present =
            |path: &str| present.starts_with(path) && !PATHS_OF_BOTH.contains(&path);
        if directives.iter().any(|(path, _)| names_present(path)) {
            continue;
        }
        // As in any filter, a directive covers the paths that start with its own, and the longest wins.
        let covering =
            directives.iter().filter(|(path, _)| released.iter().any(|old| old.starts_with(path)));
        if let Some((_, rest)) = covering.max_by_key(|(path, _)| path.len()) {
            extended.push_str(&format!(",vwapd::{present}{rest}"));
        }
    }
    extended
}

/// Splits a directive for a module of vwapd into the path after `vwapd::` and the rest.
fn split_directive(directive: &str) -> Option<(&str, &str)> {
    let text = directive.trim().strip_prefix("vwapd::")?;
    Some(text.split_at(text.find(['[', '=']).unwrap_or(text.len())))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use tracing::Level;
    use tracing_subscriber::prelude::*;

    use super::*;

    /// Says whether a filter lets a module's debug events through.
    macro_rules! shows_debug {
        ($filter:expr, $target:literal) => {
            tracing::subscriber::with_default(
                tracing_subscriber::registry().with(filter($filter)),
                || tracing::enabled!(target: $target, Level::DEBUG),
            )
        };
    }

    #[test]
    fn released_filters_reach_the_code_that_has_moved() {
        assert!(shows_debug!("info,vwapd::stream=debug", "vwapd::feed::connections"));
        assert!(shows_debug!("info,vwapd::stream=debug", "vwapd::venue::stream::pool"));
        assert!(!shows_debug!("info,vwapd::stream=debug", "vwapd::feed::writer"));
        assert!(shows_debug!("info,vwapd::rest=debug", "vwapd::venue::rest::fill"));
        assert!(shows_debug!("vwapd::daemon", "vwapd::history::tasks::retention"));
        assert!(shows_debug!("warn,vwapd::commands=debug", "vwapd::cli::run"));
        assert!(shows_debug!("vwapd::daemon=debug,vwapd::webhook=off", "vwapd::webhooks::task"));

        let all_but_one = "vwapd::daemon::writer=warn,vwapd::daemon=debug";
        assert!(shows_debug!(all_but_one, "vwapd::feed::active"));
        assert!(!shows_debug!(all_but_one, "vwapd::feed::writer"));
        assert!(!shows_debug!("vwapd::daemon=debug,vwapd::feed=warn", "vwapd::feed::active"));
    }

    #[test]
    fn every_present_path_is_a_module() {
        for (present, _) in RELEASED_PATHS {
            let path =
                Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(present.replace("::", "/"));
            assert!(path.is_dir() || path.with_extension("rs").is_file(), "{present}");
        }
    }
}
