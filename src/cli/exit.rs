//! How the process ends.

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use super::logging;
use crate::config::ConfigError;

/// An error is printed with its causes, and exits with 78 if it is a [`ConfigError`], else with 1.
pub type CommandResult = anyhow::Result<ExitCode>;

/// `EX_CONFIG`, after which systemd does not restart the service.
const BAD_CONFIG: u8 = 78;
/// `EX_SOFTWARE`.
const PANIC: u8 = 70;

pub fn code_of(outcome: CommandResult) -> ExitCode {
    let error = match outcome {
        Ok(code) => return code,
        Err(error) => error,
    };
    // The reader of our output has seen enough, as `head` does.
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    logging::report_fatal(&format!("{error:#}"));
    if error.is::<ConfigError>() { ExitCode::from(BAD_CONFIG) } else { ExitCode::FAILURE }
}

/// Tokio would catch a task's panic, and leave a daemon that looks alive but lacks a part.
pub fn end_process_on_panic() {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !vwapd_files::is_catching_panics() {
            print(panic);
            std::process::exit(PANIC.into());
        }
    }));
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    const CHILD: &str = "VWAPD_TEST_PANICS";

    #[test]
    fn a_panic_in_a_task_ends_the_process() {
        if std::env::var_os(CHILD).is_some() {
            super::end_process_on_panic();
            let runtime = tokio::runtime::Runtime::new().unwrap();
            let _ = runtime.block_on(runtime.spawn(async { panic!("a bug") }));
            return;
        }
        let mut child = Command::new(std::env::current_exe().unwrap());
        let ended = child.arg("a_panic_in_a_task_ends_the_process").env(CHILD, "1").output();
        assert_eq!(ended.unwrap().status.code(), Some(70));
    }
}
