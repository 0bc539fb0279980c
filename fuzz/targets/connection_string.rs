//! Parses a PostgreSQL connection string, and makes a store for it. The store is never used, so it
//! never connects.
//!
//! Each `$` in the input stands for a password.

#![no_main]

use libfuzzer_sys::fuzz_target;
use vwapd::internal::net::{ConnInfo, Secret};
use vwapd::internal::store;

const PASSWORD: &str = "hunter2";

fuzz_target!(init: hide_own_settings(), |text: &str| {
    let text = text.replace('$', PASSWORD);
    let info = match ConnInfo::parse(&text) {
        Ok(info) => info,
        Err(error) => return assert!(!error.contains(PASSWORD), "{error}"),
    };

    let url = info.to_url();
    let read_again = ConnInfo::parse(&url).map(|info| info.0);
    assert_eq!(read_again.as_ref(), Ok(&info.0), "{url}");

    match store::open(&Secret::new(url), &[]) {
        // A typing error can move the password into any other value, so no error may quote a value.
        Err(error) => assert!(!error.to_string().contains(PASSWORD), "{error}"),
        Ok(store) => {
            let mut others = info.0.iter().filter(|(keyword, _)| *keyword != "password");
            let is_elsewhere = others.any(|(_, value)| value.contains(PASSWORD));
            let description = store.describe();
            assert!(is_elsewhere || !description.contains(PASSWORD), "{description}");
        }
    }
});

/// Keeps the driver from reading the user's password file, and from asking the system for a user name.
fn hide_own_settings() {
    for (name, value) in [("HOME", "/nonexistent"), ("PGPASSFILE", "/dev/null"), ("PGUSER", "u")] {
        // SAFETY: libFuzzer calls this function before it starts any other thread.
        unsafe { std::env::set_var(name, value) };
    }
}
