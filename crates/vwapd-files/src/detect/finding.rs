//! What was detected, for the user.

/// One thing that was detected, and why.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub subject: &'static str,
    pub value: String,
    pub reason: String,
}

impl Finding {
    pub(crate) fn new(subject: &'static str, value: impl ToString, reason: &str) -> Self {
        Self { subject, value: value.to_string(), reason: reason.into() }
    }

    /// For what a setting can override.
    pub(crate) fn unless_set(self, is_set: bool) -> Self {
        if is_set { Self { reason: "as it was set".into(), ..self } } else { self }
    }
}
