fn main() -> std::process::ExitCode {
    vwapd::internal::commands::main()
}
