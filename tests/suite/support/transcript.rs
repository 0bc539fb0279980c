//! Runs the commands that a page of the docs shows, and compares their output with the page's.

use std::path::Path;
use std::process::Command;

use wildmatch::WildMatchPattern;

use super::exchange::Rig;
use super::process::Process;

/// Returns the page's code blocks in one language.
pub fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// Returns each command of the page's `console` blocks, with the output that is shown for it.
pub fn steps(page: &str) -> impl Iterator<Item = (&str, &str)> {
    let steps =
        blocks(page, "console").flat_map(|block| block.strip_prefix("$ ").unwrap().split("\n$ "));
    steps.map(|step| step.split_once('\n').unwrap_or((step, "")))
}

/// A shell in the rig's folder, in which `vwapd` is the built binary and its feed the mock.
pub fn shell(rig: &Rig, line: &str) -> Command {
    let programs = Path::new(env!("CARGO_BIN_EXE_vwapd")).parent().unwrap().display();
    let mut command = Command::new("sh");
    command.args(["-c", line]).current_dir(&rig.folder).env_clear().envs([
        ("PATH", &*format!("{programs}:{}", std::env::var("PATH").unwrap())),
        ("VWAPD_FEEDS__0__WS_URL", &rig.ws_url),
        ("VWAPD_FEEDS__0__REST_URL", &rig.rest_url),
        ("VWAPD_HTTP__LISTEN", "127.0.0.1:0"),
    ]);
    command
}

/// Runs a command, and returns it with its output if it fails or prints something other than
/// `shown`. In `shown`, `…` stands for any text.
pub async fn fault_of(rig: &Rig, line: &str, shown: &str) -> Option<String> {
    let mut process = Process::spawn(&mut shell(rig, line));
    let status = process.exit().await;
    let output = process.log();
    let lines = |text: &str| Vec::from_iter(text.trim_end().lines().map(str::trim_end)).join("\n");
    let is_shown = WildMatchPattern::<'…', '\0'>::new(&lines(shown)).matches(&lines(&output));
    (!status.success() || !is_shown).then(|| format!("$ {line}\n{output}"))
}
