//! What a config is read for.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Start,
    /// A file without feeds is refused: it is more likely half saved than a wish for the default feed.
    Reload,
    /// As for a reload, by a process that cannot read the daemon's secrets.
    ReloadCheck,
    /// No venue is contacted, so vendor keys are neither read nor missed.
    Offline,
}

impl Purpose {
    /// Returns whether the config is for a daemon that serves HTTP and sends webhooks, and so needs
    /// their secret files.
    pub(super) const fn serves(self) -> bool {
        matches!(self, Self::Start | Self::Reload)
    }
}
