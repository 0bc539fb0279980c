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
