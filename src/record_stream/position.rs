//! This file defines an event's id. The id says what a client has received up to that event.
//!
//! An id must mean the same to every daemon of a database, and to every later release.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use vwapd_core::market::{Minute, Span, Time};

/// A client's place in the stream.
#[derive(Clone, Debug, PartialEq)]
pub struct StreamPosition {
    /// The digest of the client's choice of symbols.
    pub choice: String,
    /// The oldest minute whose records the client gets.
    pub since: Minute,
    /// The first minute for which the client may lack a `minute` event.
    pub minute: Minute,
    /// The client has every change that was made before this time. With `None`, no time is promised.
    pub as_of: Option<Time>,
    /// During a replay, which goes through the symbols by name: the first symbol that is not done,
    /// and the later `as_of` of the symbols before it.
    pub replayed: Option<(String, Time)>,
}

impl StreamPosition {
    /// Returns the time before which the client has every change of this symbol.
    pub fn as_of(&self, symbol: &str) -> Option<Time> {
        let later = self.replayed.as_ref().filter(|(next, _)| symbol < next.as_str());
        later.map(|(_, time)| *time).or(self.as_of)
    }

    /// Reads an id, or returns `None` if the text does not have an id's form.
    pub fn parse(text: &str) -> Option<Self> {
        let parts = Vec::from_iter(text.trim().split('.'));
        let ([choice, since, minute, as_of], rest) = parts.split_first_chunk()?;
        let parse_minute =
            |text: &str| text.parse().ok().map(Minute).filter(|it| Span::ALL_TIME.contains(*it));
        let parse_time = |text: &str| {
            let time = text.parse().ok().filter(|millis| *millis >= 0).map(Time::from_millis);
            time.filter(|time| Span::ALL_TIME.contains(Minute::containing(*time)))
        };
        let replayed = match rest {
            [] => None,
            [time, next] => {
                let next = String::from_utf8(URL_SAFE_NO_PAD.decode(next).ok()?).ok()?;
                Some((next, parse_time(time)?))
            }
            _ => return None,
        };
        Some(Self {
            choice: (*choice).to_owned(),
            since: parse_minute(since)?,
            minute: parse_minute(minute)?,
            as_of: if *as_of == "none" { None } else { Some(parse_time(as_of)?) },
            replayed,
        })
    }
}

impl fmt::Display for StreamPosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}.", self.choice, self.since.0, self.minute.0)?;
        match self.as_of {
            Some(time) => write!(f, "{}", time.millis())?,
            None => f.write_str("none")?,
        }
        match &self.replayed {
            Some((next, time)) => write!(f, ".{}.{}", time.millis(), URL_SAFE_NO_PAD.encode(next)),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_reads_back_whatever_its_symbol_and_keeps_its_form() {
        let [early, late] = [1_000, 2_000].map(Time::from_millis);
        let position = StreamPosition {
            choice: "ab12cd".into(),
            since: Minute(5),
            minute: Minute(7),
            as_of: Some(early),
            replayed: Some(("B.\n".into(), late)),
        };
        assert_eq!(position.to_string(), "ab12cd.5.7.1000.2000.Qi4K");
        assert_eq!(StreamPosition::parse(&position.to_string()).as_ref(), Some(&position));
        assert_eq!(["A", "B.\n", "C"].map(|it| position.as_of(it)), [late, early, early].map(Some));
        for wrong in ["", "7", "a.5.7", "a.5.7.x", "a.5.7.1.2", "a.5.9999999999999.1", "a.5.7.-1"] {
            assert_eq!(StreamPosition::parse(wrong), None, "{wrong}");
        }
    }
}
