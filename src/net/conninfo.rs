//! PostgreSQL's connection strings, in both of libpq's notations.
//!
//! They are not URLs in the strict sense: the host may be empty after a user, or be a list.
//! No error quotes the text, any part of which may be a password.

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
const EXPECTED: &str = "expected postgres://USER:PASSWORD@HOST:PORT/DATABASE, with any of / % in \
    the password percent-encoded";

/// Values by libpq's keywords. `host`, `hostaddr` and `port` may be lists with commas.
#[derive(Default)]
pub struct ConnInfo(pub BTreeMap<String, String>);

impl ConnInfo {
    /// Whether the text is meant as `host=db dbname=market`.
    pub fn has_keywords(text: &str) -> bool {
        let is_keyword = |word: &str| word.chars().all(|c| c.is_ascii_lowercase() || c == '_');
        text.split_once('=').is_some_and(|(first, _)| is_keyword(first.trim()))
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let info = match text.split_once("://") {
            Some(("postgres" | "postgresql", rest)) => Self::from_url(rest)?,
            _ => Self::from_keywords(text).ok_or("expected pairs such as host=db dbname=market")?,
        };
        if info.list("port").iter().any(|port| !port.is_empty() && port.parse::<u16>().is_err()) {
            return Err(format!("invalid port number; {EXPECTED}"));
        }
        Ok(info)
    }

    pub fn get(&self, keyword: &str) -> Option<&str> {
        self.0.get(keyword).map(String::as_str)
    }

    /// An empty value stands for the default.
    pub fn set(&mut self, keyword: &str, value: impl Into<String>) {
        match value.into() {
            value if value.is_empty() => self.0.remove(keyword),
            value => self.0.insert(keyword.to_owned(), value),
        };
    }

    pub fn list(&self, keyword: &str) -> Vec<&str> {
        self.get(keyword).into_iter().flat_map(|list| list.split(',')).collect()
    }

    /// A URL that [`Self::parse`] reads back.
    pub fn to_url(&self) -> String {
        let encode = |value: &str| utf8_percent_encode(value, RESERVED).to_string();
        let mut rest = self.0.clone();
        let mut take = |keyword| rest.remove(keyword).as_deref().map(encode).unwrap_or_default();
        let [user, password, host, name] = ["user", "password", "host", "dbname"].map(&mut take);
        let pairs = rest.iter().map(|(key, value)| format!("{}={}", encode(key), encode(value)));
        let query = Vec::from_iter(pairs).join("&");
        let mark = if query.is_empty() { "" } else { "?" };
        format!("postgres://{user}:{password}@{host}/{name}{mark}{query}")
    }

    fn from_url(rest: &str) -> Result<Self, String> {
        let decode = |text: &str| match percent_decode_str(text).decode_utf8() {
            Ok(text) => Ok(text.into_owned()),
            Err(_) => Err(format!("invalid percent-encoding; {EXPECTED}")),
        };
        let (rest, query) = split_off_query(rest);
        let (authority, name) = rest.split_once('/').unwrap_or((rest, ""));
        let (login, servers) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let servers: Option<Vec<_>> = servers.split(',').map(host_and_port).collect();
        let (hosts, ports): (Vec<_>, Vec<_>) =
            servers.ok_or(format!("invalid IPv6 address; {EXPECTED}"))?.into_iter().unzip();

        let mut info = Self::default();
        let hosts = hosts.join(",");
        let ports = ports.join(",");
        for (keyword, value) in [
            ("user", user),
            ("password", password),
            ("host", &hosts),
            ("port", &ports),
            ("dbname", name),
        ] {
            info.set(keyword, decode(value)?);
        }
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let Some((keyword, value)) = pair.split_once('=') else {
                // A pair such as `sslmode:require` is kept as an unknown parameter, so that it gets
                // a warning.
                let pair = decode(pair)?;
                let (keyword, value) = pair.split_once([':', '=']).unwrap_or((&pair, ""));
                info.set(&format!("{keyword}:"), value);
                continue;
            };
            // Libraries that build URLs write the space of `-c name=value` as a plus.
            let value = if keyword == "options" { &value.replace('+', " ") } else { value };
            info.set(&decode(keyword)?, decode(value)?);
        }
        Ok(info)
    }

    fn from_keywords(text: &str) -> Option<Self> {
        let mut info = Self::default();
        let mut rest = text.trim();
        while !rest.is_empty() {
            if !Self::has_keywords(rest) {
                return None;
            }
            let (keyword, after) = rest.split_once('=')?;
            let quoted = after.trim_start().strip_prefix('\'');
            let mut letters = quoted.unwrap_or(after.trim_start()).chars();
            let mut value = String::new();
            loop {
                match (letters.next(), quoted.is_some()) {
                    (None, true) => return None,
                    (None, false) | (Some('\''), true) => break,
                    (Some(space), false) if space.is_whitespace() => break,
                    (Some('\\'), _) => value.extend(letters.next()),
                    (Some(letter), _) => value.push(letter),
                }
            }
            info.set(keyword.trim(), value);
            rest = letters.as_str().trim_start();
        }
        Some(info)
    }
}

