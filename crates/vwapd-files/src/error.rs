//! Why an input cannot be read.

use std::ops::ControlFlow;
use std::{fmt, io};

use crate::Message;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Whether a visitor of rows or bars wants more.
pub(crate) type Flow = Result<ControlFlow<()>>;
pub(crate) const MORE: Flow = Ok(ControlFlow::Continue(()));
pub(crate) const ENOUGH: Flow = Ok(ControlFlow::Break(()));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The system could not open or read the input.
    Io(io::ErrorKind),
    /// The output could not be written.
    Output(io::ErrorKind),
    /// The bytes break the rules of their format.
    Damaged,
    /// The input is over one of the stated limits.
    TooLarge,
    /// The format or the layout is not one that is read.
    Unrecognised,
    /// The input can be read in several ways. The message names the setting that chooses.
    Ambiguous,
    /// A row holds no valid bar or trade.
    BadRow,
    /// There is nothing to calculate from.
    NoBars,
    /// The caller's sink asked to stop.
    Stopped,
}

#[derive(Clone, Debug)]
pub struct Error(Box<(ErrorKind, Message)>);

impl Error {
    #[cold]
    pub fn new(kind: ErrorKind, message: impl Into<Message>) -> Self {
        Self(Box::new((kind, message.into())))
    }

    pub fn kind(&self) -> ErrorKind {
        self.0.0
    }

    pub fn message(&self) -> &Message {
        &self.0.1
    }

    /// With the file or the row in front.
    pub(crate) fn at(self, place: &str) -> Self {
        match self.kind() {
            ErrorKind::Output(_) | ErrorKind::Stopped => self,
            _ if place.is_empty() => self,
            kind => Self::new(kind, message!("{place}: "(self.0.1))),
        }
    }

    pub(crate) fn output(error: io::Error) -> Self {
        Self::new(ErrorKind::Output(error.kind()), format!("cannot write the output: {error}"))
    }

    /// From a format's own crate, whose text may quote the file's bytes.
    pub(crate) fn damaged(format: &str, cause: impl fmt::Display) -> Self {
        let is_plain = |c: &char| c.is_ascii_graphic() || *c == ' ';
        let cause: String = cause.to_string().chars().filter(is_plain).take(160).collect();
        Self::new(ErrorKind::Damaged, format!("the {format} is damaged: {cause}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message().fmt(f)
    }
}

impl std::error::Error for Error {}

/// Readers that enforce a limit pass their [`Error`] through `io::Error`, and get it back here.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| match error.raw_os_error() {
            Some(_) => Self::new(ErrorKind::Io(error.kind()), error.to_string()),
            None => Self::damaged("file", error),
        })
    }
}

/// An [`Error`] of this kind, with the pieces of a `message!`.
macro_rules! error {
    ($kind:ident, $($piece:tt)+) => {
        $crate::Error::new($crate::ErrorKind::$kind, message!($($piece)+))
    };
}

macro_rules! refuse {
    ($($error:tt)+) => { return Err(error!($($error)+)) };
}
