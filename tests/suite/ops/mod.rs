//! Reload, signals and systemd notification.