/// Splits what follows a URL's scheme at the question mark that starts the query. An earlier
/// question mark belongs to the password if the text before it cannot be a list of servers, or if no
/// keyword follows it.
fn split_off_query(text: &str) -> (&str, &str) {
    let Some((before, after)) = text.split_once('?') else { return (text, "") };
    let login_end = after.split('/').next().and_then(|authority| authority.rfind('@'));
    let Some(login_end) =
        login_end.filter(|_| before.contains(':') && !before.contains(['/', '@']))
    else {
        return (before, after);
    };
    let is_server = |server| {
        host_and_port(server)
            .is_some_and(|(_, port)| port.is_empty() || port.parse::<u16>().is_ok())
    };
    if before.split(',').all(is_server) && after[..login_end].contains('=') {
        return (before, after);
    }
    let (rest, query) = after[login_end..].split_once('?').unwrap_or((&after[login_end..], ""));
    (&text[..before.len() + 1 + login_end + rest.len()], query)
}

fn host_and_port(server: &str) -> Option<(&str, &str)> {
    match server.strip_prefix('[') {
        Some(rest) => match rest.split_once(']')? {
            (host, "") => Some((host, "")),
            (host, port) => Some((host, port.strip_prefix(':')?)),
        },
        None => Some(server.split_once(':').unwrap_or((server, ""))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_forms_of_libpq_are_read_and_written_back() {
        for (text, expected) in [
            ("postgresql://", ""),
            ("postgresql://:5433", "port=5433"),
            ("postgresql://u@/m?host=/run/pg", "dbname=m|host=/run/pg|user=u"),
            ("postgresql://u:p@:5433/m", "dbname=m|password=p|port=5433|user=u"),
            ("postgres://%2Frun%2Fpg/m", "dbname=m|host=/run/pg"),
            ("postgres://[::1]:1,b,c:3/", "host=::1,b,c|port=1,,3"),
            ("postgres://u:a@b#c%2F@h", "host=h|password=a@b#c/|user=u"),
            ("postgres://h?password=a+b&options=-c+x%3D1", "host=h|options=-c x=1|password=a+b"),
            ("postgres://u:a?b=c@h/m?port=1", "dbname=m|host=h|password=a?b=c|port=1|user=u"),
            ("postgres://u:12?@h", "host=h|password=12?|user=u"),
            ("postgres://h:1?password=a@b", "host=h|password=a@b|port=1"),
            ("postgres://h/m?host=other&dbname=", "host=other"),
            (r"host = h password='a \'b=' user=c\ d", "host=h|password=a 'b=|user=c d"),
            ("password=http://x dbname=''", "password=http://x"),
        ] {
            let info = ConnInfo::parse(text).unwrap();
            let pairs = info.0.iter().map(|(key, value)| format!("{key}={value}"));
            assert_eq!(Vec::from_iter(pairs).join("|"), expected, "{text}");
            assert_eq!(ConnInfo::parse(&info.to_url()).unwrap().0, info.0, "{text}");
        }
    }

    #[test]
    fn broken_ones_are_refused_without_being_quoted() {
        for text in [
            "postgres://u:hunter2/x@h",
            "postgres://u:hunter2@[::1/m",
            "postgres://u:hunter2%ff@h",
            "password='hunter2",
            "password=a hunter2",
            "password=a hunter2 host=h",
        ] {
            assert!(ConnInfo::parse(text).is_err_and(|why| !why.contains("hunter2")), "{text}");
        }
    }
}
