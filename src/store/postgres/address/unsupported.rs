//! This file deals with the connection parameters that vwapd does not support. None of them is
//! refused, because earlier releases accepted them all. Each gets a warning, and a parameter that
//! asks for security makes TLS mandatory.

use crate::net::ConnInfo;

/// The values of `sslmode` that never connect in clear, from the weakest to the strictest.
const TLS_MODES: [&str; 3] = ["require", "verify-ca", "verify-full"];
/// The values with which a misspelt `sslmode` does not ask for TLS.
const OFF_VALUES: [&str; 9] =
    ["disable", "disabled", "allow", "prefer", "preferred", "0", "false", "off", "no"];
/// A parameter counts as a slip for `sslmode` if this many letters or fewer differ.
const MOST_SLIPS: usize = 2;

/// Raises `sslmode` as far as the parameters that are not `is_known` demand. Returns a warning for
/// each of those parameters.
pub fn review(info: &mut ConnInfo, is_known: impl Fn(&str) -> bool) -> Vec<String> {
    let unknown = Vec::from_iter(info.0.extract_if(.., |key, _| !is_known(key)));
    let mut warnings = vec![];
    for (key, value) in unknown {
        let name = shown_name(&key, &value);
        let mut warning = format!("the database's connection parameter {name} is ignored");
        if key == "service" {
            warning += ", so the service file is not read; give the host, the database and sslmode in the URL";
        }
        if let Some(mode) = demanded_mode(&key, &value) {
            let strictness =
                |mode: &str| TLS_MODES.iter().position(|it| it.eq_ignore_ascii_case(mode));
            if info.get("sslmode").and_then(strictness) < strictness(mode) {
                info.set("sslmode", mode);
            }
            let mode = info.get("sslmode").unwrap_or(mode);
            warning +=
                &format!(", but it asks for security, so vwapd uses sslmode={mode} over TCP");
        }
        warnings.push(warning);
    }
    warnings
}

/// Returns the weakest `sslmode` that does justice to a parameter, if the parameter asks for security.
fn demanded_mode(key: &str, value: &str) -> Option<&'static str> {
    let name = key.to_lowercase().replace(['-', '_'], "");
    let value = value.to_lowercase().replace('_', "-");
    let is_on = ["1", "true", "on", "yes"].contains(&&*value) || value.starts_with("require");
    let is_slip = |known: &str| strsim::damerau_levenshtein(&name, known) <= MOST_SLIPS;
    let is_off = OFF_VALUES.contains(&&*value);
    // Other drivers write `verify-identity` or `strict` for the strictest mode.
    let named_mode = match value.strip_prefix("verify").map(|rest| rest.trim_start_matches('-')) {
        Some("ca") => Some("verify-ca"),
        Some(_) => Some("verify-full"),
        None => (value == "strict").then_some("verify-full"),
    };
    let is_demand = match &*name {
        "requireauth" => value != "none",
        "sslnegotiation" => value == "direct",
        _ if is_slip("sslmode") => !is_off,
        _ if name.contains("ssl") || name.contains("tls") => {
            let is_tuning = ["sslcompression", "sslsni"].contains(&&*name);
            (is_on || named_mode.is_some()) && !is_tuning
        }
        _ => is_on && ["channelbinding", "gssencmode", "encrypt"].into_iter().any(is_slip),
    };
    is_demand.then(|| named_mode.unwrap_or(TLS_MODES[0]))
}

/// Returns the parameter's name for a warning. A name that is no plain word, or whose value has an
/// `@`, is withheld, because it may be part of a password that lacks its percent-encoding.
fn shown_name<'a>(key: &'a str, value: &str) -> &'a str {
    let is_word = key.len() <= 32
        && key.trim_end_matches(':').chars().all(|c| c.is_ascii_alphabetic() || "_-".contains(c));
    if is_word && !value.contains('@') { key } else { "with an unusual name" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parameter_that_asks_for_security_gets_tls_and_no_other_does() {
        for (parameters, expected) in [
            ("sslmod=require", Some("require")),
            ("SSL_Mode=verify-full", Some("verify-full")),
            ("slsmode=verify-ca&sslmode=require", Some("verify-ca")),
            ("requiressl=1&sslmode=prefer", Some("require")),
            ("channel_binding=require&sslmode=verify-full", Some("verify-full")),
            ("require_auth=scram-sha-256", Some("require")),
            ("gssencmode=require", Some("require")),
            ("tls=true", Some("require")),
            ("sslmod=verifyfull", Some("verify-full")),
            ("ssl-mod=VERIFY_IDENTITY", Some("verify-full")),
            ("sslaccept=strict", Some("verify-full")),
            ("sslmod=reqiure", Some("require")),
            ("sslmode:require", Some("require")),
            ("sslmode%3Dverify-ca", Some("verify-ca")),
            ("sslmod=disable", None),
            ("requiressl=0", None),
            ("channel_binding=prefer", None),
            ("sslsni=1", None),
            ("keepalives=1", None),
        ] {
            let mut info = ConnInfo::parse(&format!("postgres://?{parameters}")).unwrap();
            let warnings = review(&mut info, |key| key == "sslmode");
            assert_eq!((info.get("sslmode"), warnings.len()), (expected, 1), "{parameters}");
        }
    }

    #[test]
    fn a_piece_of_a_password_is_not_taken_for_a_name() {
        let mut info = ConnInfo::parse("postgres://user:12?hunter=x@db/market").unwrap();
        let warnings = review(&mut info, |key| ["host", "port"].contains(&key));
        assert!(warnings.len() == 1 && !warnings[0].contains("hunter"), "{warnings:?}");
    }
}
